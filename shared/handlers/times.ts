import { DAY_MS } from '../base/durations.js';
import { NEVER } from '../engine/latches.js';

export function nextDay(at: number): number {
  return (Math.floor(at / DAY_MS) + 1) * DAY_MS;
}

export function nextMonth(at: number): number {
  const date = new Date(at);
  return Date.UTC(date.getUTCFullYear(), date.getUTCMonth() + 1);
}

const TIMES = {
  IMMEDIATELY: (at: number): number => at,
  BEGINNING_OF_NEXT_MONTH: nextMonth,
  BEGINNING_OF_NEXT_DAY: nextDay,
  AFTER_ONE_DAY: (at: number): number => at + DAY_MS,
  NEVER: (): number => NEVER,
};

export type TimeConst = keyof typeof TIMES;
export const TIME_CONSTS = Object.keys(TIMES) as [TimeConst, ...TimeConst[]];

/** Soracom's way to name a moment after `at`. All of it is in UTC. */
export function timeAfter(
  at: number,
  constant: TimeConst = 'IMMEDIATELY',
  offsetMinutes: number | string = 0,
): number {
  return Math.min(TIMES[constant](at) + Number(offsetMinutes) * 60_000, NEVER);
}
