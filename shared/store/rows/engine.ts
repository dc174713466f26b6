import { DAY_MS } from '../../base/durations.js';
import { sha256 } from '../../base/ids.js';
import type { Key } from '../../ports/store.js';
import { type Position, stampAt } from '../position.js';
import { ROLES, rowKind, SHARDS } from '../row-kind.js';

/* What the engine keeps while it works. */

export const TIMERS = rowKind(
  {
    partition: 'timers#<shard>',
    sort: '<due>#<id>',
    holds: 'A timer',
    access: { get: ['reactions'], query: ['reactions', 'api'], put: ROLES, delete: ['reactions'] },
    export: 'work',
    backtest: 'empty',
  },
  (prefix) => ({
    partitions: SHARDS.map((shard) => prefix + shard),
    /** `id` is a hash. */
    key: (due: number, id: string): Key => ({
      pk: prefix + id[0],
      sk: `${stampAt(Math.ceil(due))}#${id}`,
    }),
  }),
);

export const FAILURE_STREAKS = rowKind(
  {
    partition: 'health#<reaction>',
    sort: '<edition>',
    holds: "A reaction's failures in a row",
    life: { ms: 365 * DAY_MS },
    access: { get: ['reactions'], put: ['reactions'] },
    export: 'copy',
    backtest: 'empty',
  },
  (prefix) => ({
    key: (reaction: string, edition: string): Key => ({ pk: prefix + reaction, sk: edition }),
  }),
);

export const DESCENDANT_COUNTS = rowKind(
  {
    partition: 'tree#<position>',
    sort: 'descendants',
    holds: 'How many events one message has led to',
    life: { ms: DAY_MS },
    access: { add: ['reactions'] },
    export: 'counter',
    backtest: 'empty',
  },
  (prefix) => ({ key: (root: Position): Key => ({ pk: prefix + root, sk: 'descendants' }) }),
);

export const CALL_CLAIMS = rowKind(
  {
    partition: 'call#<id>',
    sort: '<round> <attempt>',
    holds: 'A call that must not be repeated, and its result',
    // Longer than a stream record can be delivered again.
    life: { ms: 2 * DAY_MS },
    access: { get: ['reactions'], put: ['reactions'] },
    export: 'copy',
    backtest: 'empty',
  },
  (prefix) => ({
    key: (id: string, round: number, attempt: number): Key => ({
      pk: prefix + id,
      sk: `${round} ${attempt}`,
    }),
  }),
);

export const LATCHES = rowKind(
  {
    partition: 'latch#<hash>',
    sort: 'latch',
    holds: 'A rule that waits before it may fire again',
    life: { ms: 62 * DAY_MS, from: 'the end of the wait' },
    access: { get: ['reactions'], put: ['reactions'], delete: ['reactions'] },
    export: 'copy',
    backtest: 'empty',
  },
  (prefix) => ({
    key: (name: string): Key => ({ pk: prefix + sha256(name).slice(0, 32), sk: 'latch' }),
  }),
);

export const REACTION_STATES = rowKind(
  {
    partition: 'state#<hash>',
    sort: 'state',
    holds: 'What a reaction keeps between events',
    life: { ms: 400 * DAY_MS },
    access: { get: ['reactions', 'api'], put: ['reactions'] },
    export: 'copy',
    backtest: 'empty',
  },
  (prefix) => ({
    key: (name: string): Key => ({ pk: prefix + sha256(name).slice(0, 32), sk: 'state' }),
  }),
);

export const SCRIPT_STATES = rowKind(
  {
    partition: 'script-state#<hash>',
    sort: 'state',
    holds: "One script's `Tidegate.state` for one stream",
    life: { ms: 400 * DAY_MS },
    access: { get: ['reactions'], put: ['reactions'] },
    export: 'copy',
    backtest: 'empty',
  },
  (prefix) => ({
    key: (name: string): Key => ({ pk: prefix + sha256(name).slice(0, 32), sk: 'state' }),
  }),
);

export const RECEIPTS = rowKind(
  {
    partition: 'receipt#<hash>',
    sort: 'receipt',
    holds: 'All that a run which changed state has decided to write',
    // Longer than a record is delivered again, a retry waits, or a server is likely to be off.
    life: { ms: 30 * DAY_MS },
    access: { get: ['reactions'], put: ['reactions'] },
    export: 'copy',
    backtest: 'empty',
  },
  (prefix) => ({
    key: (run: string): Key => ({ pk: prefix + sha256(run).slice(0, 32), sk: 'receipt' }),
  }),
);

export const STATE_LOCKS = rowKind(
  {
    partition: 'lock#<hash>',
    sort: 'lock',
    holds: 'Which run is replacing a piece of state',
    access: { get: ['reactions'], put: ['reactions'], delete: ['reactions'] },
    export: 'copy',
    backtest: 'empty',
  },
  (prefix) => ({
    key: (state: Key): Key => ({
      pk: prefix + sha256(`${state.pk} ${state.sk}`).slice(0, 32),
      sk: 'lock',
    }),
  }),
);
