import { DAY_MS } from '../base/durations.js';
import { allFinished, mapPaced } from '../base/pace.js';
import type { Core } from '../core.js';
import { FEED_PROGRESS } from '../store/rows/host.js';
import { FEED_MS } from './held-scan.js';
import { readableEvent } from './lines.js';

/** Nearly all that waited is this recent, so it is looked for first. */
const LAST_MOMENTS_MS = 15 * 60_000;
/** A trace must not expire while the search runs. */
const MARGIN_MS = 3_600_000;
/** Traces that one part of the search looks up at once. */
const WIDTH = 10;

/** What was put on the feed between two times, as parts that can be read at once. */
type Fed = (from: number, to: number) => AsyncIterable<string[]>[];

export interface Resumed {
  count: number;
  /** Why some events may have been missed. */
  gaps: string[];
}

/**
 * A restored table has a new, empty stream, and a retained one's stream forgets in a day. This
 * finds the events that were stored but have no trace, and sets a timer to process each.
 */
export async function resumeWaiting(core: Core, fed: Fed, budgetMs: number): Promise<Resumed> {
  const deadline = performance.now() + budgetMs;
  const now = core.clock.now();
  const stoppedAt = Number((await core.store.get(FEED_PROGRESS.key))?.data ?? now);
  const { traceDays } = (await core.settings.get()).engine;
  // Before this, an event that was processed looks like one that was not.
  const tracedSince = now - traceDays * DAY_MS + MARGIN_MS;

  const gaps = new Set<string>();
  if (tracedSince > stoppedAt - LAST_MOMENTS_MS) {
    gaps.add('Its traces have expired, so events that still waited could not be told from others.');
  }

  let count = 0;
  const resume = async (encoded: string): Promise<void> => {
    const event = readableEvent(encoded);
    if (event && !(await core.traces.has(event))) {
      await core.engine.processLater(encoded);
      count++;
    }
  };
  const search = async (pages: AsyncIterable<string[]>): Promise<void> => {
    for await (const page of pages) {
      if (performance.now() > deadline) {
        gaps.add(
          'It was too large to search whole, so some events may still lack their reactions.',
        );
        return;
      }
      await mapPaced(page, WIDTH, resume);
    }
  };

  const oldest = Math.max(stoppedAt - FEED_MS, tracedSince);
  const recent = Math.max(stoppedAt - LAST_MOMENTS_MS, oldest);
  await allFinished(fed(recent, Number.MAX_SAFE_INTEGER).map(search));
  if (oldest < recent) {
    await allFinished(fed(oldest, recent).map(search));
  }
  return { count, gaps: [...gaps] };
}
