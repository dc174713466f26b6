import type { User } from '../user.js';

export interface Upload {
  body: object;
  /** Its `Idempotency-Key`. */
  key?: string;
}

export const keyOf = (device: string) => `the-key-of-the-${device}`;

/** Resolves to whether the device heard that its message is stored. */
export async function upload(user: User, device: string, { body, key }: Upload) {
  const headers = {
    authorization: `Bearer ${keyOf(device)}`,
    'content-type': 'application/json',
    ...(key && { 'idempotency-key': key }),
  };
  const reply = await user.request('POST', '/ingest', body, headers).catch(() => undefined);
  return reply?.status === 201;
}

/** The values that stand more than once. */
export function doubledIn<T>(all: T[]) {
  const seen = new Set<T>();
  return all.filter((one) => seen.has(one) || !seen.add(one));
}
