import { expect, test, vi } from 'vitest';
import { Ticker } from '../../local/ticker.js';
import { systemClock } from '../../shared/ports/index.js';

test('a chore that fails is logged, and the next is still done', async () => {
  const log = { warn: vi.fn(), error: vi.fn() };
  const next = vi.fn(async () => {});
  const ticker = new Ticker(systemClock, log);
  ticker.start({ due: async () => {}, chores: [() => Promise.reject(new Error('ENOSPC')), next] });
  await ticker.stop();

  expect(log.error).toHaveBeenCalledWith('a sweep failed', { error: 'ENOSPC' });
  expect(next).toHaveBeenCalledOnce();
});
