import { DAY_MS } from '../base/durations.js';
import { allFinished, mapPaced } from '../base/pace.js';
import { type Position, stampAt } from '../store/position.js';
import { lapseDaysOf, retainedBy, type Stream } from '../streams/streams.js';
import type { Job } from '../timers/timers.js';
import type { StoresAndPorts } from './stores-and-ports.js';
import { TrimPace } from './trim-pace.js';

const TRIM_BUDGET_MS = 1000;
const ERASE_BUDGET_MS = 15_000;
const SMALL_CAPACITY = 32;
const TRIMS_AT_ONCE = 10;

/**
 * Removes the events that are both beyond their stream's capacity and older than its days. Their
 * reactions still run: the feed carries its own copy of each.
 */
export class Retention {
  private readonly trims = new Map<string, { running: Promise<void>; next?: Promise<void> }>();
  private readonly pace = new TrimPace();
  private readonly erasing: Job<{ streamId: string; last: string }>;

  constructor(private readonly base: StoresAndPorts) {
    this.erasing = base.timers.define('erase', (job) =>
      this.erase(job.streamId, job.last, ERASE_BUDGET_MS),
    );
  }

  /**
   * Trims after one write in capacity/8, picked by its position, so that no counter has to be kept.
   */
  afterWrite(stream: Stream, position: Position): Promise<unknown> | undefined {
    const { clock, digests, alone } = this.base;
    const digesting = digests.afterWrite(stream.id, position);
    const capacity = retainedBy(stream, clock.now());
    const period = capacity <= SMALL_CAPACITY ? 1 : Math.floor(capacity / 8);
    const isPicked = Number.parseInt(position.slice(-8), 16) % period === 0;
    const lapsesByItself = !alone && lapseDaysOf(stream) !== undefined;
    // A function has no chores to leave a trim to, and neither has a rehearsal.
    const isPaced = alone && !clock.still;
    if (!isPicked || lapsesByItself || (isPaced && !this.pace.allows(stream.path, period))) {
      return digesting;
    }
    return digesting ? allFinished([digesting, this.trim(stream)]) : this.trim(stream);
  }

  /** One machine's chore. What a restart forgets is trimmed by a later write, or the daily round. */
  async catchUp(): Promise<void> {
    await mapPaced(this.pace.next(), TRIMS_AT_ONCE, async (path) => {
      // As it is now: its capacity may have been raised meanwhile.
      const stream = await this.base.streams.at(path);
      if (stream) {
        await this.trim(stream);
      }
    });
  }

  /** Calls that arrive during a trim share the one after it. */
  trim(stream: Stream): Promise<void> {
    const current = this.trims.get(stream.id);
    if (current) {
      const again = (): Promise<void> => this.trim(stream);
      current.next ??= current.running.then(again, again);
      return current.next;
    }
    const running = this.trimNow(stream).finally(() => this.trims.delete(stream.id));
    this.trims.set(stream.id, { running });
    return running;
  }

  /** The sort key up to which events have expired. Only those before `limit` are considered. */
  async expiredUpTo(stream: Stream, limit: string = '~'): Promise<string | undefined> {
    const { keeping, timeline, clock } = this.base;
    const now = clock.now();
    const days = await keeping.kept(stream);
    const old = days === 0 ? '~' : stampAt(now - days * DAY_MS);
    const before = old < limit ? old : limit;
    // Most streams have nothing so old, which is cheaper to learn than the horizon.
    if (before !== '~' && ((await timeline.oldest(stream.id)) ?? '~') > before) {
      return undefined;
    }

    const horizon = await timeline.horizon({ ...stream, capacity: retainedBy(stream, now) });
    return horizon && horizon > before ? before : horizon;
  }

  async empty(streamId: string): Promise<void> {
    const { timeline, digests } = this.base;
    const last = await timeline.newest(streamId);
    if (last) {
      await digests.hideUpTo(streamId, last);
      await this.erase(streamId, last, ERASE_BUDGET_MS);
    }
    if (!(await timeline.oldest(streamId))) {
      await digests.remove(streamId);
    }
  }

  private async trimNow(stream: Stream): Promise<void> {
    // With an archive, only the daily round erases: it knows what has been archived.
    if ((await this.base.settings.get()).history?.archive) {
      return;
    }
    const last = await this.expiredUpTo(stream);
    if (last) {
      await this.erase(stream.id, last, TRIM_BUDGET_MS);
    }
  }

  /** What the budget does not cover goes on in the background. */
  private async erase(streamId: string, last: string, budgetMs: number): Promise<void> {
    const deadline = performance.now() + budgetMs;
    while (!(await this.base.timeline.eraseUpTo(streamId, last))) {
      if (performance.now() >= deadline) {
        return this.erasing.at(this.base.clock.now() + 1, `${streamId} ${last}`, {
          streamId,
          last,
        });
      }
    }
  }
}
