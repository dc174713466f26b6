import { describe, expect, test, vi } from 'vitest';
import { TrimPace } from '../../shared/engine/trim-pace.js';
import { EVENTS } from '../../shared/store/rows/events.js';
import { startLocal, useHost } from '../support/hosts.js';

function spent() {
  const pace = new TrimPace();
  while (pace.allows('/acme/first', 1)) {}
  return pace;
}

describe('once the trims that were saved up are spent', () => {
  test('each of very many streams has its turn within 150 sweeps, and then they are saved again', () => {
    const pace = spent();
    for (let n = 1; n < 100_000; n++) {
      pace.allows(`/acme/s${n}`, 5);
    }
    const trimmed = Array.from({ length: 150 }, () => pace.next()).flat();
    expect([trimmed[0], new Set(trimmed).size]).toEqual(['/acme/first', 100_000]);
    expect([pace.next(), pace.allows('/acme/first', 1)]).toEqual([[], true]);
  });

  test('a busy stream is still trimmed after each thousand events', () => {
    const pace = spent();
    const allowed = Array.from({ length: 16 }, () => pace.allows('/acme/busy', 125));
    expect(allowed.flatMap((one, at) => (one ? at : []))).toEqual([7, 15]);
  });
});

describe('a trim that has been put off', () => {
  const host = useHost(startLocal, {});

  test('does not show in lists, is made by a sweep, and goes by the capacity of that time', async () => {
    const { retention } = host.machine.core.engine;
    const sweeps = vi.spyOn(retention, 'catchUp').mockResolvedValue();
    retention.pace = spent();
    const streams = [
      await host.stream({ capacity: 2, days: 0 }),
      await host.stream({ capacity: 2, days: 0 }),
    ];
    const stored = () =>
      Promise.all(
        streams.map(
          async ({ id }) =>
            (await host.machine.store.keys({ pk: EVENTS.partitionOf(id) }, 9)).length,
        ),
      );

    for (let n = 0; n < 6; n++) {
      await Promise.all(streams.map((stream) => host.post(stream, { n })));
    }
    await host.settle();
    expect(await stored()).toEqual([6, 6]);
    expect(await host.elems(streams[0])).toEqual([{ n: 4 }, { n: 5 }]);

    await host.octave('PUT', `stream/${streams[1].id}`, { capacity: 5 });
    sweeps.mockRestore();
    await expect.poll(stored).toEqual([2, 5]);
  });
});
