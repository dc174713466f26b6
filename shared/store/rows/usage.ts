import { DAY_MS } from '../../base/durations.js';
import { type Key, prefixed, type Range } from '../../ports/store.js';
import { RECEIVERS, rowKind, SHARDS } from '../row-kind.js';

/* Metering. A day is spelt `2028-02-29`. */

const METERS = [...RECEIVERS, 'edge', 'reactions'] as const;

export const SUBSCRIBER_USAGE = rowKind(
  {
    partition: 'usage#<company>#<imsi>',
    sort: '<day>',
    holds: "A subscriber's counters",
    access: { query: ['reactions', 'api'], add: METERS },
    export: 'counter',
    backtest: 'empty',
  },
  (prefix) => ({
    key: (company: string, imsi: string, day: string): Key => ({
      pk: `${prefix}${company}#${imsi}`,
      sk: day,
    }),
    /** The bounds are days or months. */
    between: (company: string, imsi: string, from: string, to: string): Range => ({
      pk: `${prefix}${company}#${imsi}`,
      from,
      to: `${to}~`,
    }),
  }),
);

export const USAGE_SLOTS = rowKind(
  {
    partition: 'slots#<company>#<imsi>',
    sort: '<day>#<addition>',
    holds: "Where a subscriber's counters stood at the start of five minutes",
    life: { ms: 33 * DAY_MS, from: 'the start of its day' },
    access: { query: ['api'], put: METERS },
    export: 'copy',
    backtest: 'empty',
  },
  (prefix) => ({
    key: (company: string, imsi: string, day: string, addition: number): Key => ({
      pk: `${prefix}${company}#${imsi}`,
      sk: `${day}#${String(addition).padStart(10, '0')}`,
    }),
    ofDay: (company: string, imsi: string, day: string): Range =>
      prefixed(`${prefix}${company}#${imsi}`, `${day}#`),
  }),
);

export const FLEET_USAGE = rowKind(
  {
    partition: 'fleet#<company>#<shard>',
    sort: '<month>#<group>#<digit>',
    holds: "A share of a group's counters, by day",
    access: { query: ['reactions', 'api'], add: METERS },
    export: 'counter',
    backtest: 'empty',
  },
  (prefix) => ({
    // The second digit makes 256 items of a group's total, which DynamoDB can move apart when they
    // are busy.
    key: (company: string, month: string, groupId: string, deviceId: string): Key => ({
      pk: `${prefix}${company}#${deviceId.at(-1)}`,
      sk: `${month}#${groupId}#${deviceId.at(-2)}`,
    }),
    /** These can also hold rows of a group whose id starts with this one's and a `#`. */
    ofMonth: (company: string, month: string, groupId?: string): Range[] => {
      const start = groupId === undefined ? `${month}#` : `${month}#${groupId}#`;
      return SHARDS.map((shard) => prefixed(`${prefix}${company}#${shard}`, start));
    },
    groupOf: ({ sk }: Key): string => sk.slice(sk.indexOf('#') + 1, sk.lastIndexOf('#')),
  }),
);

export const USAGE_MARKS = rowKind(
  {
    partition: 'changed#<shard>',
    sort: '<day>#<device>#<imsi>#<group>',
    holds: 'Usage that the rules have not looked at yet',
    access: { query: ['reactions'], put: METERS, delete: ['reactions'] },
    export: 'work',
    backtest: 'empty',
  },
  (prefix) => ({
    partitions: SHARDS.map((shard) => prefix + shard),
    key: (day: string, deviceId: string, imsi: string, groupId: string): Key => ({
      pk: prefix + deviceId.at(-1),
      sk: `${day}#${deviceId}#${imsi}#${groupId}`,
    }),
  }),
);
