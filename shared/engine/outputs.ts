import { SYSTEM_IDENTITY } from '../base/ids.js';
import { allFinished, type Soon } from '../base/pace.js';
import { Refusal } from '../base/refusal.js';
import { adjacentStamp, derivedPosition, type Position, timeOf } from '../store/position.js';
import { type Draft, readingTime, type StreamEvent } from '../streams/event.js';
import { companyOf, outsideCompany } from '../streams/paths.js';
import type { Provenance } from '../streams/writer.js';
import { makeDeviceStream } from './device-streams.js';
import { type Descent, descend } from './loops.js';
import type { ReactionRun } from './reaction-run.js';
import type { Retention } from './retention.js';
import type { Sources } from './sources.js';
import type { StoresAndPorts } from './stores-and-ports.js';
import type { Produced } from './traces.js';

/** An event that is ready to be stored. It is JSON, and storing it again adds nothing. */
export interface Output {
  path: string;
  draft: Draft;
  provenance: Provenance;
  position: Position;
  feed: boolean;
}

interface Wanted {
  path: string;
  draft: Draft;
}

/** By path, whether anything listens there. */
type Heard = Map<string, boolean>;

type Planned = Output[] | { loop: string } | { critical: string };

/**
 * An output that names no time of its own has its cause's reading time, however late it is made.
 * A schedule's tick is no reading, so what follows from one is as new as it is.
 */
function timedLike(cause: StreamEvent, draft: Draft, stamp: string): Draft {
  if (draft.generatedDate !== undefined || cause.origin.via === 'timer') {
    return draft;
  }
  const generatedDate = readingTime(cause);
  return generatedDate === timeOf(stamp) ? draft : { ...draft, generatedDate };
}

function placed(run: ReactionRun, events: Wanted[], heard: Heard, lineage: Descent): Planned {
  if ('loop' in lineage) {
    return lineage;
  }

  const { event: cause } = run;
  // A replay's events are new to their streams, but its values are as old as their cause.
  const { replayed } = lineage;
  if (replayed !== undefined || run.round !== undefined) {
    lineage.replayed = adjacentStamp(replayed ?? cause.position, 1);
  }
  const origin = { via: 'reaction', cause: cause.id, reaction: run.reaction.ref.id } as const;
  const provenance = { creatorId: SYSTEM_IDENTITY, origin, lineage };

  return events.map(({ path, draft: given }, index) => {
    const hashed = given.hash !== undefined;
    const stamp = hashed ? (lineage.replayed ?? run.stamp) : run.stamp;
    const draft = timedLike(cause, given, stamp);
    // An event that nothing listens to skips the feed, provided that its trace can be found
    // through its cause's.
    const feed = heard.get(path) || run.deferred || hashed || cause.hash !== undefined;
    return { path, draft, provenance, position: derivedPosition(stamp, run.name, index), feed };
  });
}

/**
 * Stores the events that a run made: all of them, or none if one has nowhere to go or they would
 * feed a loop.
 */
export class Outputs {
  constructor(
    private readonly base: StoresAndPorts,
    private readonly retention: Retention,
    private readonly sources: Sources,
  ) {}

  plan(run: ReactionRun, events: Wanted[]): Soon<Planned> {
    const heard = this.knownTargets(run.event, events);
    if (!heard) {
      return this.planAfterLookUp(run, events);
    }
    const descent = descend(this.base, run.event, run.siblings, events.length);
    if (descent instanceof Promise) {
      return descent.then((counted) => placed(run, events, heard, counted));
    }
    return placed(run, events, heard, descent);
  }

  store(outputs: Output[]): Promise<Produced[]> {
    return allFinished(outputs.map((output) => this.storeOne(output)));
  }

  /** Nothing unless every stream is known to be there, and to be the company's. */
  private knownTargets(cause: StreamEvent, events: Wanted[]): Heard | undefined {
    const heard: Heard = new Map();
    for (const { path } of events) {
      const isFit = !outsideCompany(path, companyOf(cause.path)) && this.base.streams.knownAt(path);
      const listeners = isFit ? this.sources.knownOn(path) : undefined;
      if (!listeners) {
        return undefined;
      }
      heard.set(path, listeners.length > 0);
    }
    return heard;
  }

  private async planAfterLookUp(run: ReactionRun, events: Wanted[]): Promise<Planned> {
    const { event: cause } = run;
    const heard: Heard = new Map();
    for (const { path } of events) {
      if (heard.has(path)) {
        continue;
      }
      const outside = outsideCompany(path, companyOf(cause.path));
      if (outside) {
        return { critical: outside };
      }
      if (!(await this.base.streams.at(path))) {
        const refusal = await makeDeviceStream(this.base, cause.path, path);
        if (refusal) {
          return { critical: refusal };
        }
      }
      heard.set(path, (await this.sources.listeningTo(path)).length > 0);
    }

    return placed(run, events, heard, await descend(this.base, cause, run.siblings, events.length));
  }

  private async storeOne({ path, draft, provenance, position, feed }: Output): Promise<Produced> {
    const { streams } = this.base;
    const stream = streams.knownAt(path) ?? (await streams.at(path));
    if (!stream) {
      return { path, declined: 'the stream has been deleted' };
    }

    try {
      const event = await this.base.writer.appendOnce(stream, draft, provenance, position, feed);
      if ('declined' in event) {
        return { path, declined: event.declined };
      }
      const trimming = !feed && this.retention.afterWrite(stream, position);
      if (trimming) {
        await trimming;
      }
      return { path, id: event.id };
    } catch (error) {
      if (error instanceof Refusal) {
        return { path, declined: error.message };
      }
      throw error;
    }
  }
}
