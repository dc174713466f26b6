import { allFinished, mapPaced } from '../base/pace.js';
import { quote, Refusal } from '../base/refusal.js';
import { FORMAT_VERSION } from '../config/format.js';
import type { Core } from '../core.js';
import { insideFolder } from '../flows/gravio/file-paths.js';
import { ring } from '../ports/index.js';
import { type Row, readAll, type Store } from '../ports/store.js';
import { kindOf } from '../store/catalogue.js';
import { IMPORTED_EVENTS } from '../store/rows/backup.js';
import { QUEUE_MARKS } from '../store/rows/queues.js';
import { IMPORT_MARK, LETTER_CENSUSES } from '../store/rows/upkeep.js';
import { UNLEASED } from '../timers/timers.js';
import { importDerived } from './derived.js';
import { type ExportLine, eventIn, isLayout, isWork, readableEvent } from './lines.js';

const WIDTH = 100;

/**
 * Writes lines over what is there. No reaction runs for an event that had been processed. It is
 * safe to repeat.
 */
export async function importLines(core: Core, lines: ExportLine[]): Promise<void> {
  const { store, cache, engine, clock } = core;
  for (const line of lines) {
    await importOutsideRows(core, line);
  }
  await store.put({ ...IMPORT_MARK.key, data: '', expires: clock.now() + IMPORT_MARK.life.ms });

  const layouts = rowsOf(lines.filter(isLayout));
  await importRows(store, layouts);
  if (layouts.length > 0) {
    cache.clear();
  }

  const rows = rowsOf(lines.filter((line) => !isLayout(line) && !isWork(line)));
  keepPositionsRising(core, rows);
  await importDerived(core, rows, () => importRows(store, rows));
  // Imported dead letters are in no count, and must be warned of before any is removed.
  await store.deleteMany(await readAll(store, LETTER_CENSUSES.all));
  cache.clear();
  await cache.announce();

  const work = rowsOf(lines.filter(isWork));
  await importRows(store, work);
  if (core.alone && work.some((row) => kindOf(row) === QUEUE_MARKS)) {
    await engine.queues.restore();
  }
  await importPending(
    core,
    lines.flatMap((line) => ('pending' in line ? line.pending : [])),
  );
  if (work.length > 0) {
    await ring(core, clock.now());
  }
}

async function importOutsideRows({ vault, files }: Core, line: ExportLine): Promise<void> {
  if ('tidegate' in line) {
    if (line.format > FORMAT_VERSION) {
      throw new Refusal(
        409,
        `the export has format version ${line.format} and this release reads ${FORMAT_VERSION}: upgrade Tidegate`,
      );
    }
    await vault.importKeys(line.keys);
  } else if ('file' in line) {
    const part = Buffer.from(line.base64, 'base64');
    await files.update(insideFolder(line.file), (held = Buffer.alloc(0)) => {
      if (line.offset > held.length) {
        throw new Refusal(
          400,
          `a part of the file ${quote(line.file)} starts at byte ${line.offset}, but only ` +
            `${held.length} bytes have come before it: a part is missing or out of order`,
        );
      }
      return Buffer.concat([held.subarray(0, line.offset), part]);
    });
  }
}

/** An export from AWS can hold a row twice. The later line was read later, and counts. */
function rowsOf(lines: ExportLine[]): Row[] {
  const rows = lines.flatMap((line) => ('row' in line ? line.row : []));
  return [...new Map(rows.map((row) => [`${row.pk}\0${row.sk}`, row])).values()];
}

/** The other host's clock may have been ahead, and new events must still follow the imported. */
function keepPositionsRising({ alone, writer }: Core, rows: Row[]): void {
  const positions = alone ? rows.flatMap((row) => eventIn(row)?.position ?? []) : [];
  const latest = positions.sort().at(-1);
  if (latest) {
    writer.continueAfter(latest);
  }
}

async function importRows(store: Store, rows: Row[]): Promise<void> {
  await mapPaced(rows, WIDTH, async (row) => {
    const key = { pk: row.pk, sk: row.sk };
    switch (kindOf(key)?.export ?? 'copy') {
      case 'omit':
        break;
      case 'copy':
        await store.put(row);
        break;
      case 'work':
        // A lease of the other host would only hold the work back.
        await store.put({ ...row, rev: UNLEASED });
        break;
      case 'counter':
        await store.delete(key);
        await store.add(key, JSON.parse(row.data), row.expires);
    }
  });
}

/** One machine takes them through its feed, which keeps their order. Timers have none. */
async function importPending(core: Core, encoded: string[]): Promise<void> {
  const { store, traces, engine, clock } = core;
  if (!core.alone) {
    await mapPaced(encoded, WIDTH, (data) => engine.processLater(data));
    return;
  }

  const waiting = await mapPaced(encoded, WIDTH, async (data) => {
    const event = readableEvent(data);
    return event && (await traces.has(event)) ? [] : [data];
  });
  const expires = clock.now() + IMPORTED_EVENTS.life.ms;
  // Only if absent, so that an event which is given twice does not run beside itself.
  const feed = (data: string): Promise<boolean> =>
    store.put({ ...IMPORTED_EVENTS.key(data), data, expires }, { when: 'absent', feed: true });
  await allFinished(waiting.flat().map(feed));
}
