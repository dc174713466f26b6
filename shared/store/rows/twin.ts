import { DAY_MS } from '../../base/durations.js';
import { type Key, prefixed, type Range } from '../../ports/store.js';
import { rowKind } from '../row-kind.js';

/* What is kept for a device's twin. It is one partition, so that it can be erased as a whole. */

const TWIN = {
  partition: 'twin#<device>',
  access: {
    get: ['edge', 'reactions', 'api'],
    query: ['upstream', 'edge', 'reactions', 'deploy', 'api'],
    put: ['edge', 'reactions'],
    // A SIM that registers itself clears what an earlier device of its name left.
    delete: ['upstream', 'edge', 'reactions', 'deploy', 'api'],
  },
  export: 'copy',
  backtest: 'copy',
} as const;

interface NamedRows {
  key(deviceId: string, name: string): Key;
  allOf(deviceId: string): Range;
  nameOf(sk: string): string;
  partitionOf(deviceId: string): string;
}

/** The keys of rows that are a device's, and have a name after `start`. */
function named(start: string): (prefix: string) => NamedRows {
  return (prefix) => ({
    key: (deviceId, name) => ({ pk: prefix + deviceId, sk: start + name }),
    allOf: (deviceId) => prefixed(prefix + deviceId, start),
    nameOf: (sk) => sk.slice(start.length),
    partitionOf: (deviceId) => prefix + deviceId,
  });
}

export const TWIN_FACTS = rowKind(
  { ...TWIN, sort: 'fact#<name>', holds: 'When an agent was seen, what it applied, where it is' },
  named('fact#'),
);

export const TWIN_RESOURCES = rowKind(
  { ...TWIN, sort: 'resource#<path>', holds: 'A resource as last reported' },
  named('resource#'),
);

export const WAITING_COMMANDS = rowKind(
  { ...TWIN, sort: 'command#<position>', holds: 'A command that an earlier release left waiting' },
  named('command#'),
);

export const COMMAND_VERDICTS = rowKind(
  // It outlives the time in which a stream record can be delivered again.
  {
    ...TWIN,
    sort: 'done#<position>',
    holds: 'What came of such a command',
    life: { ms: 2 * DAY_MS },
  },
  named('done#'),
);

export const SHADOW_COPIES = rowKind(
  { ...TWIN, sort: 'shadow#<name>', holds: 'A shadow as last seen' },
  named('shadow#'),
);

export const EDGE_BATCHES = rowKind(
  { ...TWIN, sort: 'batch#<store>#<slot>', holds: "When one of an agent's batches first came" },
  (prefix) => ({
    key: (deviceId: string, store: string, slot: number): Key => ({
      pk: prefix + deviceId,
      sk: `batch#${store}#${slot}`,
    }),
  }),
);

export const EDGE_STREAM_COUNTS = rowKind(
  {
    ...TWIN,
    sort: 'count',
    holds: 'How many streams an agent has made',
    access: { add: ['edge'] },
    export: 'counter',
  },
  (prefix) => ({ key: (deviceId: string): Key => ({ pk: prefix + deviceId, sk: 'count' }) }),
);

export const REACTION_STREAMS = rowKind(
  { ...TWIN, sort: 'derived', holds: 'The names of the streams that reactions have made for it' },
  (prefix) => ({ key: (deviceId: string): Key => ({ pk: prefix + deviceId, sk: 'derived' }) }),
);

export const SHADOWS = rowKind(
  {
    partition: 'shadows#<thing>',
    sort: '<name>',
    holds: 'On one machine, a shadow',
    access: {},
    export: 'copy',
    backtest: 'empty',
  },
  (prefix) => ({
    key: (thing: string, name: string): Key => ({ pk: prefix + thing.toLowerCase(), sk: name }),
    allOf: (thing: string): Range => ({ pk: prefix + thing.toLowerCase() }),
  }),
);
