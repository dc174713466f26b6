import { DAY_MS } from '../base/durations.js';
import { randomHex } from '../base/ids.js';
import { timeOf } from '../store/position.js';
import type { JsonText } from '../wire/json-text.js';
import { readingTime, type StreamEvent, sortKeyOf } from './event.js';
import { eachField, fieldTexts } from './fields.js';

/** A span is full at so many events, or characters of `elems`. */
const FULL = { count: 1000, length: 128 * 1024 };
/** A longer latest value is left in its event, and read from there. */
const INLINE_LENGTH = 100;

/** Events that follow each other in a stream. */
export interface Span {
  /** It stays while events are only added at the end. */
  id: string;
  /** Sort keys. */
  first: string;
  last: string;
  count: number;
  length: number;
  /** Reading times. */
  earliest: number;
  newest: number;
}

/** A field's newest value, and the sort key of its event. */
export type Latest = [at: number, key: string, text?: JsonText];

export interface Summary {
  /** For each field that holds numbers: a time, its value, the next time, and so on. */
  columns: Map<string, number[]>;
  latest: Map<string, Latest>;
}

export interface Part {
  span: Span;
  summary: Summary;
}

type Size = Pick<Span, 'count' | 'length'>;

export const isFull = ({ count, length }: Size): boolean =>
  count >= FULL.count || length >= FULL.length;

export function joinSpans(older: Span, newer: Span): Span {
  return {
    ...older,
    last: newer.last,
    count: older.count + newer.count,
    length: older.length + newer.length,
    earliest: Math.min(older.earliest, newer.earliest),
    newest: Math.max(older.newest, newer.newest),
  };
}

/** Of two readings with the same time, the one that arrived later wins. */
export function mergeLatest(into: Map<string, Latest>, from: Map<string, Latest>): void {
  for (const [field, entry] of from) {
    const held = into.get(field);
    if (!held || entry[0] > held[0] || (entry[0] === held[0] && entry[1] >= held[1])) {
      into.set(field, entry);
    }
  }
}

export function mergeSummary(into: Summary, from: Summary): void {
  mergeLatest(into.latest, from.latest);
  for (const [field, pairs] of from.columns) {
    const column = into.columns.get(field) ?? [];
    into.columns.set(field, column);
    for (const number of pairs) {
      column.push(number);
    }
  }
}

class PartBuilder {
  readonly span: Span;
  private readonly columns = new Map<string, number[]>();
  private readonly newest = new Map<string, { at: number; event: StreamEvent }>();

  constructor(first: string) {
    const empty = { count: 0, length: 0, earliest: Infinity, newest: -Infinity };
    this.span = { id: randomHex(4), first, last: first, ...empty };
  }

  add(event: StreamEvent): void {
    const { span, columns, newest } = this;
    const at = readingTime(event);
    const arrival = timeOf(event.position);
    // One reading from a clock that is years ahead must not stay the latest for good.
    const candidate = { at: at > arrival + DAY_MS ? arrival : at, event };

    span.last = sortKeyOf(event);
    span.count++;
    span.length += event.elems.length;
    span.earliest = Math.min(span.earliest, candidate.at);
    span.newest = Math.max(span.newest, at);

    eachField(JSON.parse(event.elems), (field, value) => {
      if (candidate.at >= (newest.get(field)?.at ?? -Infinity)) {
        newest.set(field, candidate);
      }
      if (typeof value !== 'number' || !Number.isFinite(value)) {
        return;
      }
      const column = columns.get(field);
      if (column) {
        column.push(at, value);
      } else {
        columns.set(field, [at, value]);
      }
    });
  }

  finish(): Part {
    const texts = new Map<StreamEvent, Map<string, JsonText>>();
    const latest = new Map<string, Latest>();
    for (const [field, { at, event }] of this.newest) {
      const ofEvent = texts.get(event) ?? fieldTexts(event.elems);
      texts.set(event, ofEvent);
      const text = ofEvent.get(field) ?? 'null';
      const key = sortKeyOf(event);
      latest.set(field, text.length > INLINE_LENGTH ? [at, key] : [at, key, text]);
    }
    return { span: this.span, summary: { columns: this.columns, latest } };
  }
}

interface Cuts {
  /** The span that the first part will be joined to, and has to fill. */
  after?: Size;
  /** No part has events on both sides of this sort key. */
  at?: string;
}

/** Cuts events, which come in their stream's order, into spans. */
export async function* partsOf(
  events: AsyncIterable<StreamEvent>,
  { after, at = '' }: Cuts = {},
): AsyncIterable<Part> {
  let builder: PartBuilder | undefined;
  let filled = { count: after?.count ?? 0, length: after?.length ?? 0 };

  for await (const event of events) {
    if (builder && builder.span.last <= at && event.position > at) {
      yield builder.finish();
      builder = undefined;
    }
    builder ??= new PartBuilder(sortKeyOf(event));
    builder.add(event);

    filled.count++;
    filled.length += event.elems.length;
    if (isFull(filled)) {
      yield builder.finish();
      builder = undefined;
      filled = { count: 0, length: 0 };
    }
  }
  if (builder) {
    yield builder.finish();
  }
}
