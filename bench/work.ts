import { generate } from 'mqtt-packet';
import type { Protocol } from './load.js';

/** The messages, and the folder that answers them. */

export const CONNECTIONS = 64;
const BODY_BYTES = 200;
export const OUTPUT_CAPACITY = 100_000;
const FULL_CAPACITY = { device: 40, output: 1000 };

const keyOf = (device: number): string => `benchmark-device-key-${device}`;
const addressOf = (device: number): string => `127.0.1.${device + 1}`;

function bodyOf(device: number, more: object = {}): string {
  const reading = { device, celsius: 21.5, humidity: 48, volts: 3.7, ...more, note: '' };
  return JSON.stringify({
    ...reading,
    note: 'x'.repeat(BODY_BYTES - JSON.stringify(reading).length),
  });
}

function post(device: number, body: string): Buffer {
  const headers = `Host: bench\r\nAuthorization: Bearer ${keyOf(device)}\r\nContent-Type: application/json`;
  return Buffer.from(
    `POST /ingest HTTP/1.1\r\n${headers}\r\nContent-Length: ${body.length}\r\n\r\n${body}`,
  );
}

export function httpRequest(device: number, more?: object): Buffer {
  return post(device, bodyOf(device, more));
}

function insist(reply: string, start: string): true {
  if (!reply.startsWith(start)) {
    throw new Error(`the server answered ${JSON.stringify(reply)}`);
  }
  return true;
}

export function overHttp(devices: number): Protocol {
  const requests = Array.from({ length: devices }, (_, device) => httpRequest(device));
  return {
    message: (n) => requests[n % devices] as Buffer,
    answered: (reply) => reply.includes('\r\n\r\n') && insist(reply, 'HTTP/1.1 201'),
  };
}

/** Every reading has a later time, across runs too, or it would be taken for a repeat. */
let readingTime = Date.UTC(2025, 0);

export function inBatches(devices: number, size: number): Protocol {
  const around = Array.from({ length: devices }, (_, device) =>
    bodyOf(device, { ts: readingTime }).split(String(readingTime)),
  );
  return {
    ...overHttp(0),
    message: (n) => {
      const device = n % devices;
      const readings = Array.from({ length: size }, () => around[device]?.join(`${readingTime++}`));
      return post(device, `[${readings.join(',')}]`);
    },
  };
}

/** A socket is one device's, so these two have as many devices as connections. */
export function overTcp(): Protocol {
  const bodies = Array.from({ length: CONNECTIONS }, (_, device) => Buffer.from(bodyOf(device)));
  return {
    from: addressOf,
    message: (_, device) => bodies[device] as Buffer,
    answered: (reply) => insist(reply, '20'),
  };
}

export function overMqtt(): Protocol {
  const packets = Array.from({ length: CONNECTIONS }, (_, device) =>
    generate({
      cmd: 'publish',
      topic: `tidegate/d${device}/up`,
      payload: bodyOf(device),
      qos: 1,
      messageId: 1,
      retain: false,
      dup: false,
    }),
  );
  return {
    hello: (device) =>
      generate({
        cmd: 'connect',
        clientId: 'bench',
        keepalive: 0,
        username: `d${device}`,
        password: Buffer.from(keyOf(device)),
      }),
    message: (_, device) => packets[device] as Buffer,
    answered: (reply) => reply.length >= 4 && insist(reply, '\x40\x02'),
  };
}

/**
 * Each action has a script of its own and an equal share of the devices. A message with `probe` is
 * also told apart.
 */
export function folderFor(devices: number, actions: number): Record<string, unknown> {
  return {
    'tidegate.json': { company: 'bench' },
    'devices/all.json': Array.from({ length: devices }, (_, n) => ({
      name: `d${n}`,
      key: keyOf(n),
      ipAddress: n < CONNECTIONS ? addressOf(n) : undefined,
      tags: { kind: `k${n % (actions || 1)}` },
    })),
    'streams/all.json': [
      { path: '/bench/out', capacity: OUTPUT_CAPACITY },
      { path: '/bench/probes' },
    ],
    'actions/all.json': Array.from({ length: actions }, (_, n) => ({
      name: `convert${n}`,
      source: `@kind=k${n}/:default`,
      js: `function convert${n}({ elems }) {
        const output = { device: elems.device, fahrenheit: elems.celsius * 1.8 + 32, probe: elems.probe };
        return { [elems.probe ? '/bench/probes' : '/bench/out']: [{ elems: output }] };
      }`,
    })),
  };
}

/** The same, with `readings` and an alarm on every device. No reading raises it. */
export function alarmedFolderFor(devices: number, actions: number): Record<string, unknown> {
  return {
    ...folderFor(devices, actions),
    'tidegate.json': { company: 'bench', readings: {} },
    'alarms/too-warm.json': {
      source: '@kind=k0/:default',
      if: 'payload.celsius > 30',
      for: '10m',
      clear: 'payload.celsius < 28',
    },
  };
}

/** The same, with streams that hold nothing beyond a small capacity. */
export function fullFolderFor(devices: number, actions: number): Record<string, unknown> {
  const ofDevices = Array.from({ length: devices }, (_, n) => ({
    path: `/bench/devices/d${n}/:default`,
    capacity: FULL_CAPACITY.device,
    days: 0,
  }));
  return {
    ...folderFor(devices, actions),
    'streams/all.json': [
      ...ofDevices,
      { path: '/bench/out', capacity: FULL_CAPACITY.output, days: 0 },
    ],
  };
}

/** No action, and a connector that posts every event to `url`. */
export function forwardingFolderFor(devices: number, url: string): Record<string, unknown> {
  return {
    ...folderFor(devices, 0),
    'tidegate.json': { company: 'bench', egress: { allow: ['127.0.0.0/8'] } },
    'connectors/out.json': {
      type: 'http-connector',
      source: '@kind=k0/:default',
      routingScript: `() => '${url}'`,
    },
  };
}
