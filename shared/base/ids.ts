import { hash, randomBytes, timingSafeEqual } from 'node:crypto';

export const SYSTEM_IDENTITY = 'i000000000000000000000001';

export function sha256(data: string | Uint8Array): string {
  return hash('sha256', data, 'hex');
}

/** In constant time. */
export function sameSecret(a: string, b: string): boolean {
  return timingSafeEqual(Buffer.from(sha256(a)), Buffer.from(sha256(b)));
}

// One system call serves many ids.
const POOL_BYTES = 1024;
let pool = '';
let used = 0;

export function randomHex(bytes: number): string {
  const digits = 2 * bytes;
  if (used + digits > pool.length) {
    pool = randomBytes(Math.max(bytes, POOL_BYTES)).toString('hex');
    used = 0;
  }
  used += digits;
  return pool.slice(used - digits, used);
}

/** An id in Octave's shape: a letter for the kind, then 24 hex digits. */
export function randomId(letter: string): string {
  return letter + randomHex(12);
}

/**
 * The same shape, computed from what names the object, so that finding it by name needs no index.
 */
export function namedId(letter: string, ...name: string[]): string {
  return letter + sha256(JSON.stringify(name)).slice(0, 24);
}
