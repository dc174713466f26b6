import { DAY_MS, MINUTE_MS } from '../base/durations.js';

/* Times as devices write them. Each function gives milliseconds, or NaN for what is not a time. */

/** As seconds this is the year 5138, and as milliseconds 1973, so the units cannot be confused. */
const SECONDS_BELOW = 1e11;
const MILLISECONDS_BELOW = 1e14;

const DATE = String.raw`(\d{4})(-?)(\d\d)\2(\d\d)`;
const CLOCK = String.raw`(\d\d):?(\d\d)(?::?(\d\d)(?:[.,](\d+))?)?`;
// A query turns a "+" that was not escaped into a space.
const ZONE = String.raw`Z| ?UTC| ?[-+ ]\d\d(?::?\d\d)?`;
const ISO = new RegExp(`^${DATE}(?:[T ]${CLOCK}(${ZONE})?)?$`, 'i');
const OFFSET = /^(?:GMT|UTC)? ?([-+ ])([01]\d|2[0-3])(?::?([0-5]\d))?(?::\d\d)?$/i;
const NO_OFFSET = /^ ?(Z|UTC|GMT)$/i;

function fixedOffset(zone: string): number {
  if (NO_OFFSET.test(zone)) {
    return 0;
  }
  const [, sign, hours, minutes = 0] = OFFSET.exec(zone) ?? [];
  return (sign === '-' ? -1 : 1) * (Number(hours) * 60 + Number(minutes)) * MINUTE_MS;
}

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
  const found = typeof given === 'string' && ISO.exec(given);
  if (!found) {
    return Number.NaN;
  }

  const [, year, , month, day, hour = '00', minute = '00', second = '00', fraction = '', offset] =
    found;
  const ms = fraction.padEnd(3, '0').slice(0, 3);
  const shown = Date.parse(`${year}-${month}-${day}T${hour}:${minute}:${second}.${ms}Z`);
  // Date takes the 30th of February for a day in March.
  const midnight = Date.UTC(Number(year), Number(month) - 1, Number(day));
  if (Number.isNaN(shown) || new Date(midnight).getUTCDate() !== Number(day)) {
    return Number.NaN;
  }
  return offset === undefined ? instantIn(zone, shown, now) : shown - fixedOffset(offset);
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
