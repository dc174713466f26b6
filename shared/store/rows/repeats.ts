import { DAY_MS } from '../../base/durations.js';
import type { Key, Range } from '../../ports/store.js';
import { stampAt } from '../position.js';
import { RECEIVERS, rowKind } from '../row-kind.js';

/* What tells a message that comes again from a new one. A name's next device starts afresh. */

export const PINS = rowKind(
  {
    partition: 'sent#<device>',
    sort: 'id#<hash>',
    holds: 'The position that was given to an id, or to a batch that is not yet wholly stored',
    life: { ms: DAY_MS },
    access: { get: RECEIVERS, put: RECEIVERS, delete: RECEIVERS },
    export: 'copy',
    backtest: 'empty',
  },
  (prefix) => ({
    key: (device: string, hash: string): Key => ({ pk: prefix + device, sk: `id#${hash}` }),
  }),
);

export const BATCHES = rowKind(
  {
    partition: 'sent#<device>',
    sort: 'batch#<latest time>#<hash>',
    holds: "The position of a batch's first reading, and a hash of each reading that was new",
    life: { ms: DAY_MS },
    access: { get: RECEIVERS, query: RECEIVERS, put: RECEIVERS },
    export: 'copy',
    backtest: 'empty',
  },
  (prefix) => ({
    key: (device: string, latest: number, hash: string): Key => ({
      pk: prefix + device,
      sk: `batch#${stampAt(latest)}#${hash}`,
    }),
    endingFrom: (device: string, time: number): Range => ({
      pk: prefix + device,
      from: `batch#${stampAt(time)}`,
      to: 'batch#~',
    }),
    endsAfter: (sk: string, time: number): boolean => sk > `batch#${stampAt(time + 1)}`,
  }),
);

export const ANSWERS = rowKind(
  {
    partition: 'sent#<device>',
    sort: 'answer#<hash>',
    holds: 'What Beam and Funk answered to a message that may come again, encrypted',
    life: { ms: DAY_MS },
    access: { get: RECEIVERS, put: RECEIVERS },
    export: 'omit',
    backtest: 'empty',
  },
  (prefix) => ({
    key: (device: string, hash: string): Key => ({ pk: prefix + device, sk: `answer#${hash}` }),
  }),
);
