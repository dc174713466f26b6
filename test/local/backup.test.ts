import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import { expect, onTestFinished, test } from 'vitest';
import type { Json } from '../support/aws/template.js';
import { tidegate } from '../support/command.js';
import { folderWith } from '../support/files.js';
import { HOUR } from '../support/handlers.js';
import { startLocal, TestHost } from '../support/hosts.js';

const FILES = {
  'streams/all.json': ['in', 'out', 'kinds', 'log', 'total'].map((name) => ({
    path: `/acme/${name}`,
  })),
  'actions/all.json': [
    { name: 'copy', source: '/acme/in', destination: '/acme/out' },
    {
      name: 'total',
      source: '/acme/kinds',
      js: "e => ({ '/acme/log': [{ elems: e.elems }], '/acme/total': [{ hash: 't', elems: {} }] })",
    },
  ],
};

async function started(files: Record<string, unknown> = {}, data?: string, time?: number) {
  const config = folderWith({ 'tidegate.json': { company: 'acme' }, ...files });
  const host = new TestHost(await startLocal(config, data, time));
  onTestFinished(host.machine.close);
  return host;
}

const command = (host: TestHost, ...args: string[]) =>
  tidegate([...args, '--url', host.url, '--token', host.token]);
const post = (host: TestHost, name: string, n: number) =>
  host.create(`event?path=/acme/${name}`, { elems: { n } });

async function linesOf(host: TestHost): Promise<Json[]> {
  await host.settle();
  const file = join(folderWith(), 'backup.gz');
  await command(host, 'export', file);
  const texts = gunzipSync(readFileSync(file)).toString().trim().split('\n');
  return texts.slice(0, -1).map((text) => JSON.parse(text));
}

function fileOf(lines: Json[], name = 'backup.gz') {
  const file = join(folderWith(), name);
  const texts = [...lines, { end: lines.length }].map((line) => `${JSON.stringify(line)}\n`);
  writeFileSync(file, gzipSync(texts.join('')));
  return file;
}

test('an export that 0.1.0 took under load is mended, and what cannot be is told', async () => {
  const from = await started(FILES);
  const events = [];
  for (const [name, n] of [
    ['in', 1],
    ['in', 2],
    ['in', 3],
    ['kinds', 4],
  ] as const) {
    events.push(await post(from, name, n));
    await from.settle();
  }
  const [{ consistent: _, ...head }, ...rest] = await linesOf(from);
  // It had passed the markers and the outputs when they were written, and 3 was not done yet.
  const missed = ({ pk, sk, data }: Json) =>
    (pk.startsWith('events#') && (data === '' || /"via":"reaction".*\n\{"n":[234]/.test(data))) ||
    (pk.startsWith('trace#') && sk.startsWith(events[2].id));
  const file = fileOf([head, ...rest.filter(({ row }) => row && !missed(row))]);

  const to = await started();
  const { code, stderr } = await command(to, 'import', file);
  await to.settle();
  expect([code, await to.elems('/acme/out'), await to.elems('/acme/total')]).toEqual([
    0,
    [{ n: 1 }, { n: 2 }, { n: 3 }],
    [{}],
  ]);
  expect(stderr).toMatch(/reactions to 2 events .* run again\n.*outputs of 1 event are not in it/);
});

test('after an import from a host whose clock was ahead, new events come last, also after a restart', async () => {
  const from = await started(FILES, undefined, Date.now() + HOUR);
  await post(from, 'in', 1);
  const [file, data] = [fileOf(await linesOf(from)), folderWith()];
  const first = await started({}, data);
  await command(first, 'import', file);
  await first.machine.close();

  const second = await started(FILES, data);
  await post(second, 'in', 2);
  expect(await second.elems('/acme/in')).toEqual([{ n: 1 }, { n: 2 }]);
});

test('pending events are processed in their order, and once however often they are imported', async () => {
  const js = `e => {
    Tidegate.state.turn = (Tidegate.state.turn || 0) + 1;
    return { '/acme/out': [{ elems: { n: e.elems.n, turn: Tidegate.state.turn } }] };
  }`;
  const from = await started({
    ...FILES,
    'actions/all.json': [{ name: 'a', source: '/acme/in', js }],
  });
  await from.machine.feed.stop();
  const numbers = Array.from({ length: 12 }, (_, at) => at + 1);
  for (const n of numbers) {
    await post(from, 'in', n);
  }
  const file = join(folderWith(), 'backup.gz');
  await command(from, 'export', file);

  const to = await started();
  await to.machine.feed.stop();
  await command(to, 'import', file);
  await command(to, 'import', file);
  expect(to.machine.feed.backlog).toBe(12);

  const running = await started();
  await command(running, 'import', file);
  await running.settle();
  expect(await running.elems('/acme/out')).toEqual(numbers.map((n) => ({ n, turn: n })));
});

test('a long export and import show progress on standard error, but not with --json', async () => {
  const host = await started();
  await host.machine.store.putMany(
    Array.from({ length: 2500 }, (_, at) => ({ pk: 'p', sk: String(at), data: '' })),
  );
  const file = join(folderWith(), 'backup.gz');
  expect((await command(host, 'export', file)).stderr).toMatch(/^exported 25\d\d lines so far\n$/);
  expect((await command(host, 'import', file)).stderr).toMatch(/^imported 2000 of 25\d\d lines$/m);
  for (const verb of ['export', 'import']) {
    expect(await command(host, verb, file, '--json')).toMatchObject({ code: 0, stderr: '' });
  }
});

test('a spreadsheet given to export or import is met with the right command, and nothing is done', async () => {
  const host = await started();
  const folder = folderWith({ 'fridges.csv': 'NAME\nfridge-01\n' });
  expect(await command(host, 'export', join(folder, 'readings.csv'))).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('tidegate tail'),
  });
  expect(await command(host, 'import', join(folder, 'fridges.csv'))).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('tidegate apply'),
  });
  expect([readdirSync(folder), (await host.octave('GET', 'device')).body]).toEqual([
    ['fridges.csv'],
    [],
  ]);

  // 0.1.0 wrote backups under any name.
  const misnamed = fileOf(await linesOf(host), 'backup.csv');
  expect((await command(host, 'import', misnamed)).code).toBe(0);
});

test('an export with a line that is not one of its kinds imports nothing', async () => {
  const [from, to] = [await started(FILES), await started()];
  const file = fileOf([...(await linesOf(from)), { row: { pk: 'p' } }]);
  expect(await command(to, 'import', file)).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/line \d+ is not one .* nothing was imported/),
  });
  expect((await to.octave('GET', 'stream')).body).toEqual([]);
});

test("a file's part that would leave a gap is refused, and the file stays as it was", async () => {
  const [from, to] = [await started(), await started()];
  const [head] = await linesOf(from);
  const part = (offset: number, text: string) => ({ file: 'acme/log', offset, base64: btoa(text) });

  const file = fileOf([head, part(0, 'ab'), part(2, 'cd'), part(5, 'f')]);
  expect(await command(to, 'import', file)).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/acme\/log.* starts at byte 5, but only 4 bytes/),
  });
  expect(String(await to.machine.core.files.read('acme/log'))).toBe('abcd');
});

test('a file that grows between two pages of an export gets no part beyond a gap', async () => {
  const host = await started();
  const resize = (size: number) =>
    host.machine.core.files.update('acme/log', () => Buffer.alloc(size));
  const pageAt = async (cursor: string) =>
    (await host.request('GET', `/api/export?cursor=${cursor}`)).json;

  await resize(900_000);
  const first = await pageAt('begin');
  await resize(1_200_000);
  const second = await pageAt(first.next);

  const parts = [...first.lines, ...second.lines].filter((line) => 'file' in line);
  expect(parts.map(({ offset }) => offset)).toEqual([0]);
});
