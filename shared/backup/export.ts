import { z } from 'zod';
import { randomHex } from '../base/ids.js';
import { LIMITS } from '../base/limits.js';
import { Refusal } from '../base/refusal.js';
import { FORMAT_VERSION } from '../config/format.js';
import type { Core } from '../core.js';
import type { Files } from '../ports/host.js';
import { readCursor, writeCursor } from '../wire/cursor.js';
import type { ExportLine } from './lines.js';
import {
  type ExportSource,
  type Piece,
  type Place,
  placeSchema,
  type RunningExport,
} from './source.js';

/** With one more piece, a page still stays within what a Lambda function can do and return. */
const PAGE = { bytes: 1024 * 1024, ms: 10_000 };
const FILE_PART_BYTES = 1024 * 1024;
/** An offset beyond any file's end. */
const FILE_DONE = Number.MAX_SAFE_INTEGER;
/**
 * The cursor that follows the head. Nothing is held until it is used, so that a look at the first
 * page costs the server nothing.
 */
const BEGIN = 'begin';
const NOT_A_CURSOR = 'cursor: expected the `next` of the page before';

const cursorSchema = z.object({
  running: z.object({ id: z.string().regex(/^[0-9a-f]{16}$/), began: z.number() }),
  stage: z.number().int().min(0),
  place: placeSchema,
});

type Cursor = z.output<typeof cursorSchema>;

export interface ExportPage {
  lines: ExportLine[];
  /** The cursor of the next page, unless this is the last. */
  next?: string;
}

export async function exportPage(
  core: Core,
  source: ExportSource,
  given: string | undefined,
): Promise<ExportPage> {
  if (!given) {
    const keys = await core.vault.exportKeys();
    const head = { tidegate: 'export', format: FORMAT_VERSION, keys, consistent: true } as const;
    return { lines: [head], next: BEGIN };
  }

  const cursor =
    given === BEGIN ? await begin(core, source) : readCursor(given, cursorSchema, NOT_A_CURSOR);
  const { running } = cursor;
  if (core.clock.now() - running.began > LIMITS.exportMs) {
    await source.end(running);
    throw new Refusal(409, `an export may take ${LIMITS.exportMs / 3_600_000} hours at most`);
  }

  const { lines, next } = await readPage(core.files, source, cursor);
  // After the read, which counts only if the export had not lapsed by its end.
  await source.renew(running);
  if (!next) {
    await source.end(running);
  }
  return { lines, next: next && writeCursor(next) };
}

async function begin(core: Core, source: ExportSource): Promise<Cursor> {
  const running: RunningExport = { id: randomHex(8), began: core.clock.now() };
  await source.begin(running);
  return { running, stage: 0, place: {} };
}

async function readPage(
  files: Files,
  source: ExportSource,
  cursor: Cursor,
): Promise<{ lines: ExportLine[]; next?: Cursor }> {
  // Files are outside the store. They come first, to be as close as they can to its moment.
  const stages = [(from: Place) => filePieces(files, from), ...source.stages];
  // It would otherwise pass for the export's end.
  if (cursor.stage >= stages.length) {
    throw new Refusal(400, NOT_A_CURSOR);
  }

  const { running } = cursor;
  const deadline = performance.now() + PAGE.ms;
  const lines: ExportLine[] = [];
  let bytes = 0;

  for (const [stage, read] of [...stages.entries()].slice(cursor.stage)) {
    for await (const piece of read(stage === cursor.stage ? cursor.place : {}, running)) {
      lines.push(...piece.lines);
      bytes += Buffer.byteLength(JSON.stringify(piece.lines));
      if (bytes > PAGE.bytes || performance.now() > deadline) {
        return { lines, next: { running, stage, place: piece.place } };
      }
    }
  }
  return { lines };
}

async function* filePieces(files: Files, from: Place): AsyncIterable<Piece> {
  const { name: first = '', offset: done } = from;
  for (const file of (await files.list('')).sort().filter((path) => path >= first)) {
    const content = (await files.read(file)) ?? Buffer.alloc(0);
    // An empty file has one part too.
    const end = Math.max(content.length, 1);

    for (let offset = file === first ? (done ?? 0) : 0; offset < end; offset += FILE_PART_BYTES) {
      const base64 = content.toString('base64', offset, offset + FILE_PART_BYTES);
      // A file may grow before the next page, and a part after a short one would leave a gap.
      const next = offset + FILE_PART_BYTES < end ? offset + FILE_PART_BYTES : FILE_DONE;
      yield { lines: [{ file, offset, base64 }], place: { name: file, offset: next } };
    }
  }
}
