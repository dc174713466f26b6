import { MINUTE_MS } from '../base/durations.js';

const DATE = String.raw`(\d{4})(-?)(\d\d)\2(\d\d)`;
const CLOCK = String.raw`(\d\d):?(\d\d)(?::?(\d\d)(?:[.,](\d+))?)?`;
// A query turns a "+" that was not escaped into a space.
const ZONE = String.raw` ?(?:Z|UTC|[-+ ]\d\d(?::?\d\d)?)?`;
const ISO = new RegExp(`^${DATE}(?:[T ]${CLOCK}(${ZONE}))?$`, 'i');
const OFFSET = /^(?:GMT|UTC)? ?([-+ ])([01]\d|2[0-3])(?::?([0-5]\d))?(?::\d\d)?$/i;
const NO_OFFSET = /^ ?(Z|UTC|GMT)$/i;

export interface IsoTime {
  /** What the clocks show, counted as if it were UTC. */
  shown: number;
  /** How far those clocks are ahead of UTC, in milliseconds, if the text says. */
  offset?: number;
}

/** Milliseconds, for text such as `+09:00` or `UTC`. NaN for anything else. */
export function fixedOffset(zone: string): number {
  if (NO_OFFSET.test(zone)) {
    return 0;
  }
  const [, sign, hours, minutes = 0] = OFFSET.exec(zone) ?? [];
  return (sign === '-' ? -1 : 1) * (Number(hours) * 60 + Number(minutes)) * MINUTE_MS;
}

/** Nothing for text that is not ISO 8601, or whose day, time or offset does not exist. */
export function readIsoTime(text: string): IsoTime | undefined {
  const found = ISO.exec(text);
  if (!found) {
    return undefined;
  }

  const [, year, , month, day, hour = '00', minute = '00', second = '00', fraction = '', zone] =
    found;
  const date = `${year}-${month}-${day}`;
  const ms = fraction.padEnd(3, '0').slice(0, 3);
  const shown = Date.parse(`${date}T${hour}:${minute}:${second}.${ms}Z`);
  // Date takes the 30th of February for a day in March.
  if (Number.isNaN(shown) || new Date(date).getUTCDate() !== Number(day)) {
    return undefined;
  }

  const offset = zone?.trim() ? fixedOffset(zone) : undefined;
  return Number.isNaN(offset) ? undefined : { shown, offset };
}
