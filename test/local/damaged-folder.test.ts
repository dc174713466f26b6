import {
  cpSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { DataFolder } from '../../edge/data-folder.js';
import { checkServerFolder } from '../../shared/adapters/local/folder-check.js';
import { openDurable } from '../../shared/adapters/local/lmdb.js';
import { examine } from '../../shared/adapters/local/lmdb-file.js';
import { LmdbStore } from '../../shared/adapters/local/lmdb-store.js';
import { sha256 } from '../../shared/base/ids.js';
import { systemClock } from '../../shared/ports/index.js';
import { tidegate } from '../support/command.js';
import { folderWith, ROOT } from '../support/files.js';
import { startLocal } from '../support/hosts.js';
import { seeded } from '../support/ledger.js';

const FIXTURE = join(ROOT, 'test/fixtures/format-1');

function copyOf(folder: string) {
  const copy = folderWith();
  cpSync(folder, copy, { recursive: true });
  return copy;
}

const contentOf = (folder: string) =>
  readdirSync(folder, { withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map(({ name }) => [name, sha256(readFileSync(join(folder, name)))]);

const overwrite = (path: string, from: number, to?: number) =>
  writeFileSync(path, readFileSync(path).fill('garbage', from, to));

const DAMAGE: [string, (path: string) => void, string][] = [
  ['missing', (path) => rmSync(path), 'is missing'],
  ['empty', (path) => truncateSync(path, 0), 'is empty'],
  ['cut within its first page', (path) => truncateSync(path, 100), 'has been cut short'],
  ['cut to 16 KB', (path) => truncateSync(path, 16_384), 'has been cut short'],
  ['garbled at its start', (path) => overwrite(path, 0, 4096), 'is garbled'],
  ['garbled after its first page', (path) => overwrite(path, 4096), 'is garbled'],
  ['garbled after its start', (path) => overwrite(path, 16_384), 'is garbled'],
];

const openStore = (folder: string) => new LmdbStore(folder, systemClock);

describe("a server's folder", () => {
  let used: string;
  beforeAll(async () => {
    const folder = folderWith();
    const store = openStore(folder);
    for (let at = 0; at < 60; at++) {
      await store.put({ pk: 'p', sk: String(at), data: 'x'.repeat(at % 2 ? 9000 : 900) });
      if (at === 49) {
        await store.tidy();
      }
    }
    // As `kill -9` leaves it, with the last rows only in the journal.
    used = copyOf(folder);
    await store.close();
  });

  describe.each(['data.mdb', 'journal'])('whose %s', (name) => {
    test.each(DAMAGE)('is %s is refused, and left as it is', (_how, damage, says) => {
      const folder = copyOf(used);
      damage(join(folder, name));
      const before = contentOf(folder);
      expect(() => openStore(folder)).toThrow(`${join(folder, name)} ${says}`);
      expect(() => openStore(folder)).toThrow('tidegate import');
      expect(contentOf(folder)).toEqual(before);
    });
  });

  describe.each(['data.mdb', 'journal.mdb'])('of format 1, whose %s', (name) => {
    test.each(DAMAGE)('is %s is refused, and left as it is', (how, damage, says) => {
      const folder = copyOf(join(FIXTURE, 'data'));
      damage(join(folder, name));
      const before = contentOf(folder);
      expect(() => openStore(folder)).toThrow(name);
      expect(() => openStore(folder)).toThrow(how === 'missing' ? how : says);
      expect(contentOf(folder)).toEqual(before);
    });
  });

  test('that has lost every database file is not taken for a new one', () => {
    const folder = copyOf(used);
    for (const name of readdirSync(folder).filter((one) => /mdb|journal/.test(one))) {
      rmSync(join(folder, name));
    }
    expect(() => openStore(folder)).toThrow('data.mdb is missing');
  });

  test('of format 1, with a garbled entry in a sound journal, is refused', async () => {
    const folder = copyOf(join(FIXTURE, 'data'));
    const journal = openDurable(join(folder, 'journal.mdb'), true);
    await journal.put(1000, 'garbage');
    await journal.close();
    expect(() => openStore(folder)).toThrow('journal.mdb holds a garbled entry');
  });

  test('makes `serve` exit with the message, not with a signal', async () => {
    const folder = copyOf(used);
    truncateSync(join(folder, 'data.mdb'), 16_384);
    expect(await tidegate(['serve', '--data', folder, '--port', '0'])).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/data\.mdb has been cut short.*Nothing was changed/),
    });
  });

  test('that is cut anywhere, or has any one page garbled, is refused or has every row', async () => {
    const random = seeded('damage');
    const pages = statSync(join(used, 'data.mdb')).size / 4096;
    let refused = 0;
    for (let round = 0; round < 20; round++) {
      const folder = copyOf(used);
      const [path, at] = [join(folder, 'data.mdb'), 4096 * Math.floor(random() * pages)];
      if (round % 2) {
        truncateSync(path, at + 1);
      } else {
        overwrite(path, at, at + 4096);
      }
      if (examine(path).fault) {
        refused++;
        continue;
      }
      const store = openStore(folder);
      expect(await store.keys({ pk: 'p' }, 100)).toHaveLength(60);
      await store.close();
    }
    expect(refused).toBeGreaterThan(10);
  });

  test('raises no alarm after any commit, while rows come and go', async () => {
    const random = seeded('commits');
    const folder = folderWith();
    const store = openStore(folder);
    for (let round = 0; round < 40; round++) {
      const keys = Array.from({ length: 30 }, () => ({ pk: 'p', sk: random().toFixed(2) }));
      await store.putMany(keys.map((key) => ({ ...key, data: 'x'.repeat(random() ** 4 * 1e5) })));
      await store.deleteMany(keys.slice(0, random() * 31));
      if (random() < 0.5) {
        await store.tidy();
      }
      expect(() => checkServerFolder(folder)).not.toThrow();
    }
    await store.close();
  });

  test.each([
    ['before its tables had a page', { 'lock.mdb': '', 'data.mdb': '' }, false],
    ['before its journal was made', {}, true],
    ['before its journal had a page', { 'journal.mdb-lock': '', 'journal.mdb': '' }, true],
    ['before its journal had its name', { 'journal.new': 'tidegate jou' }, true],
  ])('whose first start was cut off %s opens', async (_when, files, hasTables) => {
    const folder = folderWith(files);
    if (hasTables) {
      const root = openDurable(folder);
      root.openDB({ name: 'rows' });
      await root.close();
    }
    const store = openStore(folder);
    expect(await store.put({ pk: 'p', sk: 's', data: '' })).toBe(true);
    await store.close();
  });

  test('that has lost the key to its secrets is refused, and gets no new key', async () => {
    const folder = copyOf(join(FIXTURE, 'data'));
    rmSync(join(folder, 'secret-key'));
    await expect(startLocal(undefined, folder)).rejects.toThrow(/secret-key is missing.*import/);
    expect(readdirSync(folder)).not.toContain('secret-key');
  });
});

describe("an agent's folder", () => {
  let used: string;
  beforeAll(async () => {
    used = copyOf(join(FIXTURE, 'edge'));
    await new DataFolder(used, 'pump').close();
  });

  test.each(DAMAGE)('whose data.mdb is %s is refused, and left as it is', (_how, damage, says) => {
    const folder = copyOf(used);
    damage(join(folder, 'data.mdb'));
    const before = contentOf(folder);
    expect(() => new DataFolder(folder, 'pump')).toThrow(`${join(folder, 'data.mdb')} ${says}`);
    expect(() => new DataFolder(folder, 'pump')).toThrow('move the folder away');
    expect(contentOf(folder)).toEqual(before);
  });

  test('whose first start was cut off opens', async () => {
    const folder = new DataFolder(folderWith({ 'lock.mdb': '', 'data.mdb': '' }), 'pump');
    expect(folder.get('identity')).toMatchObject({ device: 'pump' });
    await folder.close();
  });
});
