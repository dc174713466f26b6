import { DAY_MS } from '../../base/durations.js';
import { type Key, prefixed, type Range } from '../../ports/store.js';
import { stampAt } from '../position.js';
import { rowKind } from '../row-kind.js';

/* Work that waits for one reaction, or for one of its destinations. */

const ITEM = {
  partition: 'queue#<id>',
  access: { query: ['reactions', 'api'], put: ['reactions'], delete: ['reactions'] },
  export: 'copy',
  backtest: 'empty',
} as const;

interface OrderedRows {
  key(queue: string, stamp: string, hash: string): Key;
  allOf(queue: string): Range;
  upTo(queue: string, time: number): Range;
  stampOf(sk: string): string;
}

function ordered(start: string): (prefix: string) => OrderedRows {
  return (prefix) => ({
    key: (queue, stamp, hash) => ({ pk: prefix + queue, sk: `${start}${stamp}#${hash}` }),
    allOf: (queue) => prefixed(prefix + queue, start),
    upTo: (queue, time) => ({ pk: prefix + queue, from: start, to: `${start}${stampAt(time)}~` }),
    stampOf: (sk) => sk.slice(start.length, sk.lastIndexOf('#')),
  });
}

export const NEW_WORK = rowKind(
  { ...ITEM, sort: 'new#<stamp>#<hash>', holds: 'A run or a call that waits for its turn' },
  ordered('new#'),
);

export const RETRIES = rowKind(
  { ...ITEM, sort: 'retry#<due>#<hash>', holds: 'A run or a call that waits to be tried again' },
  ordered('retry#'),
);

export const QUEUE_MARKS = rowKind(
  {
    partition: 'queued',
    sort: '<id>',
    holds: 'That a queue holds work, and when to look at it',
    access: {
      get: ['reactions'],
      query: ['reactions', 'api'],
      put: ['reactions'],
      delete: ['reactions'],
    },
    export: 'work',
    backtest: 'empty',
  },
  (pk) => ({ key: (queue: string): Key => ({ pk, sk: queue }), all: { pk } }),
);

export const QUEUE_STANDINGS = rowKind(
  {
    partition: 'standing#<company>',
    sort: '<id>',
    holds: "A queue's last error, its pause, and who is draining it",
    life: { ms: 30 * DAY_MS },
    access: { get: ['reactions', 'api'], query: ['api'], put: ['reactions'] },
    export: 'omit',
    backtest: 'empty',
  },
  (prefix) => ({
    key: (company: string, queue: string): Key => ({ pk: prefix + company, sk: queue }),
    allOf: (company: string): Range => ({ pk: prefix + company }),
  }),
);
