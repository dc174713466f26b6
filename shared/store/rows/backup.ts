import { DAY_MS } from '../../base/durations.js';
import { sha256 } from '../../base/ids.js';
import type { Key } from '../../ports/store.js';
import { ROLES, rowKind } from '../row-kind.js';

/* What an export or an import keeps while it runs. */

export const EXPORT_HOLDS = rowKind(
  {
    partition: 'hold',
    sort: '<export>',
    holds: 'On AWS, that an export is running, for which the engine must wait',
    life: { ms: 60_000, from: "the export's latest page" },
    access: { query: ROLES },
    export: 'omit',
    backtest: 'empty',
  },
  (pk) => ({ key: (id: string): Key => ({ pk, sk: id }), all: { pk } }),
);

export const EXPORT_NOTES = rowKind(
  {
    partition: 'noted',
    sort: '<hash>',
    holds: 'On AWS, the key of an alias or a stream that was written during an export',
    life: { ms: DAY_MS },
    access: { put: ROLES },
    export: 'omit',
    backtest: 'empty',
  },
  (pk) => ({
    key: (noted: Key): Key => ({ pk, sk: sha256(`${noted.pk} ${noted.sk}`).slice(0, 32) }),
    all: { pk },
  }),
);

export const IMPORTED_EVENTS = rowKind(
  {
    partition: 'imported',
    sort: '<hash>',
    holds: 'On one machine, an unprocessed event that an import has put on the feed',
    life: { ms: DAY_MS },
    access: {},
    export: 'omit',
    backtest: 'empty',
  },
  (pk) => ({ key: (encoded: string): Key => ({ pk, sk: sha256(encoded).slice(0, 32) }) }),
);
