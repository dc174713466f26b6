import { DAY_MS } from '../base/durations.js';
import { quote } from '../base/refusal.js';
import type { ReadingRules } from '../config/readings-schema.js';
import { anyTime, isoTime, unixTime } from '../wire/device-time.js';
import { valueAt } from '../wire/json-pointer.js';
import type { Part } from './batch.js';
import type { HarvestConfig } from './group-schema.js';
import { on } from './routes.js';

/** One place where a reading's time may be. */
export interface TimeSource {
  /** A pointer, or a header's name. */
  name: string;
  find(part: Part): unknown;
  /** The time, or why what was found cannot be it. */
  read(given: unknown): number | string;
  /** Whether a reading without it deserves no note. */
  optional?: boolean;
}

const USUAL_POINTERS = ['/ts', '/time', '/timestamp'];
/** An earlier time is one from a clock that was never set, or counts from the device's start. */
const EARLIEST = Date.UTC(2000, 0);
/** The last time that a Date can hold. */
const LATEST = 8.64e15;
const NOT_A_TIME = 'not a time';

type HarvestFormat = NonNullable<NonNullable<HarvestConfig['customTimestamp']>['format']>;
type ReadTime = (given: unknown, zone: string, now: number) => number;

const HARVEST_FORMATS: Record<HarvestFormat, ReadTime> = {
  'iso-8601': isoTime,
  'unix-time-ms': (given) => unixTime(given, 1),
  'unix-time-sec': (given) => unixTime(given, 1000),
};

function at(pointer: string, read: TimeSource['read'], optional?: boolean): TimeSource {
  const find = ({ value, sent }: Part): unknown =>
    valueAt(value, pointer) ?? valueAt(sent.value, pointer);
  return { name: pointer, find, read, optional };
}

function byRules({ time, timeZone = 'UTC' }: ReadingRules, now: number): TimeSource[] {
  const read = (given: unknown): number | string => {
    const ms = anyTime(given, timeZone, now);
    if (ms < EARLIEST) {
      return 'before 2000';
    }
    if (ms > now + DAY_MS) {
      return 'more than a day ahead';
    }
    return Number.isNaN(ms) ? NOT_A_TIME : ms;
  };
  return time ? [at(time, read)] : USUAL_POINTERS.map((pointer) => at(pointer, read, true));
}

export interface Timing {
  rules?: ReadingRules;
  /** If the message is for Harvest. */
  harvest?: HarvestConfig;
  /** X-Soracom-Timestamp */
  header?: string;
  now: number;
}

/** Where to look, in order. Harvest's own settings come before those of `readings`. */
export function timeSources({ rules, harvest, header, now }: Timing, batch: boolean): TimeSource[] {
  const inFormat =
    (format: HarvestFormat): TimeSource['read'] =>
    (given) => {
      const ms = HARVEST_FORMATS[format](given, rules?.timeZone ?? 'UTC', now);
      return ms >= 0 && ms <= LATEST ? ms : NOT_A_TIME;
    };

  const { value: pointer, format = 'iso-8601', enabled = true } = harvest?.customTimestamp ?? {};
  const custom = pointer && on(enabled) && at(pointer, inFormat(format));
  const inBody = custom ? [custom] : byRules(rules ?? {}, now);
  const own = custom || rules || batch ? inBody : [];
  if (!harvest || header === undefined) {
    return own;
  }

  // The header is the whole message's, so it cannot stand for the times within a batch.
  const stated = {
    name: 'X-Soracom-Timestamp',
    find: () => header,
    read: inFormat('unix-time-ms'),
  };
  return batch ? [...own, stated] : [stated];
}

/** The first time that can be used. If there is none, the reason goes into `notes`. */
export function timeIn(
  part: Part,
  sources: TimeSource[],
  notes: string[],
): { at: number; by: string } | undefined {
  let reason: string | undefined;
  for (const { name, find, read, optional } of sources) {
    const given = find(part);
    if (given === undefined && optional) {
      continue;
    }

    const time = read(given);
    if (typeof time === 'number') {
      return { at: time, by: name };
    }
    reason ??= `${name} is ${quote(given ?? null)}, which is ${time}`;
  }

  if (reason) {
    notes.push(`timed on arrival: ${reason}`);
  }
  return undefined;
}
