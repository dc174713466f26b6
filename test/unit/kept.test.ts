import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { Kept } from '../../shared/config/kept.js';

test('a caller that need not wait never overtakes one that waited for the load', async () => {
  const kept = new Kept();
  const order: number[] = [];
  const load = () => kept.get('space', 'key', async () => 'value');
  const take = async (n: number) => {
    await (kept.known('space', 'key') ?? load().then(load).then(load));
    order.push(n);
  };

  const all = [];
  for (let n = 0; n < 20; n++) {
    all.push(take(n));
    await undefined;
  }
  await Promise.all(all);
  expect(order).toEqual([...Array(20).keys()]);

  await nextTurn();
  expect(kept.known('space', 'key')).toBe('value');
});

test('what is forgotten while it loads never becomes known', async () => {
  const kept = new Kept();
  const loading = kept.get('space', 'key', async () => 'stale');
  kept.forget('space', 'key');
  await loading;
  await nextTurn();
  expect(kept.known('space', 'key')).toBeUndefined();
});

test('neither an absence nor a failure is kept', async () => {
  const kept = new Kept();
  await kept.get('space', 'key', async () => undefined);
  await expect(kept.get('space', 'key', () => Promise.reject(new Error('no')))).rejects.toThrow();
  expect(await kept.get('space', 'key', async () => 'value')).toBe('value');
});
