import { DAY_MS } from '../../base/durations.js';
import type { Key } from '../../ports/store.js';
import type { Position } from '../position.js';
import { ROLES, rowKind } from '../row-kind.js';

/* What is kept of a device's commands. */

const OF_DEVICE = {
  partition: 'commands#<device>',
  access: {
    get: ROLES,
    put: ['ingest', 'edge', 'reactions'],
    // A SIM that registers itself clears what an earlier device of its name left.
    delete: ['upstream', 'reactions', 'deploy', 'api'],
  },
  export: 'copy',
  backtest: 'empty',
} as const;

export const COMMANDS = rowKind(
  {
    ...OF_DEVICE,
    sort: 'command#<position>',
    holds: "A command's state as a line of JSON, and then its event",
    life: { ms: 30 * DAY_MS, from: 'its end' },
  },
  (prefix) => ({
    key: (deviceId: string, position: Position): Key => ({
      pk: prefix + deviceId,
      sk: `command#${position}`,
    }),
  }),
);

export const OPEN_COMMANDS = rowKind(
  { ...OF_DEVICE, sort: 'open', holds: "Which of a device's commands have not ended" },
  (prefix) => ({ key: (deviceId: string): Key => ({ pk: prefix + deviceId, sk: 'open' }) }),
);

export const COURIER_LEASES = rowKind(
  {
    ...OF_DEVICE,
    sort: 'courier',
    holds: 'On AWS, that a function is sending the device its commands',
    life: { ms: 60_000 },
    export: 'omit',
  },
  (prefix) => ({ key: (deviceId: string): Key => ({ pk: prefix + deviceId, sk: 'courier' }) }),
);

export const COMMANDING_COMPANIES = rowKind(
  {
    partition: 'commanding',
    sort: '<company>',
    holds: 'That a company has ever sent a command',
    access: { get: ['ingest', 'reactions', 'api'], put: ['reactions'] },
    export: 'copy',
    backtest: 'empty',
  },
  (pk) => ({ key: (company: string): Key => ({ pk, sk: company }) }),
);
