import { mapPaced } from '../base/pace.js';
import { quote, Refusal } from '../base/refusal.js';
import type { StoresAndPorts } from '../engine/stores-and-ports.js';
import type { Mute, Mutes } from './mutes.js';
import { newestReading, shownPayload } from './readings.js';
import { unmutedPath } from './schema.js';
import type { Subject } from './subject.js';
import type { Change, Raised, Watch } from './watch.js';
import type { Watcher } from './watcher.js';

const AT_ONCE = 25;
/** Raised alarms are checked after each change to the configuration, and at least this often. */
const TIDY_MS = 60_000;

export interface Standing {
  subject: Subject;
  raised: Raised;
  mute?: Mute;
}

/** The alarms that are raised now. */
export class RaisedAlarms {
  private readonly tidied = new Map<string, { configuration: object; at: number }>();

  constructor(
    private readonly base: StoresAndPorts,
    private readonly watcher: Watcher,
    private readonly mutes: Mutes,
  ) {}

  /** Newest first. */
  async list(company: string): Promise<Standing[]> {
    const found = await this.each(company, async (id, watch) =>
      watch?.raised?.id === id ? this.standingOf(watch) : undefined,
    );
    return found.flatMap((one) => one ?? []).sort((a, b) => b.raised.at - a.raised.at);
  }

  async require(company: string, id: string): Promise<Standing> {
    const watch = await this.watcher.watches.withRaised(company, id);
    const standing = watch && (await this.standingOf(watch));
    if (!standing) {
      throw notRaised(id);
    }
    return standing;
  }

  /** The first acknowledgement stands. */
  async acknowledge(standing: Standing, by: string): Promise<Standing> {
    const { subject, raised } = standing;
    const newest = await newestReading(this.base, subject);
    const payload = newest ? shownPayload(subject, newest) : raised.payload;

    const after = await this.watcher.watches.change(subject.ref.watch, (watch) => {
      if (watch?.raised?.id !== raised.id || watch.raised.acknowledged) {
        return undefined;
      }
      const at = this.base.clock.now();
      const of = { ...watch.raised, acknowledged: { at, by } };
      const change: Change = { state: 'acknowledged', of, at, by, payload };
      return { watch: { ...watch, raised: of, edition: watch.edition + 1 }, changes: [change] };
    });
    if (after?.raised?.id !== raised.id) {
      throw notRaised(raised.id);
    }
    return { ...standing, raised: after.raised };
  }

  /** Lets the notices go that a mute was holding until its old end. */
  async release(company: string, { alarm, device }: Mute): Promise<void> {
    const covered = (await this.list(company)).filter(
      ({ subject: { ref } }) =>
        (alarm ?? ref.alarm) === ref.alarm && (device ?? ref.device) === ref.device,
    );
    await mapPaced(covered, AT_ONCE, ({ subject, raised }) => {
      const { at, payload, late } = raised;
      const position = this.base.writer.sequencer.next();
      const change = { state: 'raised', of: raised, at, payload, late, position } as const;
      return this.watcher.watches.post(unmutedPath(company), subject.ref, change);
    });
  }

  async tidyIfStale(company: string): Promise<void> {
    const { cache, clock } = this.base;
    // The cache forgets this object when anything at all is edited.
    const configuration = await cache.conclude('configuration', '', async () => ({}));
    const last = this.tidied.get(company);
    const at = clock.now();
    if (last?.configuration !== configuration || Math.abs(at - last.at) >= TIDY_MS) {
      await this.tidy(company);
      this.tidied.set(company, { configuration, at });
    }
  }

  /** No reading may ever come for a rule or a device that was edited or deleted. */
  private async tidy(company: string): Promise<void> {
    await this.each(company, async (id, watch) => {
      const subject = watch && (await this.watcher.subjectOf(watch.ref));
      const current = typeof subject === 'object' && subject.terms === watch?.terms;
      if (watch && (watch.owed || !current)) {
        await this.watcher.look(watch.ref);
      }
      if (watch?.raised?.id !== id) {
        await this.watcher.watches.unlist(company, id);
      }
    });
  }

  private async each<T>(
    company: string,
    work: (id: string, watch: Watch | undefined) => Promise<T>,
  ): Promise<T[]> {
    const { watches } = this.watcher;
    const listed: { id: string; watch: string }[] = [];
    for await (const one of watches.listed(company)) {
      listed.push(one);
    }
    return mapPaced(listed, AT_ONCE, async ({ id, watch }) => work(id, await watches.read(watch)));
  }

  private async standingOf({ ref, raised }: Watch): Promise<Standing | undefined> {
    const subject = await this.watcher.subjectOf(ref);
    if (!raised || typeof subject === 'string') {
      return undefined;
    }
    const mute = await this.mutes.covering(ref.company, ref.alarm, subject.device);
    return { subject, raised, mute };
  }
}

function notRaised(id: string): Refusal {
  return new Refusal(404, `no raised alarm has the id ${quote(id)}; it may have cleared`);
}
