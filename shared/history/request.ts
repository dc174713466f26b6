import { z } from 'zod';
import { LIMITS } from '../base/limits.js';
import { Refusal } from '../base/refusal.js';
import { flag, textReadBy, wholeNumber } from '../config/fields.js';
import { accept } from '../config/validation.js';
import { normalSource, parseSource, type Source } from '../streams/source.js';
import { readCursor } from '../wire/cursor.js';
import { Calendar, readStep } from './calendar.js';
import type { HistoryQuery } from './rows.js';
import { readStatistics, type Statistic } from './statistics.js';

const checkedBy = (read: (text: string) => unknown): z.ZodType<string> =>
  textReadBy((text) => {
    read(text);
    return text;
  });

const time = checkedBy((text) => new Calendar('UTC').read(text));

export const latestSchema = z.object({
  source: textReadBy(normalSource).describe('A path, or a tag path such as @kind=fridge/:default.'),
  limit: wholeNumber(1, LIMITS.pageSize)
    .optional()
    .describe('Asks for a page of at most so many. X-Tidegate-Next says if there are more.'),
  after: z.string().max(1000).optional().describe('The X-Tidegate-Next of the page before.'),
  company: z.string().optional(),
});

export const historySchema = latestSchema.extend({
  fields: z.string().optional().describe('Dotted paths in elems, with commas. Default: all.'),
  from: time.optional().describe('ISO 8601 or milliseconds.'),
  to: time.optional().describe('Likewise; readings at this very time are left out.'),
  step: checkedBy(readStep).optional().describe('Such as 15m, 1h, 1d, 1w or 1mo.'),
  statistics: checkedBy(readStatistics)
    .optional()
    .describe('Of each step, with commas: count, min, mean, max, sum. Default: all but sum.'),
  timeZone: checkedBy((name) => new Calendar(name))
    .optional()
    .describe('For steps, CSV times, and times without an offset. Default: UTC.'),
  format: z.enum(['json', 'csv']).default('json'),
  former: flag.default(false).describe('Includes what earlier devices of the same name sent.'),
});

const cursorSchema = z.object({
  /** The place of the last stream that is done. */
  done: z.string().optional(),
  /** The stream that follows it, if that is partly done, and its last row. */
  within: z.object({ place: z.string(), at: z.number(), id: z.string() }).optional(),
});

export type Cursor = z.output<typeof cursorSchema>;

const NOT_A_CURSOR = 'after: expected the X-Tidegate-Next of the page before';

export interface LatestRequest {
  source: Source;
  /** Set if the reply is a page. */
  limit?: number;
  cursor: Cursor;
}

export interface HistoryRequest extends LatestRequest, HistoryQuery {
  calendar: Calendar;
  statistics: Statistic[];
  csv: boolean;
  former: boolean;
}

/** These replies have no place for a warning, so a parameter that is not known is refused. */
function read<T>(schema: z.ZodType<T>, parameters: Record<string, string>): T {
  const unknown: string[] = [];
  const given = Object.entries(parameters).filter(([, value]) => value !== '');
  const fields = accept(schema, Object.fromEntries(given), unknown);
  if (unknown.length > 0) {
    throw new Refusal(
      400,
      unknown.map((note) => note.replace('; it is ignored', '')),
    );
  }
  return fields;
}

function pagingOf({ source, limit, after }: z.output<typeof latestSchema>): LatestRequest {
  const usual = after === undefined ? undefined : LIMITS.pageSize;
  const cursor = after ? readCursor(after, cursorSchema, NOT_A_CURSOR) : {};
  return { source: parseSource(source), limit: limit ?? usual, cursor };
}

export function readLatestRequest(parameters: Record<string, string>): LatestRequest {
  return pagingOf(read(latestSchema, parameters));
}

export function readHistoryRequest(parameters: Record<string, string>): HistoryRequest {
  const given = read(historySchema, parameters);
  const calendar = new Calendar(given.timeZone ?? 'UTC');
  const from = given.from === undefined ? -Infinity : calendar.read(given.from);
  const to = given.to === undefined ? Infinity : calendar.read(given.to);
  if (to < from) {
    throw new Refusal(400, 'to: is before from');
  }
  if (given.statistics !== undefined && given.step === undefined) {
    throw new Refusal(400, 'statistics: give a step too, such as 1d');
  }

  const names = given.fields?.split(',').map((name) => name.trim());
  const fields = names && [...new Set(names.filter(Boolean))];
  if (fields && (fields.length === 0 || fields.length > LIMITS.historyFields)) {
    throw new Refusal(400, `fields: expected from 1 to ${LIMITS.historyFields} names`);
  }
  return {
    ...pagingOf(given),
    from,
    to,
    fields,
    calendar,
    startOf: given.step === undefined ? undefined : calendar.starts(readStep(given.step)),
    statistics: readStatistics(given.statistics),
    csv: given.format === 'csv',
    former: given.former,
  };
}
