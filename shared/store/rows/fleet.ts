import { DAY_MS } from '../../base/durations.js';
import type { Key, Range } from '../../ports/store.js';
import { stampAt } from '../position.js';
import { ROLES, rowKind } from '../row-kind.js';

/* What is kept when a device is removed or shut out. */

export const DEVICE_NAMES = rowKind(
  {
    partition: 'name#<device>',
    sort: 'record',
    holds: 'Who last had a name, what is left to clear, and which certificates we switched off',
    access: {
      get: ROLES,
      put: ['upstream', 'reactions', 'deploy', 'api'],
      delete: ['reactions', 'api'],
    },
    export: 'copy',
    backtest: 'empty',
  },
  (prefix) => ({ key: (deviceId: string): Key => ({ pk: prefix + deviceId, sk: 'record' }) }),
);

export const REVOCATIONS = rowKind(
  {
    partition: 'revoked',
    sort: '<time>#<device>',
    holds: "On AWS, that the listener should check a device's connections",
    life: { ms: DAY_MS },
    access: { query: ['ingest'], put: ROLES },
    export: 'omit',
    backtest: 'empty',
  },
  (pk) => ({
    key: (time: number, deviceId: string): Key => ({ pk, sk: `${stampAt(time)}#${deviceId}` }),
    since: (time: number): Range => ({ pk, from: stampAt(time) }),
    deviceOf: (sk: string): string => sk.slice(sk.indexOf('#') + 1),
  }),
);
