import { readDuration } from '../base/durations.js';
import { sha256 } from '../base/ids.js';
import { Refusal } from '../base/refusal.js';
import type { Effect, Outcome, Trigger } from '../engine/reaction.js';
import type { StoresAndPorts } from '../engine/stores-and-ports.js';
import { type Device, predates } from '../fleet/device.js';
import type { Mute, Mutes } from './mutes.js';
import { Notice } from './notice.js';
import { newestReading, shownPayload } from './readings.js';
import { type AlarmRule, type NotifyEntry, unmutedPath } from './schema.js';
import type { Gathering, Summaries } from './summaries.js';
import type { ChangeNotes, PostedChange } from './watch.js';
import type { Watcher } from './watcher.js';

/** Calls are made side by side, so a later notice gives the first this much of a start. */
const HEAD_START_MS = 1000;

export interface NotifierParts {
  base: StoresAndPorts;
  watcher: Watcher;
  mutes: Mutes;
  summaries: Summaries;
}

/** `round` is how many notices of the raise the entry has sent before this one. */
interface Wake {
  round?: number;
  gathering?: Gathering;
}

/** What one entry has done about one episode. */
interface Progress {
  sent: number;
  /** Whether a mute is holding the next notice back. */
  held?: boolean;
  over?: boolean;
  /** The states after `raised` whose notice a run has taken on. */
  told?: string[];
}

type Muting = Pick<Mute, 'until' | 'by'>;

/**
 * What a run has settled on. It is stored with the progress, because a run that is delivered again
 * must do the same, whatever the clock and the mutes say by then.
 */
interface Choice {
  at: number;
  mute?: Muting;
  /** Whether an acknowledgement or an end is sent when that mute is over. */
  waits?: boolean;
  /** Why the run has nothing to do. */
  passes?: string;
}

const passed = (why: string): Outcome => ({ effects: [], logs: [why] });
const timer = (at: number, wake: Wake): Effect => ({ type: 'timer', at, wake, watch: true });

/** One run of one `notify` entry, on a change to its alarm or on a timer that it has set. */
class Turn {
  private readonly change: PostedChange;
  private readonly notes: ChangeNotes;
  private readonly wake: Wake | undefined;
  private readonly progress: string;
  private readonly now: number;

  constructor(
    private readonly parts: NotifierParts,
    private readonly rule: AlarmRule,
    private readonly entry: NotifyEntry,
    private readonly index: number,
    private readonly trigger: Trigger,
  ) {
    this.change = JSON.parse(trigger.event.elems);
    this.notes = JSON.parse(trigger.event.metadata ?? '{}');
    this.wake = trigger.wake as Wake | undefined;
    this.progress = `alarm notices ${this.change.id} ${index}`;
    this.now = parts.base.clock.now();
  }

  async run(): Promise<Outcome> {
    const { entry, wake, trigger, change } = this;
    if (wake?.gathering) {
      return this.summarise(wake.gathering);
    }
    // That the notice is due was decided before.
    if (trigger.remaking || trigger.replayed) {
      const call = await (await this.notice(wake?.round)).call();
      const next = change.state === 'raised' ? this.reminder(wake?.round ?? 0, this.now) : [];
      return { effects: [{ type: 'call', ...call }, ...next] };
    }

    if (!(entry.on ?? ['raised', 'cleared']).includes(change.state)) {
      const filtered = {
        filter: 'on',
        values: [['alarm.state', change.state] as [string, string]],
      };
      return { effects: [], filtered };
    }
    return change.state === 'raised' ? this.onRaised() : this.onFollowing();
  }

  private async onRaised(): Promise<Outcome> {
    const { base, watcher } = this.parts;
    const { entry, wake, trigger } = this;
    const unmuted = trigger.event.path === unmutedPath(this.rule.company) && !wake;
    const known = unmuted ? await base.states.read<Progress>(this.progress) : undefined;
    if (unmuted && !known?.held) {
      return passed('the mute held nothing back');
    }
    if (entry.after && !wake && !unmuted) {
      const at = trigger.at + readDuration(entry.after);
      const logs = [`it runs if the alarm is not acknowledged within ${entry.after}`];
      return { effects: [timer(at, { round: 0 })], logs };
    }

    const round = known?.sent ?? wake?.round ?? 0;
    const waited = unmuted || wake !== undefined;
    if (waited) {
      const raised = (await watcher.watches.read(this.notes.watch))?.raised;
      if (raised?.id !== this.change.id) {
        return passed('the alarm has cleared');
      }
      if (raised.acknowledged && (entry.after || round > 0)) {
        return passed('the alarm has been acknowledged');
      }
    }

    const { at, mute, passes } = await this.choose((known, choice) => {
      if (known.sent !== round || (known.over && waited)) {
        const passes = 'this notice has been sent already, or the alarm has cleared';
        return [known, { ...choice, passes }];
      }
      const held = choice.mute !== undefined;
      return [{ ...known, sent: held ? round : round + 1, held }, choice];
    });
    if (passes) {
      return passed(passes);
    }
    if (mute) {
      return this.heldBack(mute, [timer(mute.until, { round })]);
    }

    const { effects, logs } = await this.send(await this.notice(round, waited), round);
    return { effects: [...effects, ...this.reminder(round, at)], logs };
  }

  /** An acknowledgement or the end goes only to those who were told of the start. */
  private async onFollowing(): Promise<Outcome> {
    const { base } = this.parts;
    const { entry, change } = this;
    const start = this.notes.announced + HEAD_START_MS;
    if (!this.wake && !base.clock.still && this.now < start) {
      return { effects: [{ type: 'timer', at: start, wake: {} }] };
    }

    const { mute, passes, waits } = await this.choose((before, choice) => {
      const { sent, held, told = [] } = before;
      const known = change.state === 'cleared' ? { ...before, over: true } : before;
      if (sent === 0 && (entry.after || held)) {
        const passes = `this entry did not announce the alarm${held ? ', which was muted' : ''}`;
        return [known, { ...choice, passes }];
      }
      // A timer that this change has set and a second delivery of the change are different runs.
      if (told.includes(change.state)) {
        return [known, { ...choice, passes: 'this notice has been sent already' }];
      }
      if (choice.mute) {
        return [known, { ...choice, waits: sent > 0 }];
      }
      return [{ ...known, told: [...told, change.state] }, choice];
    });
    if (passes) {
      return passed(passes);
    }
    if (mute) {
      return this.heldBack(mute, waits ? [timer(mute.until, {})] : []);
    }
    return this.send(await this.notice());
  }

  /** `decide` is given the choice to act now, under the mute that is in force. */
  private async choose(
    decide: (known: Progress, choice: Choice) => [Progress, Choice],
  ): Promise<Choice> {
    const mute = await this.mute();
    const choice = { at: this.now, mute: mute && { until: mute.until, by: mute.by } };
    return this.parts.base.states.step<Progress, Choice>(this.progress, this.trigger.id, (held) => {
      const known = held ?? { sent: 0 };
      const [next, chosen] = decide(known, choice);
      return [next === known ? held : next, chosen];
    });
  }

  private async send(notice: Notice, round?: number): Promise<Outcome & { effects: Effect[] }> {
    const { rule, index, trigger, change } = this;
    const call = await notice.call();
    if (notice.linesPerSummary > 0) {
      const address = sha256(`${rule.id} ${index} ${await notice.address()}`);
      const { summaries } = this.parts;
      const waits = await summaries.gather(address, trigger.id, change.source, notice.line());
      if (waits) {
        return {
          effects: [{ type: 'timer', at: waits.at, wake: { gathering: waits.gathering } }],
          logs: ['many notices are going to this address, so it waits for a summary'],
        };
      }
    }
    return { effects: [{ type: 'call', ...call, remadeFrom: { round } }] };
  }

  private async summarise(gathering: Gathering): Promise<Outcome> {
    const notice = await this.notice();
    if (notice.linesPerSummary === 0) {
      throw new Refusal(409, 'the entry was changed while this notice waited for a summary');
    }
    const lines = await this.parts.summaries.collect(gathering, notice.linesPerSummary);
    if (!lines) {
      return passed("it is listed in the summary that another notice's run sends");
    }
    const call = await notice.summary(lines);
    return { effects: [{ type: 'call', ...call }], logs: [`a summary of ${lines.length}`] };
  }

  private reminder(round: number, from: number): Effect[] {
    const { repeat } = this.entry;
    return repeat ? [timer(from + readDuration(repeat), { round: round + 1 })] : [];
  }

  private heldBack({ until, by }: Muting, effects: Effect[]): Outcome {
    const logs = [`not sent: ${by} has muted it until ${new Date(until).toISOString()}`];
    return { effects, logs };
  }

  private async device(): Promise<Device | undefined> {
    const device = await this.parts.base.devices.owning(this.change.source);
    return predates(this.trigger.event.position, device) ? undefined : device;
  }

  private async mute(): Promise<Mute | undefined> {
    return this.parts.mutes.covering(this.rule.company, this.rule.name, await this.device());
  }

  /** A notice that has waited gives the values as they are now. */
  private async notice(round: number = 0, waited: boolean = false): Promise<Notice> {
    const { base, watcher } = this.parts;
    const change = { ...this.change, reminder: round || undefined };
    const ref = waited && (await watcher.watches.read(this.notes.watch))?.ref;
    const subject = ref ? await watcher.subjectOf(ref) : undefined;
    if (typeof subject === 'object') {
      const newest = await newestReading(base, subject);
      change.payload = newest ? JSON.parse(shownPayload(subject, newest)) : change.payload;
    }
    return new Notice(base, this.entry, change, await this.device());
  }
}

export async function notify(
  parts: NotifierParts,
  rule: AlarmRule,
  index: number,
  trigger: Trigger,
): Promise<Outcome> {
  try {
    return await new Turn(parts, rule, rule.notify?.[index] as NotifyEntry, index, trigger).run();
  } catch (error) {
    if (!(error instanceof Refusal) || error.status >= 500) {
      throw error;
    }
    // A failed template blames this change's data, not the alarm.
    return { failure: { kind: 'input', message: error.message } };
  }
}
