import { DAY_MS } from '../base/durations.js';
import { allFinished } from '../base/pace.js';
import { messageOf } from '../base/refusal.js';
import type { Core } from '../core.js';
import { stampAt } from '../store/position.js';
import { readDigest } from '../streams/digest-row.js';
import { LAPSE_GRACE_MS, type Stream } from '../streams/streams.js';
import { type Archive, lastClosedDay } from './archive.js';
import { rescue, setLapsing, turnsOver } from './lapsing.js';
import { batchesFrom, type Place, Walk } from './walk.js';

const WIDTH = 25;
/** On AWS, finding the end of a larger capacity costs enough to be done only once a week. */
const CHEAP_CAPACITY = 100;

interface Round {
  /** The day of the last round that was finished. */
  day: number;
  /** How far the archive was when that round, or the one under way, began. */
  archived?: number;
  place?: Place;
}

/** Once a day, for every stream: erases what has expired, also where nothing is written any more. */
export class ExpiryRound {
  private readonly walk: Walk<Round>;
  private streamsChanged = false;

  constructor(
    private readonly core: Core,
    private readonly archive: Archive,
  ) {
    this.walk = new Walk(core, 'expiry', { day: 0 });
  }

  /** True if work is left. A round that came before the day's archive is made again after it. */
  async sweep(deadline: number): Promise<boolean> {
    const through = await this.archive.through();
    const today = lastClosedDay(this.core.clock.now());
    return this.walk.run(
      ({ day, archived, place }) => day !== today || archived !== through || place !== undefined,
      async (round, save) => {
        const archived = round.place ? round.archived : through;
        const place = await this.goOn(round.place, through, deadline);
        await save({ day: place ? round.day : today, archived, place });
        // Once for all of them, because each announcement empties every function's cache.
        if (this.streamsChanged) {
          this.streamsChanged = false;
          await this.core.cache.announce();
        }
      },
      'old history could not be erased',
    );
  }

  /** Gives the place at which the time ran out, if it did. */
  private async goOn(
    from: Place | undefined,
    archived: number | undefined,
    deadline: number,
  ): Promise<Place | undefined> {
    const { core } = this;
    const tend = (stream: Stream): Promise<boolean> => this.tendOrLog(stream, archived, deadline);

    let begun = false;
    for await (const { place, values } of batchesFrom(core, core.streams, from, WIDTH)) {
      if (begun && performance.now() > deadline) {
        return place;
      }
      if ((await allFinished(values.map(tend))).includes(false)) {
        return place;
      }
      begun = true;
    }
    return undefined;
  }

  /** One stream's trouble must not keep the round from the rest. */
  private async tendOrLog(
    stream: Stream,
    archived: number | undefined,
    deadline: number,
  ): Promise<boolean> {
    try {
      return await this.tend(stream, archived, deadline);
    } catch (error) {
      this.core.log.error("a stream's old history could not be erased", {
        path: stream.path,
        error: messageOf(error),
      });
      return true;
    }
  }

  /** False if the time ran out. */
  private async tend(
    stream: Stream,
    archived: number | undefined,
    deadline: number,
  ): Promise<boolean> {
    const { timeline, digests, engine, alone } = this.core;
    if (!stream.lapsing && !(await timeline.oldest(stream.id))) {
      return true;
    }

    const limit = await this.archive.firstUnarchived(stream.id, archived);
    // A digest that stays behind is caught up by the next write or read.
    await digests.catchUp(stream.id, Math.max(deadline - performance.now(), 0));
    if (alone) {
      return this.erase(stream, await engine.retention.expiredUpTo(stream, limit), deadline);
    }
    return this.tendOnAws(stream, limit, deadline);
  }

  private async tendOnAws(stream: Stream, limit: string, deadline: number): Promise<boolean> {
    const { core } = this;
    const { store, keeping, digests, engine, clock } = core;
    const now = clock.now();
    const days = await keeping.kept(stream);
    const { digest, marks } = await readDigest(store, stream.id);
    const isBusy = turnsOver(stream, digest, days, now);
    const updateLapsing = async (): Promise<void> => {
      if (await setLapsing(core, stream, isBusy ? days : undefined, now)) {
        this.streamsChanged = true;
      }
    };

    if (!stream.lapsing) {
      await updateLapsing();
      const itsDay = Number.parseInt(stream.id.slice(-4), 16) % 7 === new Date(now).getUTCDay();
      const looks = itsDay || days === 0 || stream.capacity <= CHEAP_CAPACITY;
      const last = looks ? await engine.retention.expiredUpTo(stream, limit) : undefined;
      return this.erase(stream, last, deadline);
    }

    const old = stampAt(now - days * DAY_MS);
    const isCounted = isBusy && marks.length === 0 && old < limit;
    const last = isCounted ? old : await engine.retention.expiredUpTo(stream, limit);
    if (last) {
      await digests.hideUpTo(stream.id, last);
    }
    const hidden = (await readDigest(store, stream.id)).digest;
    if (!(await rescue(core, stream, hidden, { now, deadline }))) {
      return false;
    }
    await updateLapsing();

    // DynamoDB has had its turn at these. What is left was written, or rewritten, to stay.
    const overdue = stampAt(now - days * DAY_MS - 2 * LAPSE_GRACE_MS);
    return this.erase(stream, last && last > overdue ? overdue : last, deadline);
  }

  private async erase(
    { id }: Stream,
    last: string | undefined,
    deadline: number,
  ): Promise<boolean> {
    while (last && !(await this.core.timeline.eraseUpTo(id, last))) {
      if (performance.now() > deadline) {
        return false;
      }
    }
    return true;
  }
}
