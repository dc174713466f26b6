import { sha256 } from '../base/ids.js';
import { allFinished, type Soon } from '../base/pace.js';
import { Queues } from '../queues/queues.js';
import { adjacentStamp, timeOf } from '../store/position.js';
import { decodeEvent, encodeEvent, eventValue, type StreamEvent } from '../streams/event.js';
import { companyOf } from '../streams/paths.js';
import type { Stream } from '../streams/streams.js';
import type { Job } from '../timers/timers.js';
import { Deliveries } from './deliveries.js';
import { DueWork } from './due-work.js';
import { followUp } from './effects.js';
import { ExactState } from './exact-state.js';
import { Health } from './health.js';
import { Outputs } from './outputs.js';
import type { Reaction, ReactionSource, Service } from './reaction.js';
import type { StoredRun } from './reaction-run.js';
import { Replays } from './replays.js';
import { Retention } from './retention.js';
import { filteredStep, Runner } from './runner.js';
import { Schedules } from './schedules.js';
import { Sources } from './sources.js';
import type { StoresAndPorts } from './stores-and-ports.js';
import type { Step } from './traces.js';
import { WaitingWork } from './waiting-work.js';

/** An event, and what is looked up for it before its runs start. */
interface Prepared {
  event: StreamEvent;
  reactions: Reaction[];
  stream: Stream | undefined;
}

/** Nothing for an event that is done already. */
type Preparation = Prepared | undefined | { error: unknown };

/** Takes stored events to their reactions. */
export class Engine {
  readonly sources: Sources;
  readonly retention: Retention;
  readonly schedules: Schedules;
  readonly replays: Replays;
  readonly queues: Queues;
  readonly due: DueWork;
  private readonly processing: Job<string>;
  private readonly runner: Runner;
  /** Resolves once the latest batch has started its runs. */
  private lastBatch: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly base: StoresAndPorts,
    reactionSources: ReactionSource[],
    services: Record<string, Service> = {},
  ) {
    const sources = new Sources(reactionSources, base.cache);
    const retention = new Retention(base);
    const outputs = new Outputs(base, retention, sources);
    const state = new ExactState(base, outputs);
    const waiting = new WaitingWork(base, sources, () => ({ runner, deliveries }));
    const queues = new Queues(base, waiting);
    const later = base.timers.define<StoredRun>('react', (run, firing) =>
      waiting.fromTimer(run, firing),
    );
    const deliveries: Deliveries = new Deliveries(base, {
      sources,
      queues,
      state,
      services: new Map(Object.entries(services)),
      answered: (...answer) => followUp(later, ...answer),
    });
    const health = new Health(base, sources);
    const runner: Runner = new Runner(base, { health, outputs, state, queues, deliveries, later });

    this.sources = sources;
    this.retention = retention;
    this.queues = queues;
    this.runner = runner;
    this.due = new DueWork(base, queues.drains);
    this.schedules = new Schedules(base, reactionSources);
    this.replays = new Replays(base, { sources, runner, deliveries });
    this.processing = base.timers.define('process', async (encoded) => {
      await allFinished(this.processBatch([encoded], { again: true }));
    });
  }

  /** For a stored event that the feed may never bring, or cannot get rid of. */
  processLater(encoded: string): Promise<void> {
    return this.processing.at(0, sha256(encoded), encoded);
  }

  /**
   * Gives a promise for each encoded event, which resolves once every outcome is durable. If it
   * rejects, the event must be delivered again. With `again`, events that are done are passed over.
   * Runs start in the order of the batches and of their events.
   */
  processBatch(encoded: string[], { again }: { again: boolean }): Promise<void>[] {
    const preparations: Preparation[] = [];
    const waits = [this.lastBatch];
    for (const [at, data] of encoded.entries()) {
      const preparation = this.prepare(data, again);
      if (preparation instanceof Promise) {
        preparations.push(undefined);
        waits.push(preparation.then((late) => (preparations[at] = late)));
      } else {
        preparations.push(preparation);
      }
    }

    const ready = Promise.all(waits).then(() => undefined);
    this.lastBatch = ready;
    return encoded.map((_, at) => this.reactOnce(ready, preparations, at));
  }

  async process(event: StreamEvent): Promise<void> {
    await allFinished(this.processBatch([encodeEvent(event)], { again: false }));
  }

  /** It neither throws nor rejects, because one event's fault is not its batch's. */
  private prepare(data: string, again: boolean): Soon<Preparation> {
    const failed = (error: unknown): Preparation => ({ error });
    try {
      const event = decodeEvent(data);
      const prepared = again ? this.lookUpUnlessDone(event) : this.lookUp(event);
      return prepared instanceof Promise ? prepared.catch(failed) : prepared;
    } catch (error) {
      return failed(error);
    }
  }

  private async lookUpUnlessDone(event: StreamEvent): Promise<Prepared | undefined> {
    return (await this.base.traces.has(event)) ? undefined : this.lookUp(event);
  }

  private lookUp(event: StreamEvent): Soon<Prepared> {
    const { streams } = this.base;
    const company = companyOf(event.path);
    const reactions = this.sources.listeningTo(event.path, event);
    const stream = streams.known(company, event.streamId);
    if (stream && !(reactions instanceof Promise)) {
      return { event, reactions, stream };
    }

    const load = async (): Promise<Prepared> => ({
      event,
      reactions: await reactions,
      stream: await streams.get(company, event.streamId),
    });
    return load();
  }

  private async reactOnce(ready: Promise<void>, all: Preparation[], at: number): Promise<void> {
    await ready;
    const preparation = all[at];
    if (!preparation) {
      return;
    }
    if ('error' in preparation) {
      throw preparation.error;
    }

    const { event, reactions, stream } = preparation;
    const { clock, traces, metrics } = this.base;
    const now = clock.now();
    const steps: Step[] = [];
    const matched: Reaction[] = [];
    const subject = reactions.some((reaction) => reaction.filter) ? eventValue(event) : undefined;
    for (const reaction of reactions) {
      const filtered = filteredStep(reaction, subject, now);
      if (filtered) {
        steps.push(filtered);
      } else {
        matched.push(reaction);
      }
    }

    if (matched.length > 0) {
      const stamp = adjacentStamp(event.position, 1);
      const runs = matched.map((reaction) => {
        const name = `${event.streamId} ${event.position} ${reaction.ref.id}`;
        return this.runner.run({
          reaction,
          event,
          name,
          stamp,
          siblings: matched.length,
          attempt: 1,
          deferred: false,
          urgent: !clock.still,
        });
      });
      if (runs.length === 1) {
        steps.push(await (runs[0] as Promise<Step>));
      } else {
        steps.push(...(await allFinished(runs)));
      }
    }

    const trimming = stream && this.retention.afterWrite(stream, event.position);
    if (trimming) {
      await trimming;
    }
    // Last of all, because the trace is also the sign that the event is done.
    await traces.write(event, steps);
    metrics?.count('events');
    metrics?.lag(clock.now() - timeOf(event.position));
  }
}
