import { IANAZone } from 'luxon';
import { DAY_MS, MINUTE_MS, readDuration } from '../base/durations.js';
import { Refusal } from '../base/refusal.js';
import { readIsoTime } from '../wire/iso-time.js';

/** The first Monday of 1970, in days. */
const FIRST_MONDAY = 4;

const floorTo = (value: number, size: number): number => Math.floor(value / size) * size;

export type Step = { ms: number } | { days: number; first: number } | { months: number };

export function readStep(text: string): Step {
  const [, count, unit] = /^([1-9]\d{0,2})(w|mo)$/.exec(text) ?? [];
  if (unit === 'mo') {
    return { months: Number(count) };
  }
  if (unit === 'w') {
    return { days: 7 * Number(count), first: FIRST_MONDAY };
  }

  const ms = /^(\d{1,5}[smhd])+$/.test(text) ? readDuration(text) : 0;
  if (ms === 0) {
    throw new Refusal(400, 'expected a step such as 30s, 15m, 1h, 1d, 1w or 1mo');
  }
  return ms % DAY_MS === 0 ? { days: ms / DAY_MS, first: 0 } : { ms };
}

/** A time zone. A "wall time" is what its clocks show, counted as if it were UTC. */
export class Calendar {
  private readonly zone: IANAZone;
  /** Asking the zone is slow, so its offsets at the start of each UTC day are kept. */
  private readonly offsets = new Map<number, number>();
  private readonly changes = new Map<number, number>();

  constructor(name: string) {
    if (!IANAZone.isValidZone(name)) {
      throw new Refusal(400, 'expected a time zone such as Europe/Berlin');
    }
    this.zone = IANAZone.create(name);
  }

  /** Milliseconds, or ISO 8601. One without an offset is in this zone. */
  read(text: string): number {
    if (/^\d{1,15}$/.test(text)) {
      return Number(text);
    }

    const time = readIsoTime(text);
    if (!time) {
      throw new Refusal(400, 'expected milliseconds, or a time such as 2027-03-01T08:00:00Z');
    }
    return time.offset === undefined ? this.firstAt(time.shown) : time.shown - time.offset;
  }

  /** ISO 8601, with the zone's offset. */
  write(time: number): string {
    const minutes = Math.round(this.offsetAt(time) / MINUTE_MS);
    const wall = new Date(time + minutes * MINUTE_MS);
    if (minutes === 0 || Number.isNaN(wall.getTime())) {
      return new Date(time).toISOString();
    }
    const offset = new Date(Math.abs(minutes) * MINUTE_MS).toISOString().slice(11, 16);
    return `${wall.toISOString().slice(0, -1)}${minutes < 0 ? '-' : '+'}${offset}`;
  }

  /** Gives the start of the step that a time lies in. */
  starts(step: Step): (time: number) => number {
    if ('ms' in step) {
      return (time) => this.startOfShortStep(time, step.ms);
    }

    const byDay = new Map<number, number>();
    return (time) => {
      const day = Math.floor((time + this.offsetAt(time)) / DAY_MS);
      const start = byDay.get(day) ?? this.firstAt(wallStartOf(day, step));
      byDay.set(day, start);
      return start;
    };
  }

  /** A step starts whenever the clocks show a multiple of it, or jump forward over one. */
  private startOfShortStep(time: number, ms: number): number {
    const offset = this.offsetAt(time);
    const start = floorTo(time + offset, ms) - offset;
    if (this.offsetAt(start) === offset) {
      return start;
    }

    const change = this.changeBetween(start, time);
    const wallBefore = change - 1 + this.offsetAt(change - 1);
    const jumped = floorTo(wallBefore, ms) < floorTo(change + offset, ms);
    return jumped ? change : this.startOfShortStep(change - 1, ms);
  }

  /** The first moment at which the clocks show a wall time, or jump over it. */
  private firstAt(wall: number): number {
    const before = this.offsetAt(wall - DAY_MS);
    const after = this.offsetAt(wall + DAY_MS);
    const shown = [wall - before, wall - after].filter((at) => at + this.offsetAt(at) === wall);
    return shown.length > 0 ? Math.min(...shown) : this.changeBetween(wall - after, wall - before);
  }

  private offsetAt(time: number): number {
    const day = floorTo(time, DAY_MS);
    const first = this.offsetOn(day);
    const last = this.offsetOn(day + DAY_MS);
    if (first === last) {
      return first;
    }

    const change = this.changes.get(day) ?? this.changeBetween(day, day + DAY_MS);
    this.changes.set(day, change);
    return time < change ? first : last;
  }

  private offsetOn(day: number): number {
    let offset = this.offsets.get(day);
    if (offset === undefined) {
      offset = this.askZone(day);
      this.offsets.set(day, offset);
    }
    return offset;
  }

  /** The first moment that has the offset of `later`. */
  private changeBetween(earlier: number, later: number): number {
    const known = this.changes.get(floorTo(later, DAY_MS));
    if (known !== undefined && known > earlier && known <= later) {
      return known;
    }

    const offset = this.askZone(later);
    let [low, high] = [earlier, later];
    while (high - low > 1) {
      const middle = Math.floor((low + high) / 2);
      [low, high] = this.askZone(middle) === offset ? [low, middle] : [middle, high];
    }
    return high;
  }

  /** Beyond the dates that JavaScript has, there is no offset. */
  private askZone(time: number): number {
    return Math.round(this.zone.offset(time) * MINUTE_MS) || 0;
  }
}

function wallStartOf(day: number, step: Exclude<Step, { ms: number }>): number {
  if ('days' in step) {
    return (floorTo(day - step.first, step.days) + step.first) * DAY_MS;
  }
  const date = new Date(day * DAY_MS);
  const month = floorTo(date.getUTCFullYear() * 12 + date.getUTCMonth(), step.months);
  return Date.UTC(Math.floor(month / 12), month % 12);
}
