import { remembered } from '../../base/remembered.js';
import { type Key, prefixed, type Range } from '../../ports/store.js';
import type { Position } from '../position.js';
import { RECEIVERS, ROLES, rowKind } from '../row-kind.js';

/* Events, and the record of what came of them. */

/** The roles that face devices cannot replace or delete an event. */
const EDITORS = ['edge', 'reactions', 'deploy', 'api'] as const;

export const EVENTS = rowKind(
  {
    partition: 'events#<stream>[#<n>]',
    sort: '<position>[#<id>]',
    holds:
      'An event: a header, `elems` and `metadata`, as three lines of JSON. With an id, the marker of a hashed one.',
    access: { get: ROLES, query: ['reactions', 'api'], put: ROLES, delete: EDITORS },
    export: 'copy',
    backtest: 'past',
  },
  (prefix) => {
    const partitionOf = remembered((streamId): string => prefix + streamId);
    return {
      partitionOf,
      isPartition: (pk: string): boolean => pk.startsWith(prefix),
      /** One of the partitions that a busy stream is spread over. */
      spreadOver: (pk: string, part: number): string => (part === 0 ? pk : `${pk}#${part}`),
      key: (streamId: string, position: Position): Key => ({
        pk: partitionOf(streamId),
        sk: position,
      }),
      markerKey: (streamId: string, id: string, position: Position): Key => ({
        pk: partitionOf(streamId),
        sk: `${position}#${id}`,
      }),
    };
  },
);

export const HASHED_EVENTS = rowKind(
  {
    partition: 'hashed#<stream>',
    sort: '<id>',
    holds: 'An event with a `hash`',
    access: { get: EDITORS, put: EDITORS, delete: EDITORS },
    export: 'copy',
    backtest: 'past',
  },
  (prefix) => ({ key: (streamId: string, id: string): Key => ({ pk: prefix + streamId, sk: id }) }),
);

export const TRACES = rowKind(
  {
    partition: 'trace#<stamp or hashed id>',
    sort: '<id>#<position>[#<later>]',
    holds: "An entry of an event's trace",
    life: { setBy: '`engine.traceDays`' },
    access: {
      get: [...RECEIVERS, 'reactions'],
      query: ['api'],
      put: [...RECEIVERS, 'edge', 'reactions'],
    },
    export: 'copy',
    backtest: 'empty',
  },
  (prefix) => ({
    key: (group: string, id: string, position: Position, later?: string): Key => ({
      pk: prefix + group,
      sk: later ? `${id}#${position}#${later}` : `${id}#${position}`,
    }),
    isPartition: (pk: string): boolean => pk.startsWith(prefix),
    ofEvent: (group: string, id: string): Range => prefixed(prefix + group, `${id}#`),
    ofGroup: (group: string): Range => ({ pk: prefix + group }),
  }),
);

export const DEAD_LETTERS = rowKind(
  {
    partition: 'dead#<company>',
    sort: '<position>-<hash>',
    holds: 'A dead letter',
    life: { setBy: '`keep.deadLetters`' },
    access: {
      get: ['reactions', 'api'],
      query: ['reactions', 'api'],
      put: [...RECEIVERS, 'reactions'],
      delete: ['reactions', 'api'],
    },
    export: 'copy',
    backtest: 'empty',
  },
  (prefix) => ({
    key: (company: string, id: string): Key => ({ pk: prefix + company, sk: id }),
    allOf: (company: string): Range => ({ pk: prefix + company }),
  }),
);

export const PARTS = rowKind(
  {
    partition: 'part#<hash>',
    sort: '<number>',
    holds: 'A piece of a row that would be too large',
    life: { setBy: 'that of its row' },
    access: {
      get: ['reactions', 'api'],
      put: [...RECEIVERS, 'reactions'],
      delete: ['reactions', 'api'],
    },
    export: 'copy',
    backtest: 'empty',
  },
  (prefix) => ({ key: (name: string, at: number): Key => ({ pk: prefix + name, sk: String(at) }) }),
);
