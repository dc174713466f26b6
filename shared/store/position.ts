import { randomHex, sha256 } from '../base/ids.js';
import type { Clock } from '../ports/index.js';

/**
 * A position orders the events of a stream. It is 24 hex digits: 11 of milliseconds and 3 of
 * sequence, which together are its stamp, then 10 that set it apart from other writers' positions.
 */
export type Position = string;

const TIME_DIGITS = 11;
const STAMP_DIGITS = 14;
const LAST_SEQUENCE = 0xfff;
const HALF_END = 2 ** 20;
const LAST_TIME = 16 ** TIME_DIGITS - 1;
/** A clock set back by less than this does not disturb the order. */
const TOLERATED_SETBACK_MS = 60_000;

/** Writing so large a number in hex is slow, and most calls are for the same millisecond. */
const latest = { ms: -1, digits: '' };

export function stampAt(time: number, sequence: number = 0): string {
  const ms = Math.min(Math.max(Math.floor(time), 0), LAST_TIME);
  if (ms !== latest.ms) {
    Object.assign(latest, { ms, digits: ms.toString(16).padStart(TIME_DIGITS, '0') });
  }
  return latest.digits + sequence.toString(16).padStart(3, '0');
}

/** In two halves, because writing a number beyond 32 bits in hex is several times slower. */
function endDigits(end: number): string {
  const high = Math.floor(end / HALF_END) | 0;
  const low = (end - high * HALF_END) | 0;
  return high.toString(16).padStart(5, '0') + low.toString(16).padStart(5, '0');
}

export function timeOf(position: Position): number {
  return Number.parseInt(position.slice(0, TIME_DIGITS), 16);
}

export function stampOf(position: Position): string {
  return position.slice(0, STAMP_DIGITS);
}

/** The stamp just after, or just before, that of a position. */
export function adjacentStamp(position: Position, step: 1 | -1): string {
  const sequence = Number.parseInt(position.slice(TIME_DIGITS, STAMP_DIGITS), 16) + step;
  const carry = sequence > LAST_SEQUENCE || sequence < 0 ? step : 0;
  return stampAt(timeOf(position) + carry, sequence & LAST_SEQUENCE);
}

/** The same on every redelivery. The outputs of one run keep their order. */
export function derivedPosition(stamp: string, seed: string, index: number = 0): Position {
  const base = Number.parseInt(sha256(seed).slice(0, 10), 16) % (2 ** 40 - 2 ** 16);
  return stamp + endDigits(base + index);
}

/** The position of a batch's reading, from that of its first. Each has a stamp of its own. */
export function laterPosition(first: Position, index: number): Position {
  const sequence = Number.parseInt(first.slice(TIME_DIGITS, STAMP_DIGITS), 16) + index;
  const carry = Math.floor(sequence / (LAST_SEQUENCE + 1));
  // The ends differ too, because they choose a partition and the writes after which to trim.
  const end = (Number.parseInt(first.slice(STAMP_DIGITS), 16) + index) % 2 ** 40;
  return stampAt(timeOf(first) + carry, sequence & LAST_SEQUENCE) + endDigits(end);
}

/** Gives out positions that rise, even within a millisecond. */
export class Sequencer {
  private stamp = stampAt(0);

  /**
   * A lone process never goes back, whatever its clock does. Among several, one that ran far ahead
   * would win every hash for good, so it follows its clock.
   */
  constructor(
    private readonly clock: Clock,
    private readonly alone: boolean,
  ) {}

  /** No later position is before this stamp. */
  passed(stamp: string): void {
    if (stamp > this.stamp) {
      this.stamp = stamp;
    }
  }

  /**
   * The stamp for what happens at `time`, if the clock has been set back so that its own would be
   * too early.
   */
  stampIfSetBack(time: number): string | undefined {
    const setBack = this.alone && timeOf(this.stamp) > time;
    return setBack ? stampOf(this.next()) : undefined;
  }

  /** The first of so many positions. `laterPosition` gives the others. */
  reserve(count: number): Position {
    const first = this.next();
    this.passed(stampOf(laterPosition(first, count - 1)));
    return first;
  }

  next(): Position {
    const now = this.clock.now();
    const ahead = timeOf(this.stamp) - now;
    const holdsOn = ahead >= 0 && (this.alone || ahead < TOLERATED_SETBACK_MS);
    this.stamp = holdsOn ? adjacentStamp(this.stamp, 1) : stampAt(now);
    return this.stamp + randomHex(5);
  }
}
