import { DAY_MS } from '../../base/durations.js';
import { type Key, prefixed, type Range } from '../../ports/store.js';
import { rowKind } from '../row-kind.js';

/* What alarms keep. A watch is one alarm on one stream. */

export const ALARM_WATCHES = rowKind(
  {
    partition: 'alarm#<watch>',
    sort: 'watch',
    holds: 'How one alarm stands on one stream, and the changes that are still to be posted',
    life: { ms: 400 * DAY_MS, from: 'its last change, unless it is raised' },
    access: { get: ['reactions', 'api'], put: ['reactions', 'api'] },
    export: 'copy',
    backtest: 'empty',
  },
  (prefix) => ({ key: (watch: string): Key => ({ pk: prefix + watch, sk: 'watch' }) }),
);

export const ALARM_EPISODES = rowKind(
  {
    partition: 'alarm#<watch>',
    sort: 'episode#<order>',
    holds: 'An episode that has been announced, and is over',
    life: { ms: 400 * DAY_MS },
    access: { query: ['reactions'], put: ['reactions', 'api'] },
    export: 'copy',
    backtest: 'empty',
  },
  (prefix) => ({
    key: (watch: string, order: string): Key => ({ pk: prefix + watch, sk: `episode#${order}` }),
    allOf: (watch: string): Range => prefixed(prefix + watch, 'episode#'),
  }),
);

export const RAISED_ALARMS = rowKind(
  {
    partition: 'alarm#raised#<company>',
    sort: '<episode>',
    holds: 'Which watch has a raised alarm',
    access: {
      get: ['api'],
      query: ['reactions', 'api'],
      put: ['reactions', 'api'],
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

export const GATHERED_NOTICES = rowKind(
  {
    partition: 'alarm#notices#<hash>',
    sort: '<kind>#<id>',
    holds: 'A notice that waits for a summary, or the list of those in one summary',
    life: { ms: 30 * DAY_MS },
    access: { get: ['reactions'], query: ['reactions'], put: ['reactions'] },
    export: 'copy',
    backtest: 'empty',
  },
  (prefix) => ({
    lineKey: (batch: string, id: string): Key => ({ pk: prefix + batch, sk: `line#${id}` }),
    linesOf: (batch: string): Range => prefixed(prefix + batch, 'line#'),
    pageKey: (batch: string, page: number): Key => ({ pk: prefix + batch, sk: `page#${page}` }),
  }),
);
