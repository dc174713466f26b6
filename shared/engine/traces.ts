import { DAY_MS } from '../base/durations.js';
import { sha256 } from '../base/ids.js';
import { clip } from '../base/refusal.js';
import type { SettingsStore } from '../config/settings.js';
import type { Ports } from '../ports/index.js';
import { type Key, readAll } from '../ports/store.js';
import { LargeRows } from '../store/large-rows.js';
import { adjacentStamp, stampOf, timeOf } from '../store/position.js';
import { TRACES } from '../store/rows/events.js';
import type { Origin, StreamEvent } from '../streams/event.js';
import { HASHED_ID, isEventId } from '../streams/timeline.js';
import type { ReactionRef } from './reaction.js';
import type { ShownState } from './reads.js';

const NOTED_ATTEMPTS = 25;

export type Produced = { path: string } & ({ id: string } | { declined: string });

export interface CallAttempt {
  service: string;
  /** 0 for a call that waits for its time, or in its queue. */
  attempt: number;
  /** While it waits in its queue: the name of the entry that will say what came of it. */
  queued?: string;
  answer?: string;
  error?: string;
  retryAt?: number;
  deadLetter?: string;
}

/** What one reaction did about one event. */
export interface Step {
  reaction: ReactionRef;
  at: number;
  outcome: 'ran' | 'filtered' | 'disabled' | 'retrying' | 'failed' | 'called' | 'queued';
  /** For `queued`: the name of the entry that will take this step's place. */
  queued?: string;
  attempt?: number;
  /** The dead letter that it ran again. */
  replayOf?: string;
  /** For `filtered`: the expression, and the values that it saw. */
  filter?: string;
  values?: Record<string, unknown>;
  logs?: string[];
  asked?: string[];
  state?: ShownState;
  error?: string;
  retryAt?: number;
  deadLetter?: string;
  produced?: Produced[];
  timers?: number[];
  calls?: CallAttempt[];
}

export interface Trace {
  id: string;
  path: string;
  creationDate: number;
  origin: Origin;
  hops: number;
  steps: Step[];
}

type Entry = Pick<Trace, 'id' | 'path' | 'origin' | 'hops' | 'steps'>;

/**
 * Partitions follow the stamp, so that the cause of a derived event can be found from its id alone.
 */
const groupOf = (id: string): string => (id.startsWith(HASHED_ID) ? id : stampOf(id.slice(1)));

function keyOf({ id, position }: StreamEvent, later: string | undefined): Key {
  return TRACES.key(groupOf(id), id, position, later);
}

/** Names the entry that a run or a call writes when it leaves a queue. */
export function ticketOf(
  name: string,
  { attempt, round = 0 }: { attempt: number; round?: number },
): string {
  return `q${attempt.toString(16).padStart(4, '0')}${sha256(`${name} ${round}`).slice(0, 16)}`;
}

/**
 * Puts what came of queued work in the place where it was queued, so that a wait that is over
 * leaves no mark.
 */
function stepsOf(entries: Map<string | undefined, Entry>): Step[] {
  const absorbed = new Set<Step>();
  const outcomeOf = (ticket: string | undefined): Step | undefined => {
    const step = ticket === undefined ? undefined : entries.get(ticket)?.steps[0];
    if (step) {
      absorbed.add(step);
    }
    return step;
  };

  const steps = [...entries.values()]
    .flatMap((entry) => entry.steps)
    .filter((step) => !(step.queued && entries.has(step.queued)));
  for (const step of steps) {
    step.calls &&= step.calls.map((call) => outcomeOf(call.queued)?.calls?.[0] ?? call);
  }
  return steps.filter((step) => !absorbed.has(step)).sort((a, b) => a.at - b.at);
}

export class Traces {
  private readonly largeRows: LargeRows;

  constructor(private readonly base: Ports & { settings: SettingsStore }) {
    this.largeRows = new LargeRows(base.store);
  }

  /** The first entry is written last of all, so it also says that the event needs no more work. */
  async has(event: StreamEvent, later?: string): Promise<boolean> {
    return (await this.base.store.get(keyOf(event, later))) !== undefined;
  }

  /** `later` names an entry that follows the first, such as a retry. */
  write(event: StreamEvent, steps: Step[], later?: string): Promise<unknown> {
    const { settings } = this.base;
    const known = settings.known();
    if (known) {
      return this.writeFor(known.engine.traceDays, event, steps, later);
    }
    return settings
      .get()
      .then(({ engine }) => this.writeFor(engine.traceDays, event, steps, later));
  }

  /** A later entry with one step. A long outage notes its first attempts and its last. */
  async writeStep(event: StreamEvent, step: Step, later: string): Promise<void> {
    const { attempt = 1, retryAt } = step.outcome === 'called' ? (step.calls?.[0] ?? step) : step;
    if (attempt <= NOTED_ATTEMPTS || retryAt === undefined) {
      await this.write(event, [step], later);
    }
  }

  writeCall(
    event: StreamEvent,
    reaction: ReactionRef,
    call: CallAttempt,
    later: string,
  ): Promise<void> {
    return this.writeStep(
      event,
      { reaction, at: this.base.clock.now(), outcome: 'called', calls: [call] },
      later,
    );
  }

  /** For an event with a `hash`, the trace of its latest write. */
  async read(id: string): Promise<Trace | undefined> {
    if (!isEventId(id)) {
      return undefined;
    }
    let position: string | undefined;
    const found: [later: string | undefined, entry: Entry][] = [];
    for await (const row of this.base.store.query(
      { ...TRACES.ofEvent(groupOf(id), id), reverse: true },
      20,
    )) {
      const [, written, ...later] = row.sk.split('#');
      position ??= written;
      if (written !== position) {
        break;
      }
      found.unshift([later.join('#') || undefined, await this.largeRows.open(row)]);
    }
    if (!position) {
      return id.startsWith(HASHED_ID) ? undefined : this.fromCause(id);
    }
    return {
      ...(found[0]?.[1] as Entry),
      creationDate: timeOf(position),
      steps: stepsOf(new Map(found)),
    };
  }

  private writeFor(
    days: number,
    event: StreamEvent,
    steps: Step[],
    later?: string,
  ): Promise<unknown> {
    const expires = this.base.clock.now() + days * DAY_MS;
    const entry: Entry = {
      id: event.id,
      path: event.path,
      origin: event.origin,
      hops: event.lineage?.hops ?? 0,
      steps,
    };
    const { pk, sk } = keyOf(event, later);
    return this.largeRows.putWithOthers({ pk, sk, expires }, entry);
  }

  /**
   * An event that nothing listens to has no row: the trace of its cause says all there is to say.
   */
  private async fromCause(id: string): Promise<Trace | undefined> {
    const position = id.slice(1);
    for (const row of await readAll(this.base.store, TRACES.ofGroup(adjacentStamp(position, -1)))) {
      const cause = await this.largeRows.open<Entry>(row);
      for (const step of cause.steps) {
        const path = step.produced?.find((output) => 'id' in output && output.id === id)?.path;
        const origin: Origin = { via: 'reaction', cause: cause.id, reaction: step.reaction.id };
        if (path) {
          return {
            id,
            path,
            origin,
            hops: cause.hops + 1,
            steps: [],
            creationDate: timeOf(position),
          };
        }
      }
    }
    return undefined;
  }
}

/** The values that a condition saw, short enough for a trace. */
export function briefValues(seen: [string, unknown][]): Record<string, unknown> {
  const brief = (value: unknown): unknown => {
    const text = JSON.stringify(value) ?? '';
    return text.length > 200 ? clip(text, 200) : (value ?? null);
  };
  return Object.fromEntries(seen.map(([name, value]) => [name, brief(value)]));
}
