import { DAY_MS } from '../base/durations.js';
import { sha256 } from '../base/ids.js';
import type { DeadLetter } from '../engine/dead-letters.js';

/*
 * When a company's dead letters are counted, warned of and removed. Nothing here reads the store.
 */

/** Shares of the bound. A removal goes below it, so that the next count is a long way off. */
const WARN_AT = 0.8;
const TRIM_TO = 0.9;
const RECOUNT_AFTER = 0.02;

const NOTICE_MS = 3_600_000;
/** Where an upgrade, an import or a lowered bound is the cause, and not new letters. */
const LONG_NOTICE_MS = 7 * DAY_MS;

/** Further reactions are counted as one, so that the counts fit in a row. */
const COUNTED_REACTIONS = 5000;
const OTHERS = 'others';

export type ByReaction = Record<string, number>;

/** What the last count found. */
export interface Count {
  at: number;
  bound: number;
  held: number;
  /** The company's tally of letters ever made, when the count began. */
  made: number;
  /** Set once a warning has been given. Nothing is removed before then. */
  removeFrom?: number;
}

/** Gives how many of the letter's reaction have been counted, with this one. */
export function addLetter(counts: ByReaction, { reaction }: DeadLetter): number {
  const own = sha256(`${reaction.kind} ${reaction.id}`).slice(0, 12);
  const fits = own in counts || !(OTHERS in counts || isCrowded(counts));
  const name = fits ? own : OTHERS;
  counts[name] = (counts[name] ?? 0) + 1;
  return counts[name];
}

const isCrowded = (counts: ByReaction): boolean => Object.keys(counts).length >= COUNTED_REACTIONS;

export const totalOf = (counts: ByReaction): number =>
  Object.values(counts).reduce((sum, count) => sum + count, 0);

export const nearBound = (held: number, bound: number): boolean => held >= bound * WARN_AT;

/** Whether counting again could lead to a warning or a removal. */
export function countIsDue(last: Count, made: number, bound: number, now: number): boolean {
  // Replays and discards are not tallied, so there may be fewer.
  const added = made - last.made;
  const atMost = last.held + added;
  const grown = added >= bound * RECOUNT_AFTER;

  if (bound !== last.bound) {
    return nearBound(atMost, bound) || last.removeFrom !== undefined;
  }
  if (last.removeFrom === undefined) {
    return grown && nearBound(atMost, bound);
  }
  return now >= last.removeFrom && atMost > bound && (grown || last.at < last.removeFrom);
}

/** The notice that a new warning gives, or nothing if the last warning still stands. */
export function noticeFor(count: Count, last: Count | undefined): number | undefined {
  if (!last) {
    return nearBound(count.held - count.made, count.bound) ? LONG_NOTICE_MS : NOTICE_MS;
  }
  if (count.bound < last.bound) {
    return LONG_NOTICE_MS;
  }
  return last.removeFrom === undefined ? NOTICE_MS : undefined;
}

/** How many letters each reaction may keep. Those that have fewer leave their room to the rest. */
export function shareOf(counts: ByReaction, bound: number): number {
  const sizes = Object.values(counts).sort((a, b) => a - b);
  let room = Math.floor(bound * TRIM_TO);
  for (const [at, size] of sizes.entries()) {
    const even = Math.floor(room / (sizes.length - at));
    if (size > even) {
      return Math.max(even, 1);
    }
    room -= size;
  }
  return bound;
}
