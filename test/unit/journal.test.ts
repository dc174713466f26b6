import { copyFileSync, cpSync, existsSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, test, vi } from 'vitest';
import {
  BLOCK_BYTES,
  blocksOf,
  contentsOf,
  firstBlock,
  freeBlocks,
  JournalFault,
} from '../../shared/adapters/local/journal-blocks.js';
import { JournalFile, makeJournalFile } from '../../shared/adapters/local/journal-file.js';
import { changesIn, entryOf } from '../../shared/adapters/local/journal-text.js';
import { openDurable } from '../../shared/adapters/local/lmdb.js';
import { LmdbStore } from '../../shared/adapters/local/lmdb-store.js';
import { Tables } from '../../shared/adapters/local/tables.js';
import { systemClock } from '../../shared/ports/index.js';
import { folderWith, ROOT } from '../support/files.js';
import { startLocal } from '../support/hosts.js';
import { seeded } from '../support/ledger.js';
import { forAll, tokenSoup, valueOrOwnError } from '../support/property.js';

const ID = 7;
const text = fc
  .tuple(fc.string({ unit: 'grapheme', maxLength: 8 }), fc.nat(1500))
  .map(([part, times]) => part.repeat(times));

function fileOf(texts: string[]) {
  const entries = texts.map((one, at) => blocksOf(ID, { number: at + 1, previous: at, text: one }));
  const rest = Buffer.concat([...entries, freeBlocks(ID, 2)]);
  return Buffer.concat([firstBlock({ id: ID, blocks: 1 + rest.length / BLOCK_BYTES }), rest]);
}

function newJournal() {
  const path = join(folderWith(), 'journal');
  const id = makeJournalFile(path);
  const open = (through = 0) => {
    const texts: string[] = [];
    return { texts, file: new JournalFile(path, { id, through }, (one) => texts.push(one)) };
  };
  const read = (through = 0) => {
    const { texts, file } = open(through);
    file.close();
    return { texts, cutOff: file.cutOff };
  };
  const flip = (at: number) => {
    const bytes = readFileSync(path);
    bytes[at] ^= 1;
    writeFileSync(path, bytes);
  };
  return { path, open, read, flip };
}

async function journalWith(...texts: string[]) {
  const journal = newJournal();
  const { file } = journal.open();
  for (const one of texts) {
    await file.add(one);
  }
  file.close();
  return journal;
}

function copyOf(folder: string) {
  const copy = folderWith();
  cpSync(folder, copy, { recursive: true });
  return copy;
}

describe("the journal's blocks", () => {
  test('give any text back, whatever the spare buffer held', () => {
    forAll(text, (one) => {
      const entry = { number: 1, previous: 0, text: one };
      expect(contentsOf(fileOf([one])).entry(1)).toEqual(entry);
      const spare = Buffer.alloc(4 * BLOCK_BYTES, 'earlier');
      expect(blocksOf(ID, entry, spare).equals(blocksOf(ID, entry))).toBe(true);
    });
  });

  test('with any bytes changed or cut give a fault, or only entries that were written', () => {
    const place = fc.tuple(fc.nat(), fc.oneof(fc.nat(60), fc.nat(BLOCK_BYTES - 1)));
    const changes = fc.array(fc.tuple(place, fc.nat(255)), { maxLength: 4 });
    const inputs = fc.tuple(fc.array(text, { maxLength: 3 }), changes, fc.option(fc.nat(20_000)));
    forAll(inputs, ([texts, changed, cut]) => {
      const file = fileOf(texts);
      for (const [[block, offset], byte] of changed) {
        file[(block * BLOCK_BYTES + offset) % file.length] = byte;
      }
      const kept = cut !== null && cut % 4 === 0 ? file.subarray(0, cut) : file;
      const contents = valueOrOwnError(JournalFault, () => contentsOf(kept));
      for (const [at, written] of texts.entries()) {
        expect([undefined, written]).toContain(contents?.entry(at + 1)?.text);
      }
    });
  });
});

describe("an entry's text", () => {
  test('gives its changes back', () => {
    const part = tokenSoup(['\n', ' ', '1 1 1 0\n', '-1', '温']);
    const change = fc.record({ pk: part, sk: part, value: fc.option(part), sequence: fc.nat() });
    forAll(fc.array(change), (changes) => {
      expect(changesIn(entryOf(changes.map((one) => ({ ...one }))))).toEqual(changes);
    });
  });

  test('of any kind gives changes or a fault', () => {
    forAll(tokenSoup(['1 1 1 0\n', '0 0 -1 9\n', '9 ', '\n', 'abc']), (entry) => {
      const changes = valueOrOwnError(JournalFault, () => changesIn(entry));
      expect(changes === undefined || entryOf(changes).length <= entry.length).toBe(true);
    });
  });
});

describe("the journal's file", () => {
  test('gives back what the tables lack at any restart, and uses its blocks again', async () => {
    const random = seeded('journal');
    const journal = newJournal();
    let { file } = journal.open();
    let waiting: { number: number; text: string }[] = [];
    let [through, written] = [0, 0];

    for (let round = 0; round < 400; round++) {
      const one = `${round} `.repeat(random() ** 3 * 8000);
      await file.add(one);
      waiting.push({ number: file.last, text: one });
      written += one.length + BLOCK_BYTES / 2;

      if (random() < 0.3) {
        through = waiting[Math.floor(random() * waiting.length)].number;
        waiting = waiting.filter(({ number }) => number > through);
        file.release(through);
      }
      if (random() < 0.2) {
        file.close();
        const again = journal.open(through);
        expect(again.texts).toEqual(waiting.map((entry) => entry.text));
        ({ file } = again);
      }
    }
    file.close();
    expect(statSync(journal.path).size).toBeLessThan(written / 3);
  });

  test.each([
    ['before', false],
    ['after', true],
  ])('passes over a write that failed %s it reached the disk', async (_when, reaches) => {
    const journal = newJournal();
    const { file } = journal.open();
    await file.add('first');

    const write = file.writeThrough.bind(file);
    vi.spyOn(file, 'writeThrough').mockImplementationOnce(async (bytes, block) => {
      // Elsewhere, so that the next entry does not simply go over it.
      await (reaches && write(bytes, block + 5));
      throw new Error('EIO');
    });
    await expect(file.add('refused')).rejects.toThrow('EIO');
    await file.add('second');
    file.close();
    expect(journal.read()).toEqual({ texts: ['first', 'second'], cutOff: false });
  });

  test('leaves out a last entry that is not whole, and says so until the next is written', async () => {
    const journal = await journalWith('first', 'second');
    journal.flip(2 * BLOCK_BYTES + 42);
    expect(journal.read()).toEqual({ texts: ['first'], cutOff: true });

    const { file } = journal.open();
    await file.add('third');
    file.close();
    expect(journal.read()).toEqual({ texts: ['first', 'third'], cutOff: false });
  });

  test('is refused if an earlier entry has changed, unless the tables have it', async () => {
    const journal = await journalWith('first', 'second');
    journal.flip(BLOCK_BYTES + 42);
    expect(() => journal.read()).toThrow('lacks an entry');
    expect(journal.read(1).texts).toEqual(['second']);
  });

  test('of a later format is refused', async () => {
    const journal = await journalWith();
    const bytes = readFileSync(journal.path);
    const line = 'tidegate journal 3 1 16';
    bytes.write(`${line} ${crc32(line)}\n`);
    writeFileSync(journal.path, bytes);
    expect(() => journal.read()).toThrow('has format version 3');
  });
});

describe('a data folder', () => {
  const openStore = (folder: string) => new LmdbStore(folder, systemClock);
  const row = (sk: string) => ({ pk: 'p', sk, data: sk });

  test("with another folder's journal is refused", async () => {
    const [one, other] = [folderWith(), folderWith()];
    await Promise.all([openStore(one).close(), openStore(other).close()]);
    copyFileSync(join(other, 'journal'), join(one, 'journal'));
    expect(() => openStore(one)).toThrow('journal belongs to another data folder');
  });

  test('whose tables are older than all that its journal holds is refused', async () => {
    const folder = folderWith();
    const store = openStore(folder);
    const earlier = copyOf(folder);
    for (let at = 0; at < 40; at++) {
      await store.put(row(String(at)));
      await store.settle();
    }
    await store.close();
    copyFileSync(join(earlier, 'data.mdb'), join(folder, 'data.mdb'));
    expect(() => openStore(folder)).toThrow('the tables are an older copy');
  });

  test('whose journal cannot grow refuses a write, and takes it when it is sent again', async () => {
    const store = openStore(folderWith());
    vi.spyOn(store.journal.file, 'grow').mockRejectedValue(new Error('ENOSPC'));
    const outcomes = [];
    for (let at = 0; at < 16; at++) {
      outcomes.push(await store.put(row(String(at))).catch(({ message }) => message));
    }
    expect(outcomes).toEqual([...Array(15).fill(true), 'ENOSPC']);

    await expect.poll(() => store.put(row('15')).catch(() => false)).toBe(true);
    expect(await store.keys({ pk: 'p' }, 20)).toHaveLength(16);
    await store.close();
  });

  test('takes no write once it is closed', async () => {
    const store = openStore(folderWith());
    await store.close();
    await expect(store.put(row('late'))).rejects.toThrow('closed');
  });

  test('whose last write is not whole starts with a warning', async () => {
    const folder = folderWith();
    const store = openStore(folder);
    await store.put(row('the last write'));
    const crashed = copyOf(folder);
    await store.close();
    const bytes = readFileSync(join(crashed, 'journal'));
    writeFileSync(join(crashed, 'journal'), bytes.fill(0, BLOCK_BYTES + 40, 2 * BLOCK_BYTES));

    const host = await startLocal(undefined, crashed);
    await host.close();
    expect(host.logs).toEqual([expect.stringContaining("the journal's last write is not whole")]);
  });

  describe('of format 1', () => {
    const FIXTURE = join(ROOT, 'test/fixtures/format-1/data');

    async function contentOf(folder: string) {
      const store = openStore(folder);
      const rows = [];
      for await (const one of store.scan()) {
        rows.push(one);
      }
      const feed = [...store.feedAfter(0)];
      await store.close();
      expect(existsSync(join(folder, 'journal.mdb'))).toBe(false);
      return { rows, feed };
    }

    test('is converted alike wherever an earlier try was cut off, and over a later folder', async () => {
      const converted = copyOf(FIXTURE);
      const whole = await contentOf(converted);
      expect(whole.feed).toHaveLength(1);

      const beforeItsCommit = copyOf(FIXTURE);
      makeJournalFile(join(beforeItsCommit, 'journal'));
      const afterItsCommit = copyOf(converted);
      copyFileSync(join(FIXTURE, 'journal.mdb'), join(afterItsCommit, 'journal.mdb'));
      const restored = copyOf(converted);
      cpSync(FIXTURE, restored, { recursive: true });

      for (const folder of [converted, beforeItsCommit, afterItsCommit, restored]) {
        expect(await contentOf(folder)).toEqual(whole);
      }
    });

    test('keeps what an earlier release wrote after a conversion that was cut off', async () => {
      const folder = copyOf(FIXTURE);
      await contentOf(folder);
      const former = openDurable(join(folder, 'journal.mdb'), true);
      await former.put(1, entryOf([{ pk: 'p', sk: 'late', value: '\n\nlate', sequence: 0 }]));
      await former.close();
      expect((await contentOf(folder)).rows).toContainEqual(row('late'));
    });

    test("whose tables are put beside a later folder's journal is refused", async () => {
      const folder = copyOf(FIXTURE);
      await contentOf(folder);
      copyFileSync(join(FIXTURE, 'data.mdb'), join(folder, 'data.mdb'));
      expect(() => openStore(folder)).toThrow('journal.mdb is missing');
    });

    test('has version 2 where an earlier release looks, before the server listens', async () => {
      // The first sweep would otherwise move the version to the tables too.
      const tidy = vi.spyOn(LmdbStore.prototype, 'tidy').mockResolvedValue();
      const host = await startLocal(undefined, copyOf(FIXTURE));
      const crashed = copyOf(host.data);
      await host.close();
      tidy.mockRestore();

      const tables = new Tables(openDurable(crashed));
      expect(tables.get('meta\0format')).toBe('\n\n2');
      await tables.root.close();
    });
  });
});
