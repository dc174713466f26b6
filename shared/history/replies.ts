import type { Rights } from '../access/rights.js';
import { LIMITS } from '../base/limits.js';
import { Refusal } from '../base/refusal.js';
import type { StoresAndPorts } from '../engine/stores-and-ports.js';
import { streamId } from '../streams/paths.js';
import { writeCursor } from '../wire/cursor.js';
import { CsvFormat, type Format, JsonFormat } from './formats.js';
import { latestOf } from './latest.js';
import type { Cursor, HistoryRequest, LatestRequest } from './request.js';
import { type HistoryRow, isAmong, readingRows, stepRows, viewOf } from './rows.js';
import { opened, type Subject, subjectsOf } from './sources.js';

/** Streams that are read together. */
const WIDTH = { latest: 50, history: 8 };
/** A page ends after this long, well before the request's time does. */
const PAGE_MS = LIMITS.historyMs / 4;

export interface Page {
  text: string;
  /** The cursor of the next page, unless this is the last. */
  next?: string;
}

type Batches = AsyncIterable<HistoryRow[]> | HistoryRow[][];

/** What is left of a reply. A page ends when it is full; a whole reply is then refused. */
class Room {
  readonly deadline = performance.now() + LIMITS.historyMs;
  private readonly pageEnd = performance.now() + PAGE_MS;
  private count = 0;
  private bytes = 0;

  constructor(
    private readonly limit: number | undefined,
    private readonly replyBytes: number,
  ) {}

  get isFull(): boolean {
    if (this.limit === undefined) {
      return false;
    }
    return this.count >= this.limit || this.bytes >= LIMITS.historyPageBytes;
  }

  get isLate(): boolean {
    return this.limit !== undefined && performance.now() > this.pageEnd;
  }

  use(bytes: number): void {
    this.count++;
    this.bytes += bytes;
    if (this.bytes > this.replyBytes) {
      const advice = 'ask for less, or for pages with limit=, as `tidegate history` does';
      throw new Refusal(413, `the reply would pass ${this.replyBytes} bytes: ${advice}`);
    }
  }
}

/** Answers one caller's requests for latest values and history. */
export class HistoryReplies {
  constructor(
    private readonly base: StoresAndPorts,
    private readonly rights: Rights,
    private readonly replyBytes: number = LIMITS.historyReplyBytes,
  ) {}

  async latest({ source, limit, cursor }: LatestRequest): Promise<Page> {
    const room = new Room(limit, this.replyBytes);
    const subjects = subjectsOf(this.base, this.rights, source, { after: cursor.done });
    const entries = opened(
      subjects,
      Math.min(WIDTH.latest, (limit ?? Infinity) + 1),
      async (subject) => ({
        subject,
        text: await latestOf(this.base, subject, room.deadline),
      }),
    );

    const texts: string[] = [];
    let done: string | undefined;
    let next: string | undefined;
    for await (const { subject, text } of entries) {
      if (done !== undefined && (room.isFull || room.isLate)) {
        next = writeCursor({ done });
        break;
      }
      if (text) {
        room.use(Buffer.byteLength(text) + 1);
        texts.push(text);
      }
      done = subject.place;
    }
    return { text: `[${texts.join(',')}]`, next };
  }

  async formatFor(request: HistoryRequest): Promise<Format> {
    if (!request.csv) {
      return new JsonFormat(request.statistics);
    }
    const statistics = request.startOf ? request.statistics : undefined;
    return new CsvFormat(await this.columnsFor(request), statistics, request.calendar);
  }

  /** The whole reply, or a page of it if the request has a limit. */
  async history(request: HistoryRequest, format: Format): Promise<Page> {
    const room = new Room(request.limit, this.replyBytes);
    let reached: Cursor = request.cursor;
    const page = (): Page => ({ text: format.take(), next: writeCursor(reached) });

    for await (const { subject, batches } of this.streamsOf(request, room.deadline)) {
      if (reached !== request.cursor && room.isLate) {
        return page();
      }
      for await (const rows of batches) {
        for (const row of rows) {
          if (room.isFull) {
            return page();
          }
          room.use(format.add(subject, row));
          reached = {
            done: reached.done,
            within: { place: subject.place, at: row.at, id: row.id },
          };
        }
        if (reached !== request.cursor && room.isLate) {
          return page();
        }
      }
      reached = { done: subject.place };
    }
    return { text: format.take() };
  }

  /** The whole reply, a piece at a time. It has no bound, as it is never held. */
  async *pieces(request: HistoryRequest, format: Format): AsyncGenerator<string> {
    for await (const { subject, batches } of this.streamsOf(request, Infinity)) {
      for await (const rows of batches) {
        for (const row of rows) {
          format.add(subject, row);
        }
        yield format.take();
      }
    }
    yield format.take();
  }

  private streamsOf(
    request: HistoryRequest,
    deadline: number,
  ): AsyncIterable<{ subject: Subject; batches: Batches }> {
    const { base } = this;
    const { source, cursor, former, startOf } = request;
    const batchesOf = async (subject: Subject): Promise<Batches> => {
      const view = await viewOf(base, subject, request, deadline);
      if (!view) {
        return [];
      }
      const after = cursor.within?.place === subject.place ? cursor.within : undefined;
      if (startOf) {
        return [await stepRows(base, view, { ...request, startOf }, { after, deadline })];
      }
      return readingRows(base, view, request, { after, deadline });
    };

    const subjects = subjectsOf(base, this.rights, source, { after: cursor.done, former });
    return opened(subjects, WIDTH.history, async (subject) => ({
      subject,
      batches: await batchesOf(subject),
    }));
  }

  /** A header comes before any row, so it names the fields that have latest values. */
  private async columnsFor({ source, fields, former }: HistoryRequest): Promise<string[]> {
    const deadline = performance.now() + LIMITS.historyMs;
    const subjects = subjectsOf(this.base, this.rights, source, { former });
    const named = opened(subjects, WIDTH.latest, (subject) =>
      this.fieldsOf(subject, former, deadline),
    );

    const known = new Set<string>();
    let isWhole = true;
    for await (const { names, truncated } of named) {
      isWhole &&= !truncated;
      for (const field of names.filter((name) => isAmong(name, fields))) {
        known.add(field);
      }
      if (known.size > LIMITS.historyFields || (!isWhole && !fields)) {
        throw new Refusal(
          413,
          `there are more than ${LIMITS.historyFields} fields: name some with fields=`,
        );
      }
    }

    const sorted = [...known].sort();
    const columnsOf = (name: string): string[] => {
      const inside = sorted.filter((field) => isAmong(field, [name]));
      return inside.length > 0 ? inside : [name];
    };
    return fields ? [...new Set(fields.flatMap(columnsOf))] : sorted;
  }

  private async fieldsOf(
    { path, since }: Subject,
    former: boolean,
    deadline: number,
  ): Promise<{ names: string[]; truncated: boolean }> {
    const { digests, summaries } = this.base;
    const view = await digests.view(streamId(path), since, deadline);
    const names = new Set(view.latest.keys());
    // The latest values have forgotten what only an earlier device sent.
    for (const span of former ? view.spans : []) {
      const { latest } = await summaries.of(view.streamId, span, view.floor, deadline);
      for (const name of latest.keys()) {
        names.add(name);
      }
    }
    return { names: [...names], truncated: view.truncated };
  }
}
