import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { connectAsync } from 'mqtt';
import { afterAll, beforeAll, beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import {
  decodeEdge,
  edgeDownTopic,
  edgeUpTopic,
  encodeEdge,
} from '../../shared/wire/edge-protocol.js';
import type { Json } from '../support/aws/template.js';
import { tidegate } from '../support/command.js';
import { commandsOf } from '../support/commanded.js';
import { folderWith, ROOT } from '../support/files.js';
import { copyOfFixture, openAt } from '../support/fixtures.js';
import { startAws, TestHost } from '../support/hosts.js';

const FIXTURE = join(ROOT, 'test/fixtures/format-1-waiting');
const EARLIER_CALLS: Json[] = JSON.parse(readFileSync(join(FIXTURE, 'calls.json'), 'utf8'));
/** The stored calls name it. */
const PORT = 28_417;
const PUMP = { name: 'pump', key: 'the-key-of-the-pump' };
const GATEWAY = { name: 'gateway', key: 'the-key-of-the-gateway' };
const at = (time: string) => `2026-12-01T${time}:00Z`;
const START = Date.parse(at('00:01'));

const calls: Json[] = [];
const destination = createServer(async (request, response) => {
  const { url, headers } = request;
  const body = await text(request).catch(() => undefined);
  if (body !== undefined) {
    calls.push({ url, body, key: headers['idempotency-key'], secret: headers['x-key'] });
    response.writeHead(200, { 'content-type': 'application/json' }).end('{"taken":true}');
  }
});

// Another run of this file may have the port for a while.
beforeAll(async () => {
  const listen = () => once(destination.listen(PORT, '127.0.0.1'), 'listening');
  await vi.waitFor(listen, { timeout: 110_000, interval: 500 });
});
beforeEach(() => {
  calls.length = 0;
});
afterAll(() => {
  destination.close();
  destination.closeAllConnections();
});

const earlier = (url: string, body: string) => {
  const { key } = EARLIER_CALLS.find((call) => call.url === url && call.body === body);
  return { url, body, key, secret: url === '/connector' ? 'a-header-secret' : undefined };
};

/** A call may be repeated, but only as it was and under its own key. */
async function expectCalls(wanted: Json[]) {
  const nameOf = ({ url, body }: Json) => `${url} ${body}`;
  const sorted = (all: Json[]) => all.toSorted((a, b) => nameOf(a).localeCompare(nameOf(b)));
  const distinct = () => [...new Map(calls.map((call) => [JSON.stringify(call), call])).values()];
  await expect.poll(() => sorted(distinct())).toEqual(sorted(wanted));
}

async function outputsOf(host: TestHost) {
  const paths = {
    copies: 'copies',
    rates: 'rates',
    replies: 'flows/line/replies',
    delayed: 'flows/line/delayed',
    slept: 'slept',
    held: 'flows/line/held',
    taskRuns: 'hours',
    ticks: 'flows/line/hours',
  };
  const outputs: Json = {};
  for (const [name, path] of Object.entries(paths)) {
    const { status, body } = await host.octave('GET', `event?path=/acme/${path}&order=asc`);
    // A flow's channel is made by its first message.
    outputs[name] = status === 404 ? [] : body.map(({ elems }) => elems);
  }
  return { ...outputs, speed: (await host.ok('GET', 'subscribers/001010000000001')).speedClass };
}

/** What a device's inbox has been told of the command with these `elems`, oldest first. */
async function noticesOf(host: TestHost, device: string, elems: object) {
  const commands = await host.events(`/acme/devices/${device}/:command`);
  const { id } = commands.find((one) => JSON.stringify(one.elems) === JSON.stringify(elems));
  const notices = await commandsOf(host, { name: device, key: '' }).notices(id);
  return notices.map(({ action, details }) => [action, details.state].join(' ').trim());
}

/** Connects as the gateway's agent, which carries out each command. Gives what it is told. */
async function connectAgent(broker: string) {
  const { name, key } = GATEWAY;
  const options = { clientId: name, username: name, password: key, reconnectPeriod: 0 };
  const client = await connectAsync(broker, options);
  onTestFinished(() => void client.end(true));
  const say = (message: Json) => client.publish(edgeUpTopic(name), encodeEdge(message), { qos: 1 });

  const commands = new Map<string, object>();
  client.on('message', (_topic, body) => {
    const { type, id, values }: Json = decodeEdge(body);
    if (type === 'command') {
      commands.set(id, values);
      say({ type: 'commanded', id, errors: [] });
    }
  });
  await client.subscribeAsync(edgeDownTopic(name), { qos: 1 });
  say({ type: 'hello', config: 0, agent: '0.1.0' });
  return () => [...commands.values()];
}

/** Walks through the fixture's next hour, and sees each piece of work done once, at its time. */
async function carriesOn(host: TestHost, broker: string) {
  const wantedCalls: Json[] = [];
  const wanted: Json = {};
  const expectBy = async (time: string, outputs: object, ...newCalls: Json[]) => {
    Object.assign(wanted, outputs);
    wantedCalls.push(...newCalls);
    await host.advanceTo(at(time));
    await expectCalls(wantedCalls);
    await expect.poll(() => outputsOf(host)).toEqual(wanted);
  };

  // The retries are made under their old keys, and message 5 has its first turn.
  await expectBy(
    '00:10',
    {
      copies: [{ n: 1 }, { n: 3 }, { n: 4 }, { n: 5 }],
      rates: [{ n: 3, reply: '{"taken":true}' }],
      replies: [{ taken: true }],
      ...{ delayed: [], slept: [], held: [], taskRuns: [], ticks: [] },
      speed: 's1.minimum',
    },
    earlier('/connector', '3'),
    earlier('/connector', '4'),
    { ...earlier('/connector', '4'), body: '5', key: expect.any(String) },
    earlier('/flow', '{"n":3}'),
    earlier('/script', '3'),
    earlier('/handler', 's1.minimum'),
  );

  // The old release published `flush` once, so only the command that it had not reached is given.
  await expect
    .poll(() => commandsOf(host, PUMP).fetch())
    .toMatchObject([{ elems: { prime: true } }]);
  expect(await noticesOf(host, 'pump', { flush: true })).toEqual(['COMMAND_START']);
  const toldToAgent = await connectAgent(broker);
  await expect
    .poll(() => noticesOf(host, 'gateway', { '/valve': true }))
    .toEqual(['COMMAND_START', 'COMMAND_COMPLETE complete']);
  expect(toldToAgent()).toEqual([{ '/valve': true }]);

  await expectBy('00:21', { delayed: [{ n: 3 }], slept: [{ n: 4 }] });
  await expectBy('00:31', { held: [{ n: 3 }] });
  await expect
    .poll(() => noticesOf(host, 'pump', { flush: true }))
    .toEqual(['COMMAND_START', 'COMMAND_FAULT expired']);
  const later = { url: '/handler-later', body: 's1.minimum', key: expect.any(String) };
  await expectBy('00:41', { speed: 's1.fast' }, later);
  await expectBy('01:01', { taskRuns: [{ ran: true }], ticks: [{ payload: null }] });

  const letters = await host.deadLetters();
  const causes = letters.map(({ reaction, reason, event }) => [reaction.name, reason, event.elems]);
  expect(causes.sort()).toEqual([
    ['copy', 'error', { n: 2 }],
    ['plant', 'undelivered', { n: 2 }],
  ]);
  const [action] = letters.filter(({ reason }) => reason === 'error');
  await host.octave('PUT', `action/${action.reaction.id}`, {
    js: "e => ({ '/acme/copies': [{ elems: e.elems }] })",
  });
  await host.request('POST', '/api/dead-letters/replay', { ids: letters.map(({ id }) => id) });
  await expect.poll(() => host.deadLetters()).toEqual([]);

  // The schedules go on, and nothing else is left.
  await expectBy(
    '02:01',
    {
      copies: [...wanted.copies, { n: 2 }],
      taskRuns: [{ ran: true }, { ran: true }],
      ticks: [{ payload: null }, { payload: null }],
    },
    earlier('/connector', '2'),
  );
}

async function importInto(host: TestHost) {
  const file = join(FIXTURE, 'export.gz');
  const result = await tidegate(['import', file, '--url', host.url, '--token', host.token]);
  expect(result).toMatchObject({ code: 0 });
}

async function onOneMachine(data: string) {
  const host = await openAt(START, data);
  return { host, broker: `mqtt://127.0.0.1:${host.machine.mqttPort}` };
}

test('the work that waits in a data folder of format 1 is done on one machine', async () => {
  const { host, broker } = await onOneMachine(copyOfFixture('format-1-waiting/data'));
  await carriesOn(host, broker);
});

test('the work that waits in an export of format 1 is done on one machine', async () => {
  const { host, broker } = await onOneMachine(folderWith());
  await importInto(host);
  await carriesOn(host, broker);
});

test('the work that waits in an export of format 1 is done on AWS', {
  timeout: 300_000,
}, async () => {
  const rig = await startAws(folderWith({ 'tidegate.json': { company: 'acme' } }));
  onTestFinished(rig.close);
  rig.shiftClock(START - rig.clock.now());
  const host = new TestHost(rig);
  await importInto(host);
  await carriesOn(host, rig.iot.url);
});
