import { DAY_MS } from '../../base/durations.js';
import { fail } from '../expression/budget.js';
import { offsetAt, type Zone } from './zones.js';

/** What a wall clock shows. The month counts from 1. */
export interface Wall {
  year: number;
  month: number;
  day: number;
  hour: number;
  minute: number;
  second: number;
  nanosecond: number;
}

export interface Reading extends Wall {
  /** 0 is Sunday. */
  weekday: number;
  dayOfYear: number;
  /** Seconds east of UTC. */
  offset: number;
}

export const NANOSECONDS = 1_000_000_000n;

/**
 * Midnight UTC. A month or a day past the end carries over. `Date.UTC` would read the year 26 as
 * 1926.
 */
export const midnight = (year: number, month: number, day: number): number =>
  new Date(0).setUTCFullYear(year, month - 1, day);

// A day's slack at each end lets every zone show its first and last dates.
const EARLIEST = (midnight(0, 1, 1) - DAY_MS) / 1000;
const LATEST = (midnight(10_000, 1, 1) + DAY_MS) / 1000;

function inRange(seconds: number): number {
  return seconds >= EARLIEST && seconds < LATEST
    ? seconds
    : fail('expected a date in the years 0 to 9999');
}

/** Gravio's DateTime: an instant to the nanosecond, and the zone that it is shown in. */
export class Moment {
  /** Unix time. */
  readonly seconds: number;
  readonly nanosecond: number;
  readonly zone: Zone;

  constructor(seconds: number, nanosecond: number, zone: Zone) {
    this.seconds = inRange(seconds);
    this.nanosecond = nanosecond;
    this.zone = zone;
  }

  static fromMillis(ms: number, zone: Zone): Moment {
    const seconds = Math.floor(ms / 1000);
    return new Moment(seconds, Math.floor(ms - seconds * 1000) * 1e6, zone);
  }

  /**
   * A time that daylight saving skips or repeats resolves as in Go: by the offset at a first guess
   * of the instant.
   */
  static fromWall(
    { year, month, day, hour, minute, second, nanosecond }: Wall,
    zone: Zone,
  ): Moment {
    const wall = inRange(midnight(year, month, day) / 1000 + hour * 3600 + minute * 60 + second);
    const guess = wall - offsetAt(zone, wall * 1000);
    return new Moment(wall - offsetAt(zone, guess * 1000), nanosecond, zone);
  }

  in(zone: Zone): Moment {
    return new Moment(this.seconds, this.nanosecond, zone);
  }

  plus(nanoseconds: bigint): Moment {
    const total = BigInt(this.seconds) * NANOSECONDS + BigInt(this.nanosecond) + nanoseconds;
    const fraction = ((total % NANOSECONDS) + NANOSECONDS) % NANOSECONDS;
    return new Moment(Number((total - fraction) / NANOSECONDS), Number(fraction), this.zone);
  }

  compare(other: Moment): number {
    return this.seconds - other.seconds || this.nanosecond - other.nanosecond;
  }

  read(): Reading {
    const offset = offsetAt(this.zone, this.seconds * 1000);
    const date = new Date((this.seconds + offset) * 1000);
    const year = date.getUTCFullYear();
    return {
      year,
      month: date.getUTCMonth() + 1,
      day: date.getUTCDate(),
      hour: date.getUTCHours(),
      minute: date.getUTCMinutes(),
      second: date.getUTCSeconds(),
      nanosecond: this.nanosecond,
      weekday: date.getUTCDay(),
      dayOfYear: Math.floor((date.getTime() - midnight(year, 1, 1)) / DAY_MS) + 1,
      offset,
    };
  }
}
