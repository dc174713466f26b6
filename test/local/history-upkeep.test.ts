import { randomBytes } from 'node:crypto';
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { DiskBudget } from '../../local/disk-budget.js';
import { diskArchive } from '../../shared/adapters/local/disk-archive.js';
import { DAY_MS } from '../../shared/base/durations.js';
import { loadFolder } from '../../shared/folder/check.js';
import { derivedPosition, stampAt } from '../../shared/store/position.js';
import { EVENTS } from '../../shared/store/rows/events.js';
import { Archive } from '../../shared/upkeep/archive.js';
import { archivedIn, filesUnder } from '../support/archive.js';
import { folderWith } from '../support/files.js';
import { startLocal, TestHost } from '../support/hosts.js';

const PROVENANCE = { creatorId: 'i', origin: { via: 'api' } } as const;
const NOON = Date.parse('2027-03-01T12:00Z');
const folderOf = (history: object, files = {}) =>
  folderWith({ 'tidegate.json': { company: 'acme', history }, ...files });

async function start(history: object, files = {}) {
  const data = folderWith();
  const machine = await startLocal(folderOf(history, files), data, NOON);
  onTestFinished(machine.close);
  const host = new TestHost(machine);
  const { core } = machine;

  const fill = async (path: string, count: number, elems = {}) => {
    const stream = await core.streams.ensure(path, 5);
    const append = (_, n: number) =>
      core.writer.append(stream, { elems: JSON.stringify({ n, ...elems }) }, PROVENANCE);
    await Promise.all(Array.from({ length: count }, append));
    await host.settle();
  };
  const stored = async (path: string) => {
    const { id } = await core.streams.at(path);
    return (await machine.store.keys({ pk: EVENTS.partitionOf(id) }, 10_000)).length;
  };
  const shown = async (source: string) =>
    (await host.request('GET', `/api/history?source=${source}&fields=n`)).json[0].points.length;
  const apply = async (next: object, files = {}) =>
    (await host.request('POST', '/api/apply', loadFolder(folderOf(next, files)).plan)).json;
  const archived = async (path: string) =>
    (await archivedIn(filesUnder(join(data, 'archive')))).filter((row) => row.path === path);
  return { host, machine, core, data, fill, stored, shown, apply, archived };
}

const BULK = { bulk: randomBytes(10_000).toString('hex') };

test('over its disk budget, the store loses its oldest history first, and says so', async () => {
  const { host, machine, fill, stored, shown, apply } = await start({});
  await fill('/acme/old', 60, BULK);
  await host.advance(DAY_MS);
  await fill('/acme/new', 200, BULK);
  await shown('/acme/new');

  await apply({ diskMegabytes: 4 });
  const metric = async (name: string) => {
    const reply = await fetch(`${host.url}/metrics`, { headers: { 'x-auth-token': host.token } });
    return Number(new RegExp(`^tidegate_${name} (\\d+)`, 'm').exec(await reply.text())?.[1]);
  };
  await expect.poll(() => metric('history_removed_total')).toBeGreaterThan(55);
  await expect.poll(() => metric('store_bytes')).toBeLessThan(0.9 * 4 * 2 ** 20);
  await machine.diskBudget.sweep();

  const left = await stored('/acme/new');
  expect([await stored('/acme/old'), left > 100, await shown('/acme/new')]).toEqual([
    5,
    true,
    left,
  ]);
  expect([await metric('history_removed_total'), await metric('store_budget_bytes')]).toEqual([
    255 - left,
    4 * 2 ** 20,
  ]);
  expect(machine.logs.join('\n')).toMatch(/events of history up to 2027-03-0.* were erased/);
});

test('a disk that is filling costs history but no capacity, and a loss to the archive is an error', async () => {
  const { machine, core, fill, stored } = await start({ archive: true });
  await fill('/acme/a', 50);
  const budgetWith = (available: number) =>
    new DiskBudget(core, machine.history.archive, {
      usedBytes: () => 5e9,
      settle: async () => {},
      space: async () => ({ available, total: 1e11 }),
    });

  await budgetWith(5.6e9).sweep();
  expect([await stored('/acme/a'), machine.logs]).toEqual([50, [expect.stringMatching(/budget/)]]);

  const tight = budgetWith(5.4e9);
  await expect
    .poll(() => tight.sweep().then(() => machine.logs.join('\n')))
    .toMatch(/were not archived.*no history left to erase/s);
  expect(await stored('/acme/a')).toBe(5);
});

test('days that a folder lowers hide history at once, and erase it only 30 days later', async () => {
  const own = (days: number) => ({ 'streams/own.json': { capacity: 5, days } });
  const { host, fill, stored, shown, apply } = await start({ days: 100 }, own(100));
  const both = (count) => Promise.all(['/acme/own', '/acme/plain'].map(count));
  await both((path) => fill(path, 8));

  const { warnings } = await apply({ days: 1 }, own(1));
  await host.advance(29 * DAY_MS);
  expect([await both(shown), await both(stored)].flat()).toEqual([5, 5, 8, 8]);
  expect(warnings.join('\n')).toMatch(/history.days is lowered from 100 to 1/);

  await host.advance(2 * DAY_MS);
  expect(await both(stored)).toEqual([5, 5]);
});

test('while the archive cannot be written, nothing expires and the log says why', async () => {
  const { host, machine, data, fill, stored, archived } = await start({ days: 1, archive: true });
  writeFileSync(join(data, 'archive'), 'a file in the way');
  await fill('/acme/a', 8);
  await host.advance(3 * DAY_MS);
  expect(await stored('/acme/a')).toBe(8);
  expect(machine.logs.join('\n')).toMatch(/the archive could not be written.*ENOTDIR/);

  rmSync(join(data, 'archive'));
  await host.advance(DAY_MS);
  expect([await stored('/acme/a'), (await archived('/acme/a')).length]).toEqual([5, 8]);
});

test('an archive that is cut off after a file, or at any page, holds each event once', async () => {
  const { host, core, data, fill, archived } = await start({});
  await fill('/acme/a', 700);
  await host.advance(DAY_MS);
  await fill('/acme/a', 3);
  await host.advance(DAY_MS);

  // Only this test's own processes see the setting, and each is one of many, with no time to spare.
  const settings = { get: async () => ({ history: { archive: true } }) };
  const files = diskArchive(data);
  let writes = 0;
  const write: typeof files.write = async (...given) => {
    await files.write(...given);
    if (++writes % 3 === 1) {
      throw new Error('cut off');
    }
  };
  const process = () =>
    new Archive({ ...core, settings, alone: false } as never, { ...files, write });
  while ((await process().through()) === 0) {
    await process().sweep(0);
    host.machine.shiftClock(200_000);
  }

  const ids = (await archived('/acme/a')).map(({ id }) => id);
  expect([ids.length, new Set(ids).size, writes > 3]).toEqual([703, 703, true]);
});

test('an event that is stored days late, or delivered again then, is archived once', async () => {
  const { host, core, stored, archived } = await start({ days: 1, archive: true });
  const stream = await core.streams.ensure('/acme/a', 1);
  const deliver = (n: number) => {
    const position = derivedPosition(stampAt(NOON + n), 'cause');
    return core.writer.appendOnce(stream, { elems: `{"n":${n}}` }, PROVENANCE, position, false);
  };
  await deliver(9);
  await host.advance(3 * DAY_MS);

  for (const n of [9, 1, 1]) {
    await deliver(n);
  }
  await host.advance(DAY_MS);
  await host.advance(DAY_MS);

  const rows = await archived('/acme/a');
  expect(rows.map(({ elems }) => elems).sort()).toEqual(['{"n":1}', '{"n":9}']);
  expect(rows.every(({ file }) => file.includes('day=2027-03-01'))).toBe(true);
  expect(await stored('/acme/a')).toBe(1);
});

test('imported history joins what was digested, listed and archived before', async () => {
  const fridge = { 'devices/d.json': { tags: { kind: 'fridge' } } };
  const [from, to] = [await start({ archive: true }, fridge), await start({ archive: true })];
  const path = '/acme/devices/d/:default';
  await from.fill(path, 12);
  await to.host.advance(3 * DAY_MS);
  await to.fill(path, 10);
  await to.host.advance(60_000);
  expect(await to.shown(path)).toBe(10);

  for (let cursor = ''; cursor !== undefined; ) {
    const { lines, next } = (await from.host.request('GET', `/api/export?cursor=${cursor}`)).json;
    expect((await to.host.request('POST', '/api/import', { lines })).status).toBe(204);
    cursor = next;
  }
  await to.host.advance(DAY_MS);

  expect(await to.shown('@kind=fridge/:default')).toBe(22);
  expect(await to.archived(path)).toHaveLength(22);
});
