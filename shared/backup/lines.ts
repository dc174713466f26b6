import { z } from 'zod';
import { parsedOrNothing } from '../base/records.js';
import type { Key, Row } from '../ports/store.js';
import { kindOf } from '../store/catalogue.js';
import { DEVICES, STREAMS } from '../store/rows/config.js';
import { EVENTS, HASHED_EVENTS } from '../store/rows/events.js';
import { LAYOUT } from '../store/rows/host.js';
import { decodeEvent, type StreamEvent } from '../streams/event.js';

const row = z.object({
  pk: z.string().min(1).max(1024),
  sk: z.string().min(1).max(900),
  data: z.string(),
  rev: z.string().optional(),
  expires: z.number().optional(),
});

const counters = z.record(z.string(), z.number());
const storedStream = z.object({ value: z.object({ id: z.string() }) });
const storedDevice = z.object({
  value: z.object({ id: z.string(), name: z.string(), tags: z.looseObject({}).optional() }),
});

/** An import looks into these kinds of row, and must not stop halfway at a damaged one. */
function isReadable(one: Row): boolean {
  const kind = kindOf(one);
  const fits = (schema: z.ZodType): boolean => schema.safeParse(parsedOrNothing(one.data)).success;
  if (kind === DEVICES) {
    return fits(storedDevice);
  }
  if (kind === STREAMS) {
    return fits(storedStream);
  }
  return kind?.export !== 'counter' || fits(counters);
}

/** One line of an export. The first is the head, and the last says how many came between. */
export const lineSchema = z.union([
  z.object({
    tidegate: z.literal('export'),
    format: z.number(),
    keys: z.array(z.base64().length(44)),
    /** Absent from the exports of 0.1.0, whose rows were read while they changed. */
    consistent: z.boolean().optional(),
  }),
  z.object({ row: row.refine(isReadable, 'its data is damaged') }),
  /** An event whose reactions had not run yet. */
  z.object({ pending: z.string() }),
  z.object({ file: z.string(), offset: z.number().int().min(0), base64: z.base64() }),
]);

export type ExportLine = z.output<typeof lineSchema>;

/** `pk` stays first, because the command of 0.1.0 knows a timer by the start of its line. */
export function rowLine({ pk, sk, data, rev, expires }: Row): ExportLine {
  return { row: { pk, sk, data, rev, expires } };
}

export const isCarried = (key: Key): boolean => kindOf(key)?.export !== 'omit';

/** Whether it starts to run as soon as it is imported. */
export function isWork(line: ExportLine): boolean {
  return 'pending' in line || ('row' in line && kindOf(line.row)?.export === 'work');
}

/** The layout says in which partition a marker belongs, so it is imported before any. */
export function isLayout(line: ExportLine): boolean {
  return 'row' in line && kindOf(line.row) === LAYOUT;
}

/** Nothing for a record that is no event. Such a record is carried, but never looked into. */
export function readableEvent(encoded: string): StreamEvent | undefined {
  try {
    const event = decodeEvent(encoded);
    return typeof event.id === 'string' && typeof event.position === 'string' ? event : undefined;
  } catch {
    return undefined;
  }
}

/** The event that a row holds, if it holds one. */
export function eventIn(one: Row): StreamEvent | undefined {
  const kind = kindOf(one);
  const holdsEvent = kind === HASHED_EVENTS || (kind === EVENTS && one.data !== '');
  return holdsEvent ? readableEvent(one.data) : undefined;
}

/** The row that lists an event with a `hash` in its stream. */
export function markerLine({ streamId, id, position }: StreamEvent): ExportLine {
  return rowLine({ ...EVENTS.markerKey(streamId, id, position), data: '' });
}
