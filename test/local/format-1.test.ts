import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { startAgent } from '../../edge/index.js';
import { loadFolder } from '../../shared/folder/check.js';
import { readAll } from '../../shared/ports/store.js';
import { LISTINGS, LISTINGS_READY } from '../../shared/store/rows/history.js';
import { tidegate } from '../support/command.js';
import { folderWith, ROOT } from '../support/files.js';
import { copyOfFixture, openAt } from '../support/fixtures.js';
import type { TestHost } from '../support/hosts.js';
import { User } from '../support/user.js';

const FIXTURE = join(ROOT, 'test/fixtures/format-1');
const [KEY, IMSI] = ['the-key-of-the-pump', '001010000000001'];

const copyOf = (name: string) => copyOfFixture(`format-1/${name}`);

/** A server whose clock starts just after the fixture was written. */
const open = (data: string) => openAt(Date.parse('2026-12-10T01:00:00Z'), data);

async function holdsEverything(host: TestHost, bars: number[]) {
  await host.advance(0);
  const { core } = host.machine;
  expect((await host.octave('GET', 'event?path=/acme/devices/pump/:default')).text).toContain(
    '{"psi":10,"iccid":89811000000000000001}',
  );
  expect([await host.elems('/acme/readings'), await host.elems('/acme/latest')]).toEqual([
    bars.map((bar) => ({ bar })),
    [{ psi: 10 * bars.length }],
  ]);
  const latest = await host.request('GET', '/api/latest?source=@site=north/:default');
  expect(latest.text).toContain('"iccid":{"value":89811000000000000001,');
  const [series] = (await host.request('GET', '/api/history?source=/acme/readings')).json;
  expect(series.points.map(({ value }) => value)).toEqual(bars);
  expect((await host.octave('GET', 'device?limit=1')).body).toMatchObject([{ name: 'pump' }]);
  expect((await host.trace('e1a25d3fed1c00071461685d0')).steps).toMatchObject([
    { reaction: { name: 'convert' }, outcome: 'ran' },
  ]);
  expect(await host.deadLetters()).toMatchObject([
    { reason: 'error', event: { elems: { broken: true } } },
  ]);
  expect((await core.credentials.list('acme'))[0].credentials).toEqual({ key: 'a-stored-secret' });
  expect((await core.connectors.list('acme'))[0].headers).toEqual({ 'x-key': 'a-header-secret' });
  expect(String(await core.files.read('acme/log/last.json'))).toBe(`{"bar":${bars.length}}`);
  expect((await host.octave('GET', 'device/pump')).body).toMatchObject({
    state: { '/valve': true },
    tags: { site: 'north' },
  });
  expect((await host.request('GET', '/api/activity?names=pump')).json[0].bytes).toBeGreaterThan(
    2 * 2 ** 20,
  );
  const colleague = new User(host.url, '7e547592d3d7cb5647dd3209178030c60ef3d2ef3e9c0e8b');
  expect((await colleague.request('GET', '/api/status')).json.user).toBe('night_shift');
  expect((await host.ingest(KEY, { psi: 90 })).status).toBe(201);

  const speed = async () => (await host.ok('GET', `subscribers/${IMSI}`)).speedClass;
  expect(await speed()).toBe('s1.minimum');
  await host.advanceTo('2027-01-01T00:01:00Z');
  expect([await speed(), await host.elems('/acme/hours')]).toEqual(['s1.fast', [{ ran: true }]]);
}

test('a data folder of format 1 opens whole, and its journal, backlog and timers go on', async () => {
  await holdsEverything(await open(copyOf('data')), [1, 2, 3]);
});

test('a secret that format 1 stored is hidden once a folder gives it by reference, with no rewrite', async () => {
  const host = await open(copyOf('data'));
  const connector = async () => (await host.octave('GET', 'connector')).body[0];
  const before = await connector();
  const { name, type, source, routingScript, disabled } = before;
  const file = {
    name,
    type,
    source,
    routingScript,
    disabled,
    headers: { 'x-key': { env: 'KEY' } },
  };
  const folder = folderWith({ 'tidegate.json': { company: 'acme' }, 'connectors/one.json': file });
  const { plan } = loadFolder(folder, { env: { KEY: 'a-header-secret' } });

  await host.request('POST', '/api/apply', plan);

  expect(before.headers).toEqual({ 'x-key': 'a-header-secret' });
  expect(await connector()).toEqual({ ...before, headers: { 'x-key': '********' } });
});

test('the devices of format 1 are found by their tag before they are in the lists, and after', async () => {
  const host = await open(copyOf('data'));
  const { core, store } = host.machine;
  const tagged = async () =>
    (await host.request('GET', '/api/latest?source=@site=north/:default')).json.length;
  await host.advance(0);
  expect([await tagged(), await store.get(LISTINGS_READY.key)]).toEqual([1, expect.anything()]);

  await store.deleteMany(await readAll(store, LISTINGS.ofList('device', 'acme', 'tag')));
  expect(await tagged()).toBe(0);
  await store.delete(LISTINGS_READY.key);
  core.cache.clear();
  expect(await tagged()).toBe(1);
});

test('an export of format 1 imports whole', async () => {
  const host = await open(folderWith());
  expect(
    (
      await tidegate([
        'import',
        join(FIXTURE, 'export.gz'),
        '--url',
        host.url,
        '--token',
        host.token,
      ])
    ).code,
  ).toBe(0);
  await holdsEverything(host, [1, 2]);
});

test("an agent's folder of format 1 still sends its readings", async () => {
  const host = await open(copyOf('data'));
  const quiet = { warn: () => {}, error: () => {}, info: () => {} };
  const agent = await startAgent({
    server: `mqtt://127.0.0.1:${host.machine.mqttPort}`,
    device: 'pump',
    key: KEY,
    data: copyOf('edge'),
    ioRoot: folderWith(),
    log: quiet,
  });
  onTestFinished(agent.close);
  const before = 1_797_713_154_000;
  await expect
    .poll(
      async () =>
        (await host.events('/acme/devices/pump/count')).filter(
          ({ generatedDate }) => generatedDate < before,
        ).length,
    )
    .toBeGreaterThanOrEqual(3);
});
