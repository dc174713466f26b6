import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readDownMessage } from '../../edge/cloud/down-message.js';
import { Refusal } from '../../shared/base/refusal.js';
import { DEFINERS, lackingResources } from '../../shared/wire/edge-inventory.js';
import { encodeEdge } from '../../shared/wire/edge-protocol.js';
import { planEdgeConfig } from '../../shared/wire/edge-rules.js';
import { damaged, forAll, valueOrOwnError } from '../support/property.js';

const STATE = {
  '/virtual/config': { limit: { dt: 2, v: 5 } },
  '/io/config': {
    devs: [
      { type: 'gpio', conf: [{ name: 'door', pin: 17, direction: 'in', edge: 'both' }] },
      { type: 'adc', conf: [{ name: 'level', device: 0, channel: 1 }] },
    ],
  },
  '/timer/config': { tick: { period: 5, repeat: 0, autostart: true } },
  '/location/config': { serial: '/dev/ttyUSB1', baud: 4800, parity: 'even', stopBits: 1 },
  '/modbus/config': {
    lines: { bus: { host: 'meter.example', port: 502, framing: 'rtu' } },
    slaves: {
      meter: {
        line: 'bus',
        unit: 3,
        groups: {
          power: { kind: 'input', fields: { volts: { address: 0, type: 'float32', scale: 0.1 } } },
          relays: { kind: 'coil', address: 8, count: 4, period: 1 },
        },
      },
    },
  },
};

function placesIn(value: unknown): string[][] {
  const members = typeof value === 'object' ? Object.entries(value) : [];
  return members.flatMap(([name, member]) => [
    [name],
    ...placesIn(member).map((rest) => [name, ...rest]),
  ]);
}

function withValue(holder: unknown, [name, ...rest]: string[], value: unknown): unknown {
  return name === undefined
    ? value
    : Object.assign(structuredClone(holder), { [name]: withValue(holder[name], rest, value) });
}

test("any value in any one place of the services' settings is used, or is reported", () => {
  const pathsOf = (key: string, state: unknown) => DEFINERS.get(key)(state[key]).paths;
  expect(planEdgeConfig({ state: STATE }).problems).toEqual([]);

  const odd = fc.constantFrom(-1, 0, 0.5, 65_536, 1e308, '7', '', 'constructor', { toString: 1 });
  const values = fc.oneof(odd, fc.jsonValue({ maxDepth: 2 }));
  forAll(fc.tuple(fc.constantFrom(...placesIn(STATE)), values), ([place, value]) => {
    const state = withValue(STATE, place, value);
    const problems = [...planEdgeConfig({ state }).problems, ...lackingResources({ state })];

    // Null, or an empty object or list, is how a setting is taken away.
    const removes = value === null || typeof value === 'object';
    if (problems.length === 0 && !removes) {
      expect(pathsOf(place[0], state)).toHaveLength(pathsOf(place[0], STATE).length);
    }
  });
});

test('a damaged message from the cloud, plain or compressed, is a message or is refused', () => {
  const messages = fc.constantFrom(
    { type: 'welcome', config: 1, time: 2, echo: 'e' },
    { type: 'stored', store: 's', batch: 3 },
    { type: 'config', config: 1, part: 0, parts: 2, data: 'AAAA'.repeat(500) },
    { type: 'command', id: 'c', values: { '/io/a/value': true }, until: 4 },
  );
  forAll(damaged(messages.map((message) => encodeEdge(message))), (bytes) => {
    const read = valueOrOwnError(Refusal, () => readDownMessage(bytes));
    expect(['welcome', 'stored', 'config', 'command', undefined]).toContain(read?.type);
  });
});
