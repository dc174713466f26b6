import type { Rights } from '../access/rights.js';
import { DAY_MS } from '../base/durations.js';
import { LIMITS } from '../base/limits.js';
import { allFinished } from '../base/pace.js';
import type { Core } from '../core.js';
import type { Trace } from '../engine/traces.js';
import { timeOf } from '../store/position.js';
import { normalPath } from '../streams/paths.js';
import type { Stream } from '../streams/streams.js';
import { HASHED_ID, isEventId } from '../streams/timeline.js';

const WIDTH = 100;

/**
 * What is still known of an event that history has kept for longer than its trace. Only the trace
 * named its stream, so without a `path` the company's streams are asked in turn.
 */
export async function untracedEvent(
  core: Core,
  rights: Rights,
  id: string,
  path: string | undefined,
): Promise<(Trace & { untraced: string }) | undefined> {
  const { settings, clock, keeping, timeline } = core;
  const { traceDays } = (await settings.get()).engine;
  const creationDate = isEventId(id) && !id.startsWith(HASHED_ID) ? timeOf(id.slice(1)) : Infinity;
  const age = (clock.now() - creationDate) / DAY_MS;
  if (age < traceDays) {
    return undefined;
  }

  const lookIn = async (stream: Stream): ReturnType<typeof timeline.get> => {
    const mayHold =
      age <= (await keeping.shown(stream)) && (await rights.may('eventRead', stream.path));
    return mayHold ? timeline.get(stream.id, id) : undefined;
  };
  for await (const streams of candidates(core, rights.company, path)) {
    const event = (await allFinished(streams.map(lookIn))).find(Boolean);
    if (event) {
      const untraced = `what its reactions did is no longer known: it is over ${traceDays} days old`;
      const hops = event.lineage?.hops ?? 0;
      return {
        id,
        path: event.path,
        creationDate,
        origin: event.origin,
        hops,
        steps: [],
        untraced,
      };
    }
  }
  return undefined;
}

async function* candidates(
  { streams }: Core,
  company: string,
  path: string | undefined,
): AsyncIterable<Stream[]> {
  if (path) {
    const stream = await streams.at(normalPath(path));
    yield stream ? [stream] : [];
    return;
  }

  const batch: Stream[] = [];
  let left: number = LIMITS.streamsSearched;
  for await (const { value } of streams.entries(company)) {
    if (batch.push(value) === WIDTH) {
      yield batch.splice(0);
    }
    if (--left === 0) {
      break;
    }
  }
  yield batch;
}
