import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { LmdbStore } from '../../shared/adapters/local/lmdb-store.js';
import { exportPage } from '../../shared/backup/export.js';
import { Snapshots } from '../../shared/backup/snapshots.js';
import { Refusal } from '../../shared/base/refusal.js';
import { writeCursor } from '../../shared/wire/cursor.js';
import { folderWith } from '../support/files.js';
import { startLocal, useHost } from '../support/hosts.js';
import { damaged, fuzzOptions, tokenSoup } from '../support/property.js';

const host = useHost(startLocal, {});

test("any `last_evaluated_key` gives a part of the list, or is refused as no page's key", async () => {
  const harvest = { SoracomHarvest: { enabled: true } };
  const [sim] = [await host.sim(harvest), await host.sim(harvest)];
  for (const n of [1, 2]) {
    await host.ingest(sim.key, { n });
    await host.ok('PUT', `files/private/logs/${n}.txt`, 'text');
  }
  await host.settle();

  const routes = ['subscribers?', 'sims?', 'groups?', `sims/${sim.simId}/data?`];
  const lists = [];
  for (const route of [...routes, 'files/private/logs/?', 'files?scope=private&prefix=/&']) {
    const { headers } = await host.soracom('GET', `${route}limit=1`);
    const whole = await host.ok('GET', route);
    expect(whole, route).toHaveLength(2);
    lists.push({ route, whole, key: headers.get('x-soracom-next-key') });
  }

  const tokens = ['before:', '.', '/', '#', '0', '-1', 'e', '\0', '\uffff', '%'];
  const long = ['9'.repeat(20), '9'.repeat(400), 'x'.repeat(3100), 'あ'.repeat(1500)];
  const requests = fc.constantFrom(...lists).chain((list) => {
    const nearly = damaged(fc.constantFrom(list.key, `before:${list.key}`).map(Buffer.from));
    const lengthened = fc.constantFrom(...long).map((tail) => list.key + tail);
    const keys = [nearly.map(String), lengthened, fc.constantFrom(...long)];
    return fc.tuple(fc.constant(list.route), fc.oneof(...keys, tokenSoup([...tokens, list.key])));
  });

  const property = fc.asyncProperty(requests, async ([route, key]) => {
    const query = new URLSearchParams({ last_evaluated_key: key });
    const { status, text, json } = await host.soracom('GET', route + query);
    if (status === 200) {
      const { whole } = lists.find((list) => list.route === route);
      expect(whole).toEqual(expect.arrayContaining(json));
    } else if (status === 404) {
      // Their key names a SIM.
      expect(route).toMatch(/^(subscribers|sims)\?/);
    } else {
      expect([status, text]).toEqual([400, expect.stringContaining('last_evaluated_key')]);
    }
  });
  await fc.assert(property, fuzzOptions(250));
});

test("any export's cursor gives a page or a refusal, and one past the last stage is refused", async () => {
  const { core, clock } = host.machine;
  const store = new LmdbStore(folderWith(), clock);
  onTestFinished(() => store.close());
  await store.put({ pk: 'p', sk: 's', data: 'an event' }, { feed: true });
  await core.files.update('acme/log', () => Buffer.from('text'));

  const source = new Snapshots(store, clock);
  const running = { id: '0123456789abcdef', began: clock.now() };
  const pageAt = async (cursor: string) => {
    await source.begin(running);
    return exportPage(core, source, cursor).finally(() => source.end(running));
  };

  const text = fc.oneof(
    tokenSoup(['meta', 'events#', '\0', '../', '\ud800']),
    fc.constantFrom('x'.repeat(1024), 'x'.repeat(5000), 'あ'.repeat(900)),
  );
  const offset = fc.oneof(fc.nat(5), fc.maxSafeInteger(), fc.double());
  const after = fc.record({ pk: text, sk: text });
  const place = fc.record({ after, name: text, offset }, { requiredKeys: [] });
  const shaped = fc.record({ running: fc.constant(running), stage: fc.nat(4), place });
  const nearly = damaged(shaped.map((cursor) => Buffer.from(JSON.stringify(cursor))));
  const cursors = fc.oneof(
    shaped.map(writeCursor),
    nearly.map((bytes) => bytes.toString('base64url')),
    fc.string(),
  );

  let pages = 0;
  const property = fc.asyncProperty(cursors, async (cursor) => {
    await pageAt(cursor).then(
      () => pages++,
      (error) => expect(error, error.stack).toBeInstanceOf(Refusal),
    );
  });
  await fc.assert(property, fuzzOptions(300));

  expect(pages).toBeGreaterThan(10);
  await expect(pageAt(writeCursor({ running, stage: 4, place: {} }))).rejects.toThrow(/^cursor:/);
});
