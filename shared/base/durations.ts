import { Refusal } from './refusal.js';

export const MINUTE_MS = 60_000;
export const HOUR_MS = 3_600_000;
export const DAY_MS = 86_400_000;
/** For so long what a folder has removed, or the days that it has lowered, can be had back. */
export const UNDO_MS = 30 * DAY_MS;

const UNITS: Record<string, number> = { ms: 1, s: 1000, m: MINUTE_MS, h: HOUR_MS, d: DAY_MS };
const LONGEST_MS = 3660 * DAY_MS;

/** Milliseconds, from text such as `90s` or `1h30m`. */
export function readDuration(text: string): number {
  const parts = /^(\d+(\.\d+)?(ms|[smhd]))+$/.test(text)
    ? [...text.matchAll(/([\d.]+)([a-z]+)/g)]
    : [];
  const ms = parts.reduce(
    (sum, [, count, unit = '']) => sum + Number(count) * (UNITS[unit] ?? 0),
    0,
  );
  if (parts.length === 0 || ms > LONGEST_MS) {
    throw new Refusal(400, 'expected a time such as 30s, 5m, 2h or 7d, of up to ten years');
  }
  return Math.round(ms);
}
