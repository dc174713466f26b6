import { DAY_MS } from '../base/durations.js';
import type { StoresAndPorts } from '../engine/stores-and-ports.js';
import { stampAt } from '../store/position.js';
import type { StreamView } from '../streams/digests.js';
import { readingTime, type StreamEvent } from '../streams/event.js';
import type { Span } from '../streams/span.js';
import type { Stream } from '../streams/streams.js';
import { OutOfTime } from '../streams/summaries.js';
import { keyAfter, laterKey } from '../streams/timeline.js';

/** What one pass keeps in memory, at most twice over. */
const PASS = { readings: 10_000, length: 8 * 1024 * 1024 };

export interface Period {
  from: number;
  /** Exclusive. */
  to: number;
}

/** A place in the order of readings. */
export interface Mark {
  at: number;
  id: string;
}

export interface Reading extends Mark {
  event: StreamEvent;
}

interface Selection extends Period {
  after?: Mark;
  newestFirst?: boolean;
  wanted?(event: StreamEvent): boolean;
  /** Sizes the first pass. */
  expected?: number;
  /** By `performance.now()`. */
  deadline?: number;
}

export const overlaps = (span: Span, { from, to }: Period): boolean =>
  span.newest >= from && span.earliest < to;

/**
 * A stream's events from the sort key `from` on, less those that are due to be erased. Finding
 * those is spared if they are all outside the `period`.
 */
export async function historyOf(
  { digests, keeping, timeline, clock }: StoresAndPorts,
  stream: Stream,
  from: string,
  deadline: number,
  period: Period = { from: -Infinity, to: Infinity },
): Promise<StreamView> {
  const view = await digests.view(stream.id, from, deadline);
  const days = await keeping.shown(stream);
  const old = days === 0 ? '~' : stampAt(clock.now() - days * DAY_MS);
  const reachesOld = view.spans.some((span) => span.first < old && overlaps(span, period));
  const horizon = reachesOld ? await timeline.horizon(stream) : undefined;
  if (!horizon) {
    return view;
  }

  const floor = laterKey(view.floor, horizon < old ? keyAfter(horizon) : old);
  return { ...view, floor, spans: view.spans.filter(({ last }) => last >= floor) };
}

/** Readings in the order of their times, some thousands at a time. */
export async function* readingsIn(
  base: StoresAndPorts,
  view: StreamView,
  selection: Selection,
): AsyncIterable<Reading[]> {
  let { after, expected: size = PASS.readings } = selection;
  for (;;) {
    const most = Math.min(size, PASS.readings);
    const { readings, more } = await nextReadings(base, view, { ...selection, after }, most);
    yield readings;
    if (!more) {
      return;
    }
    after = readings.at(-1);
    size *= 10;
  }
}

/** Reads spans, those that may hold the first readings first, until no other could. */
async function nextReadings(
  { timeline }: StoresAndPorts,
  { streamId, spans, floor }: StreamView,
  selection: Selection,
  most: number,
): Promise<{ readings: Reading[]; more: boolean }> {
  const { from, to, after, wanted, deadline = Infinity } = selection;
  const sign = selection.newestFirst ? -1 : 1;
  const compare = (a: Mark, b: Mark): number =>
    sign * (a.at - b.at || Number(a.id > b.id) - Number(a.id < b.id));
  const startOf = (span: Span): number => (sign > 0 ? span.earliest : -span.newest);
  const endOf = (span: Span): number => (sign > 0 ? span.newest : -span.earliest);
  const candidates = spans
    .filter((span) => overlaps(span, selection) && (!after || endOf(span) >= sign * after.at))
    .sort((a, b) => startOf(a) - startOf(b));

  const readings: Reading[] = [];
  let length = 0;
  /** Set once readings have been left for the next pass: none after it belongs to this one. */
  let bound: Reading | undefined;
  const keepFirst = (): void => {
    readings.sort(compare);
    length = 0;
    const end = readings.findIndex(({ event }, at) => {
      length += event.elems.length;
      return at + 1 === most || length > PASS.length;
    });
    if (end >= 0) {
      readings.length = end + 1;
      bound = readings[end];
    }
  };

  for (const span of candidates) {
    if (bound && startOf(span) > sign * bound.at) {
      break;
    }
    for await (const event of timeline.between(streamId, laterKey(span.first, floor), span.last)) {
      const reading = { at: readingTime(event), id: event.id, event };
      const isInPass =
        (!after || compare(reading, after) > 0) && (!bound || compare(reading, bound) < 0);
      if (reading.at >= from && reading.at < to && isInPass && (wanted?.(event) ?? true)) {
        length += event.elems.length;
        if (readings.push(reading) > 2 * most || length > 2 * PASS.length) {
          keepFirst();
        }
      }
    }
    if (readings.length >= most) {
      keepFirst();
    }
    if (performance.now() > deadline) {
      throw new OutOfTime();
    }
  }
  return { readings: readings.sort(compare), more: bound !== undefined };
}
