import { readdirSync, readFileSync, rmSync } from 'node:fs';
import { join, relative } from 'node:path';
import { expect, test } from 'vitest';
import { LmdbStore } from '../../shared/adapters/local/lmdb-store.js';
import { systemClock } from '../../shared/ports/index.js';
import { readAll } from '../../shared/ports/store.js';
import { folderWith } from '../support/files.js';
import { LONG } from '../support/ledger.js';

/*
 * A power cut can leave any first part of a write on the disk. These tests know nothing of the
 * journal's layout: they compare the folder before and after one write, and try each state between.
 */

type Image = Record<string, Buffer>;
/** What stands where a file was to grow and the write did not reach. */
type Rest = 'missing' | 'zeros' | 'garbage';

/** LMDB's two meta pages. It changes them last, once all that they point to has been flushed. */
const HEAD_BYTES = 8192;

/** The files as a crash would leave them. Closing a lock file would give up its lock. */
function imageOf(folder: string): Image {
  const entries = readdirSync(folder, { recursive: true, withFileTypes: true });
  const files = entries.filter((entry) => entry.isFile() && !entry.name.includes('lock'));
  const paths = files.map(({ parentPath, name }) => join(parentPath, name));
  return Object.fromEntries(paths.map((path) => [relative(folder, path), readFileSync(path)]));
}

/** The file with none of the write's bytes, then one more at a time, and last with all. */
function* tearings(before: Buffer, after: Buffer, rest: Rest): Iterable<Buffer> {
  // New zeros count where they may be part of a number, but not where they only fill a page.
  const isNew = (at: number) =>
    at < before.length ? after[at] !== before[at] : after.subarray(at - 3, at + 4).some(Boolean);
  const changed = [...after.keys()].filter(isNew);
  const isHead = (at: number) => at < Math.min(HEAD_BYTES, before.length);
  const [head, body] = [changed.filter(isHead), changed.filter((at) => !isHead(at))];

  const file = Buffer.alloc(after.length, rest === 'garbage' ? 'garbage' : 0);
  before.copy(file);
  for (const at of body) {
    after.copy(file, before.length, before.length, Math.max(at, before.length));
    yield file.subarray(0, rest === 'missing' ? Math.max(at, before.length) : undefined);
    file[at] = after[at];
  }
  after.copy(file, before.length, before.length);
  for (const at of head) {
    yield file;
    file[at] = after[at];
  }
  yield after;
}

const row = (sk: string, data: string) => ({ pk: 'p', sk, data });

async function contentOf(store: LmdbStore) {
  const rows = (await readAll(store, { pk: 'p' })).map(({ sk, data }) => [sk, data]);
  return { rows, feed: [...store.feedAfter(0)].map(({ data }) => data) };
}

async function opened<T>(image: Image, use: (store: LmdbStore, folder: string) => Promise<T>) {
  const folder = folderWith(image);
  const store = new LmdbStore(folder, systemClock);
  try {
    return await use(store, folder);
  } finally {
    await store.close();
    rmSync(folder, { recursive: true });
  }
}

/** The folder and its content around a last write, which puts an event on the feed. */
function aroundLastWrite() {
  return opened({}, async (store, folder) => {
    const look = async () => ({ image: imageOf(folder), content: await contentOf(store) });
    await store.putMany([row('in the tables', 'old'), row('deleted', 'old')]);
    await store.tidy();
    await store.delete(row('deleted', ''));
    await store.put(row('in the journal', 'waits'), { feed: true });

    const before = await look();
    await store.put(row('in the tables', 'two lines,\n4 2 -1 0\nof 温度 🌡'), { feed: true });
    return { before, after: await look() };
  });
}

/** What is left of a torn write must not hide the next write from the start after that. */
async function expectToGoOn(store: LmdbStore, folder: string) {
  const { rows, feed } = await contentOf(store);
  await store.put(row('next', 'after the cut'), { feed: true });
  expect(await opened(imageOf(folder), contentOf)).toEqual({
    rows: [...rows, ['next', 'after the cut']],
    feed: [...feed, 'after the cut'],
  });
}

test.for<Rest>(['missing', 'zeros', 'garbage'])(
  'a last write that is torn at any byte, with its rest %s, is wholly there or not at all, and the store goes on',
  { timeout: 600_000 },
  async (rest) => {
    const { before, after } = await aroundLastWrite();
    const written = Object.keys(after.image).filter(
      (name) => !before.image[name]?.equals(after.image[name]),
    );
    expect(written, 'the files that one write changes').toHaveLength(1);
    const [name] = written;

    const outcomes: object[] = [];
    for (const file of tearings(before.image[name] ?? Buffer.alloc(0), after.image[name], rest)) {
      await opened({ ...before.image, [name]: file }, async (store, folder) => {
        const found = await contentOf(store);
        expect([before.content, after.content]).toContainEqual(found);
        if (LONG || outcomes.length % 8 === 0) {
          await expectToGoOn(store, folder);
        }
        outcomes.push(found);
      });
    }
    expect([outcomes[0], outcomes.at(-1)]).toEqual([before.content, after.content]);
  },
);
