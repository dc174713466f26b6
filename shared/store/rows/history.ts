import { DAY_MS } from '../../base/durations.js';
import { type Key, prefixed, type Range } from '../../ports/store.js';
import type { Position } from '../position.js';
import { ROLES, rowKind } from '../row-kind.js';

/* What is worked out from events and objects, so that reading them is quick. */

const READERS = ['reactions', 'api'] as const;
const DERIVED = { export: 'omit', backtest: 'empty' } as const;

const OF_STREAM = {
  ...DERIVED,
  partition: 'digest#<stream>',
  access: { get: READERS, query: READERS, put: ROLES, delete: READERS },
} as const;

export const DIGESTS = rowKind(
  { ...OF_STREAM, sort: 'head', holds: "A stream's latest values, and the list of its spans" },
  (prefix) => ({
    key: (streamId: string): Key => ({ pk: prefix + streamId, sk: 'head' }),
    /** Its change marks, and then the digest. */
    withMarks: (streamId: string): Range => ({ pk: prefix + streamId, to: 'head' }),
  }),
);

export const CHANGE_MARKS = rowKind(
  {
    ...OF_STREAM,
    sort: 'changed#<stamp>',
    holds: "That a past minute's events have changed",
    life: { setBy: 'until the digest has taken it in' },
  },
  (prefix) => ({
    key: (streamId: string, stamp: string): Key => ({
      pk: prefix + streamId,
      sk: `changed#${stamp}`,
    }),
    stampOf: ({ sk }: Key): string => sk.slice('changed#'.length),
  }),
);

export const LATE_MARKS = rowKind(
  {
    ...OF_STREAM,
    sort: 'late#<position>[#<id>]',
    holds: 'When an event was stored, if its day may have been archived by then',
    life: { setBy: 'until the event is archived' },
  },
  (prefix) => ({
    key: (streamId: string, eventKey: string): Key => ({
      pk: prefix + streamId,
      sk: `late#${eventKey}`,
    }),
    between: (streamId: string, first: Position, last: Position): Range => ({
      pk: prefix + streamId,
      from: `late#${first}`,
      to: `late#${last}`,
    }),
    eventKeyOf: ({ sk }: Key): string => sk.slice('late#'.length),
  }),
);

export const SPAN_SUMMARIES = rowKind(
  {
    ...DERIVED,
    partition: 'span#<stream>',
    sort: '<position>',
    holds: 'The numbers and latest values of a span of events',
    life: { ms: 60 * DAY_MS },
    access: { get: READERS, put: READERS, delete: READERS },
  },
  (prefix) => ({
    key: (streamId: string, first: string): Key => ({ pk: prefix + streamId, sk: first }),
  }),
);

export const LISTINGS = rowKind(
  {
    ...DERIVED,
    partition: 'list#<kind>#<company>',
    sort: '<list>#<place>',
    holds: 'The id of a device or a stream, by its age or by a tag',
    life: { setBy: 'until a reader finds it out of date' },
    access: { query: READERS, put: ROLES, delete: READERS },
  },
  (prefix) => ({
    key: (kind: string, company: string, sk: string): Key => ({
      pk: `${prefix}${kind}#${company}`,
      sk,
    }),
    ofList: (kind: string, company: string, list: string): Range =>
      prefixed(`${prefix}${kind}#${company}`, `${list}#`),
  }),
);

export const LISTINGS_READY = rowKind(
  {
    ...DERIVED,
    partition: 'listed',
    sort: 'all',
    holds: 'That the objects of earlier releases are in the lists too',
    access: { get: READERS, put: [...READERS, 'deploy'] },
  },
  (pk) => ({ key: { pk, sk: 'all' } }),
);

export const WALKS = rowKind(
  {
    ...DERIVED,
    partition: 'upkeep',
    sort: 'walk#<name>',
    holds: 'How far the lists, the archive and the expiry of history have come',
    access: { get: ['reactions'], put: ['reactions'] },
  },
  (pk) => ({ key: (name: string): Key => ({ pk, sk: `walk#${name}` }) }),
);
