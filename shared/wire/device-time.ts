import { DAY_MS } from '../base/durations.js';
import { fixedOffset, readIsoTime } from './iso-time.js';

/* Times as devices write them. Each function gives milliseconds, or NaN for what is not a time. */

/** As seconds this is the year 5138, and as milliseconds 1973, so the units cannot be confused. */
const SECONDS_BELOW = 1e11;
const MILLISECONDS_BELOW = 1e14;

/** Only the configuration names zones, so there are few. */
const zones = new Map<string, Intl.DateTimeFormat>();

function offsetIn(timeZone: string, at: number): number {
  const format =
    zones.get(timeZone) ??
    new Intl.DateTimeFormat('en-US', { timeZone, timeZoneName: 'longOffset' });
  zones.set(timeZone, format);
  return fixedOffset(format.format(at).split(' ').at(-1) ?? '');
}

/** An IANA name such as `Asia/Tokyo`, or an offset such as `+09:00`. */
export function isTimeZone(zone: string): boolean {
  try {
    return !Number.isNaN(fixedOffset(zone)) || !Number.isNaN(offsetIn(zone, Date.UTC(2000, 0)));
  } catch {
    return false;
  }
}

/** The instant at which a zone's clocks show `shown`, which is given as if it were UTC. */
function instantIn(zone: string, shown: number, now: number): number {
  const fixed = fixedOffset(zone);
  if (!Number.isNaN(fixed)) {
    return shown - fixed;
  }

  const before = shown - offsetIn(zone, shown - DAY_MS);
  const after = shown - offsetIn(zone, shown + DAY_MS);
  if (before === after || after + offsetIn(zone, after) !== shown) {
    return before;
  }
  if (before + offsetIn(zone, before) !== shown) {
    return after;
  }

  // When summer time ends, an hour comes twice. The first is taken, unless it is the second now.
  return Math.abs(now - after) < (after - before) / 2 ? after : before;
}

/** ISO 8601. A time with no offset is one of `zone`. */
export function isoTime(given: unknown, zone: string, now: number): number {
  const time = typeof given === 'string' && readIsoTime(given);
  if (!time) {
    return Number.NaN;
  }
  const { shown, offset } = time;
  return offset === undefined ? instantIn(zone, shown, now) : shown - offset;
}

/** A number that is not negative, or its digits as text. */
function countOf(given: unknown): number {
  const digits = typeof given === 'string' && /^\d+(\.\d+)?$/.test(given);
  return digits || (typeof given === 'number' && given >= 0) ? Number(given) : Number.NaN;
}

export function unixTime(given: unknown, unitMs: number): number {
  return Math.round(countOf(given) * unitMs);
}

/** ISO 8601, or seconds, milliseconds or microseconds since 1970, which are told apart by size. */
export function anyTime(given: unknown, zone: string, now: number): number {
  const count = countOf(given);
  if (Number.isNaN(count)) {
    return isoTime(given, zone, now);
  }
  if (count < SECONDS_BELOW) {
    return Math.round(count * 1000);
  }
  return Math.round(count < MILLISECONDS_BELOW ? count : count / 1000);
}
