import { copyFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { LmdbStore } from '../../shared/adapters/local/lmdb-store.js';
import { checkFormat } from '../../shared/config/format.js';
import { prefixed, type Range, readAll, type Store } from '../../shared/ports/store.js';
import { MemoryStore } from '../../shared/rehearsal/memory-store.js';
import { folderWith } from '../support/files.js';
import { seeded } from '../support/ledger.js';
import { openDynamoStore, openLmdbStore, TestClock } from '../support/stores.js';

describe.each([
  ['LMDB', openLmdbStore],
  ['DynamoDB', openDynamoStore],
  ['memory', async (clock) => ({ store: new MemoryStore(clock), close: async () => {} })],
])('the store on %s', (_name, open) => {
  const clock = new TestClock();
  let store: Store;
  let close: () => Promise<void>;
  beforeAll(async () => {
    ({ store, close } = await open(clock));
  });
  afterAll(() => close());
  const sortKeys = async (range: Range) => (await readAll(store, range)).map((row) => row.sk);

  test('a row comes back as it was put, until it is deleted', async () => {
    for (const row of [
      { pk: 'plain', sk: 'é#1', data: 'a\n\nb\0🌊', rev: 'x\ny' },
      { pk: 'plain', sk: 'empty', data: '' },
      { pk: 'plain', sk: 'large', data: 'x'.repeat(380 * 1024) },
    ]) {
      await store.put(row);
      expect(await store.get(row)).toEqual(row);
      await store.delete(row);
      expect(await store.get(row)).toBeUndefined();
    }
  });

  test('a scan gives every row once, from wherever it is taken up', async () => {
    const rows = ['a', 'a#', 'b'].flatMap((pk) =>
      ['1', '2'].map((sk) => ({ pk: `scan-${pk}`, sk, data: sk })),
    );
    for (const row of rows) {
      await store.put(row);
    }
    const seen = [];
    for (let count = -1; count < seen.length; ) {
      count = seen.length;
      for await (const row of store.scan(seen.at(-1))) {
        if (seen.push(row)) {
          break;
        }
      }
    }
    expect(seen.filter(({ pk }) => pk.startsWith('scan-'))).toEqual(expect.arrayContaining(rows));
    expect(new Set(seen.map(({ pk, sk }) => `${pk} ${sk}`)).size).toBe(seen.length);
  });

  test('of many conditional writers, one wins', async () => {
    const key = { pk: 'race', sk: 'a' };
    const race = async (when) =>
      (
        await Promise.all(
          [1, 2, 3, 4].map((n) =>
            store.put({ ...key, data: '', rev: `${when.rev}${n}` }, { when }),
          ),
        )
      ).filter(Boolean);
    expect(await race({ rev: 'none' })).toHaveLength(0);
    expect(await race('absent')).toHaveLength(1);
    expect(await race({ rev: (await store.get(key))?.rev })).toHaveLength(1);
    expect(await store.delete(key, 'stale')).toBe(false);
    expect(await store.delete(key, (await store.get(key))?.rev)).toBe(true);
  });

  test('a row advances only to a later revision', async () => {
    const advance = (rev: string) => store.advance({ pk: 'latest', sk: 'a', data: rev, rev });
    expect([
      await advance('2'),
      await advance('2'),
      await advance('1'),
      await advance('3'),
    ]).toEqual([{}, false, false, { replaced: '2' }]);
  });

  test('counters lose no addition', async () => {
    const key = { pk: 'count', sk: 'a' };
    await Promise.all(
      Array.from({ length: 20 }, () =>
        store.add(key, { up: 2, 'odd name': -1 }, clock.time + 1000),
      ),
    );
    expect(await store.add(key, { up: 1 })).toEqual({ up: 41, 'odd name': -20 });
    expect(await store.get(key)).toMatchObject({
      expires: clock.time + 1000,
      data: expect.stringContaining('"up":41'),
    });
  });

  test('ranges are inclusive, in byte order, and stay in their partition', async () => {
    const all = ['B', 'a', 'a#1', 'b', 'é', '\uff5e', '🌊'];
    for (const pk of ['rang', 'range', 'range2']) {
      await Promise.all(all.map((sk) => store.put({ pk, sk, data: '' })));
    }
    const pk = 'range';
    expect(await sortKeys({ pk })).toEqual(all);
    expect(await sortKeys({ pk, reverse: true })).toEqual(all.toReversed());
    expect(await sortKeys({ pk, from: 'a', to: 'b' })).toEqual(['a', 'a#1', 'b']);
    expect(await sortKeys({ pk, from: 'a', to: 'b', reverse: true })).toEqual(['b', 'a#1', 'a']);
    expect(await sortKeys({ pk, from: 'b', to: 'a' })).toEqual([]);
    expect(await sortKeys(prefixed(pk, 'a'))).toEqual(['a', 'a#1']);
    expect(await store.keys({ pk, to: 'b', reverse: true }, 2)).toEqual(['b', 'a#1']);
  });

  test('a range longer than a page is read whole, and deleted whole', async () => {
    const rows = Array.from({ length: 600 }, (_, n) => ({
      pk: 'long',
      sk: String(1000 + n),
      data: 'x'.repeat(5000),
    }));
    await Promise.all(rows.map((row) => store.put(row)));
    const seen = [];
    for await (const row of store.query({ pk: 'long', reverse: true }, 3)) {
      seen.push(row.sk);
    }
    expect(seen).toEqual(rows.map((row) => row.sk).reverse());
    expect(await store.keys({ pk: 'long' }, 1000)).toHaveLength(600);
    await store.deleteMany(rows.slice(1));
    expect(await sortKeys({ pk: 'long' })).toEqual(['1000']);
  });

  test('an expired row is absent, to reads and to conditions', async () => {
    const row = { pk: 'brief', sk: 'a', data: '', rev: '1', expires: clock.time + 1500 };
    await store.put(row);
    clock.time += 1499;
    expect(await store.put(row, { when: 'absent' })).toBe(false);
    clock.time += 1;
    expect([await store.get(row), await sortKeys({ pk: 'brief' })]).toEqual([undefined, []]);
    expect(await store.put(row, { when: { rev: '1' } })).toBe(false);
    expect(await store.put(row, { when: 'absent' })).toBe(true);
  });

  test('data of a later format is refused', async () => {
    await checkFormat(store);
    await checkFormat(store);
    await store.put({ pk: 'meta', sk: 'format', data: '99' });
    await expect(checkFormat(store)).rejects.toThrow('format version 99');
  });
});

describe('LMDB alone', () => {
  test('the outbox holds what was written for the feed until it is acknowledged, across a restart', async () => {
    const folder = folderWith();
    let store = new LmdbStore(folder, new TestClock());
    for (const [sk, data] of ['a1', 'a2', 'b3']) {
      await store.put({ pk: 'p', sk, data }, { when: 'absent', feed: true });
    }
    await store.put({ pk: 'p', sk: 'c', data: '4' });
    store.acknowledge(1);
    expect(() => new LmdbStore(folder, new TestClock())).toThrow('in use');
    await store.close();
    store = new LmdbStore(folder, new TestClock());
    expect([...store.feedAfter(0)]).toEqual([{ sequence: 2, data: '3' }]);
    await store.close();
  });

  test('expired rows are removed, but not one that was given a longer life', async () => {
    const clock = new TestClock();
    const { store, close } = await openLmdbStore(clock);
    for (const sk of 'abc') {
      await store.put({ pk: 'p', sk, data: '', expires: clock.time + 10 });
    }
    await store.put({ pk: 'p', sk: 'b', data: '' });
    clock.time += 7_200_000;
    await store.tidy();
    expect(await store.keys({ pk: 'p' }, 10)).toEqual(['b']);
    await close();
  });

  test('a write that fails does not fail those committed with it', async () => {
    const { store, close } = await openLmdbStore(new TestClock());
    const writes = await Promise.allSettled(
      ['a', 'x'.repeat(5000), 'b'].map((sk) => store.put({ pk: 'p', sk, data: '' })),
    );
    expect(writes.map((write) => write.status)).toEqual(['fulfilled', 'rejected', 'fulfilled']);
    await close();
  });
});

test('LMDB agrees with a store in memory through any mix of writes, moves to the tables and crashes', async () => {
  const random = seeded('store');
  const pick = <T>(items: T[]) => items[Math.floor(random() * items.length)] as T;
  const [clock, sortKeys] = [
    new TestClock(),
    ['a', 'a\0', 'b', 'b#1', 'c\n', 'd', 'é', '\uffff', '🌊', 'z'],
  ];
  const model = new MemoryStore(clock);
  const open = new Set<string>();
  let folder = folderWith();
  let store = new LmdbStore(folder, clock);
  for (let step = 0; step < 600; step++) {
    const [key, dice] = [{ pk: pick(['p', 'p#', 'q']), sk: pick(sortKeys) }, random()];
    const [row, feed] = [
      { ...key, data: `${step}\n🌊`, rev: pick([undefined, 'r']) },
      random() < 0.3,
    ];
    const when = pick([undefined, 'absent', { rev: 'r' }] as const);
    const write = (on: Store) => (dice < 0.6 ? on.put(row, { when, feed }) : on.delete(key));
    const written = await write(model);
    expect(await write(store)).toBe(written);
    if (written && feed && dice < 0.6) {
      open.add(row.data);
    }

    const [entry] = store.feedAfter(0);
    if (entry && random() < 0.15) {
      store.acknowledge(entry.sequence);
      open.delete(entry.data);
    }
    const moving = random() < 0.1 && store.tidy();
    const range = {
      pk: key.pk,
      from: pick([undefined, ...sortKeys]),
      to: pick([undefined, ...sortKeys]),
      reverse: random() < 0.5,
    };
    const rows = [];
    for await (const one of store.query(range, pick([1, 2, 100]))) {
      rows.push(one);
    }
    expect([rows, await store.keys(range, 2)]).toEqual([
      await readAll(model, range),
      await model.keys(range, 2),
    ]);
    await moving;
    if (random() < 0.03) {
      // A copy of the open files is what a crash would leave.
      const copy = folderWith();
      for (const name of ['data.mdb', 'journal']) {
        copyFileSync(join(folder, name), join(copy, name));
      }
      await store.close();
      [folder, store] = [copy, new LmdbStore(copy, clock)];
      const waiting = [...store.feedAfter(0)];
      expect(waiting.map(({ data }) => data)).toEqual(expect.arrayContaining([...open]));
      for (const { sequence, data } of waiting) {
        if (!open.has(data)) {
          store.acknowledge(sequence);
        }
      }
    }
    expect([...store.feedAfter(0)].map(({ data }) => data)).toEqual([...open]);
  }
  await store.close();
});
