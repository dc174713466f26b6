import { join } from 'node:path';
import { parse } from 'csv-parse/sync';
import { expect, test } from 'vitest';
import { DAY_MS } from '../../shared/base/durations.js';
import { readAll } from '../../shared/ports/store.js';
import { EVENTS } from '../../shared/store/rows/events.js';
import { archivedIn, filesUnder } from '../support/archive.js';
import type { Rig } from '../support/aws/rig.js';
import { tidegate } from '../support/command.js';
import { folderWith } from '../support/files.js';
import { onBothHosts } from '../support/hosts.js';
import { User } from '../support/user.js';

const FRIDGES = '@kind=fridge/:default';
const ARCHIVE = join(folderWith(), 'archive');
const pathOf = (device: string) => `/acme/devices/${device}/:default`;

const FILES = {
  'tidegate.json': { company: 'acme', history: { archive: { folder: ARCHIVE } } },
  'devices/all.json': [
    { name: 'North', tags: { kind: 'fridge' } },
    { name: 'south', tags: { kind: 'fridge' } },
    { name: 'oven', tags: { kind: 'oven' } },
  ],
};

onBothHosts(FILES, (host, name) => {
  const now = () => host.machine.clock.now();
  const send = (path: string, elems: object, generatedDate?: number) =>
    host.create('event', { path, elems, generatedDate });
  const get = (route: string, query: object, user: User = host) =>
    user.request('GET', `/api/${route}?${new URLSearchParams({ ...query })}`);
  const raw = (query: object) =>
    fetch(`${host.url}/api/history?${new URLSearchParams({ ...query })}`, {
      headers: { 'x-auth-token': host.token },
    });
  const valuesIn = async (source: string, query = {}) =>
    (await get('history', { source, ...query })).json.flatMap(({ points }) =>
      points.map(({ value }) => value),
    );
  const command = (...args: string[]) => [...args, '--url', host.url, '--token', host.token];
  const rowsOf = (stream) => readAll(host.machine.store, { pk: EVENTS.partitionOf(stream.id) });
  const fill = async (stream, values: number[]) => {
    for (const n of values) {
      await host.post(stream, { n });
    }
  };

  test("a fleet's latest values are each field's newest by the reading's time", async () => {
    const at = now() - 60_000;
    await send(pathOf('north'), { celsius: 4, door: { open: false } }, at);
    await send(pathOf('north'), { door: { open: true } }, at + 1000);
    await send(pathOf('north'), { celsius: 15, battery: 3 }, at - DAY_MS);
    await host.octave(
      'POST',
      `event?path=${pathOf('south')}`,
      '{"elems":{"n":89811000000000000001}}',
    );
    await send(pathOf('oven'), { celsius: 200 });

    const { json, text } = await get('latest', { source: FRIDGES });
    expect(json.map(({ device }) => device)).toEqual(['North', 'south']);
    expect(json[0]).toEqual({
      path: pathOf('north'),
      device: 'North',
      values: {
        celsius: { value: 4, at },
        'door.open': { value: true, at: at + 1000 },
        battery: { value: 3, at: at - DAY_MS },
      },
    });
    expect(text).toContain('"value":89811000000000000001');

    await host.advance(120_000);
    const first = await get('latest', { source: FRIDGES, limit: 1 });
    const after = first.headers.get('x-tidegate-next');
    const second = await get('latest', { source: FRIDGES, limit: 1, after });
    expect([...first.json, ...second.json]).toEqual(json);
    expect(second.headers.get('x-tidegate-next')).toBeNull();
  });

  test('a caller sees only the streams that it may read', async () => {
    const paths = { '/acme/devices/south': { eventRead: true } };
    const user = new User(host.url, (await host.create('token', { paths })).tokenString);
    for (const route of ['latest', 'history']) {
      const { json } = await get(route, { source: FRIDGES }, user);
      expect(json.map(({ device }) => device)).toEqual(['south']);
      expect((await get(route, { source: pathOf('north') }, user)).status).toBe(403);
      expect((await get(route, { source: '/acme/nothing' }, user)).status).toBe(403);
      expect((await get(route, { source: '/acme/nothing' })).status).toBe(404);
      expect((await get(route, { source: '/other/x' })).status).toBe(403);
    }
    const csv = await (
      await fetch(`${host.url}/api/history?source=${FRIDGES}&format=csv`, {
        headers: { 'x-auth-token': user.token },
      })
    ).text();
    expect(csv.split('\r\n')[0]).toBe('time,device,n');
  });

  test('steps follow the zone, and a day with a change of the clocks has 25 hours', async () => {
    const stream = await host.stream({ capacity: 2 });
    const midnight = Date.parse('2026-10-25T00:00+02:00');
    for (const hour of [24.5, 0, 25, 2.5, -1, 3.5]) {
      await send(stream.path, { n: hour, note: 'text' }, midnight + hour * 3_600_000);
    }

    const query = {
      source: stream.path,
      step: '1d',
      timeZone: 'Europe/Berlin',
      from: '2026-10-25',
    };
    expect((await get('history', query)).json).toEqual([
      {
        path: stream.path,
        device: null,
        field: 'n',
        points: [
          { at: midnight, count: 4, min: 0, mean: 7.625, max: 24.5 },
          { at: midnight + 25 * 3_600_000, count: 1, min: 25, mean: 25, max: 25 },
        ],
      },
    ]);
    expect(await valuesIn(stream.path, { fields: 'n', to: midnight + 25 * 3_600_000 })).toEqual([
      -1, 0, 2.5, 3.5, 24.5,
    ]);
    expect(
      await (await raw({ ...query, format: 'csv', fields: 'n', to: '2026-10-26' })).text(),
    ).toBe(
      'time,device,n.count,n.min,n.mean,n.max\r\n2026-10-25T00:00:00.000+02:00,,4,0,7.625,24.5\r\n',
    );
    expect(await host.events(stream)).toHaveLength(2);

    await host.octave('DELETE', `event/${stream.id}?filter=n>3`);
    expect(await valuesIn(stream.path, { fields: 'n' })).toEqual([-1, 0, 2.5]);
  });

  test('every mistake in a request is named', async () => {
    const query = {
      source: FRIDGES,
      step: '1 fortnight',
      timeZone: 'Mars',
      from: 'May',
      feilds: 'a',
    };
    const { status, json } = await get('history', query);
    expect([status, json.errors.map((error) => error.split(':')[0]).sort()]).toEqual([
      400,
      ['feilds', 'from', 'step', 'timeZone'],
    ]);
    expect((await get('history', { source: FRIDGES, after: 'x' })).status).toBe(400);
    expect((await get('history', { source: FRIDGES, since: '1d' })).status).toBe(400);
    expect((await get('latest', {})).status).toBe(400);
  });

  test('CSV has a byte order mark, and keeps text from becoming a formula or a number', async () => {
    const stream = await host.stream();
    const elems = { a: '=1+1', b: -5, c: '007', d: 'Kühl, "kalt"\nzwei', e: [1, 2], f: null };
    await send(stream.path, elems, 1000);

    const bytes = Buffer.from(
      await (await raw({ source: stream.path, format: 'csv' })).arrayBuffer(),
    );
    expect(bytes.toString('hex', 0, 3)).toBe('efbbbf');
    expect(parse(bytes, { bom: true })).toEqual([
      ['time', 'device', 'a', 'b', 'c', 'd', 'e', 'f'],
      ['1970-01-01T00:00:01.000Z', '', "'=1+1", '-5', "'007", elems.d, '[1,2]', ''],
    ]);
  });

  test('a long history is streamed or refused, never cut short, and the command pages through', async () => {
    const stream = await host.stream();
    for (let n = 0; n < 16; n++) {
      await host.post(stream, { n, filler: 'x'.repeat(300_000) });
    }

    const whole = await raw({ source: stream.path, format: 'csv' });
    const text = await whole.text();
    if (name === 'aws') {
      expect([whole.status, text]).toEqual([413, expect.stringContaining('limit=')]);
    } else {
      expect([whole.headers.get('content-length'), parse(text).length]).toEqual([null, 17]);
    }

    const { stdout } = await tidegate(command('history', stream.path, '--csv', '--since', '1h'));
    const rows: string[][] = parse(stdout, { bom: true });
    expect(rows.map((row) => row[3])).toEqual([
      'n',
      ...Array.from({ length: 16 }, (_, n) => `${n}`),
    ]);
    await host.octave('DELETE', `stream/${stream.id}`);
  });

  test('a deleted event, stream or device leaves no ghost', async () => {
    const path = pathOf('east');
    const add = () =>
      host.request('POST', '/api/devices?certificate=false', { name: 'east', tags: { kind: 'x' } });
    const seen = async (source = path) => [
      (await get('latest', { source })).json[0]?.values.n.value,
      (await get('history', { source, step: '1mo' })).json[0]?.points[0].max,
    ];
    await add();
    const events = [];
    for (let n = 1; n <= 35; n++) {
      events.push(await send(path, { n, old: true }, n));
    }
    await host.advance(120_000);
    expect(await seen()).toEqual([35, 35]);

    await host.octave('DELETE', `event/${events[34].streamId}/${events[34].id}`);
    expect(await seen('@kind=x/:default')).toEqual([34, 34]);

    await host.octave('DELETE', 'device/east');
    expect([await seen(), await seen('@kind=x/:default')].flat()).toEqual(Array(4).fill(undefined));
    await add();
    await send(path, { n: -1 }, 0);
    expect(await seen()).toEqual([-1, -1]);
    expect(await valuesIn(path, { former: true, fields: 'n' })).toHaveLength(35);
    const csv = await raw({ source: path, former: true, format: 'csv' });
    expect(await csv.text()).toMatch(/^time,device,n,old\r/);

    await host.octave('DELETE', `stream/${events[0].streamId}`);
    await host.stream({ path });
    expect([await seen(), await valuesIn(path, { former: true })]).toEqual([
      [undefined, undefined],
      [],
    ]);
  });

  test('a page of devices or streams is what sorting them all would give', async () => {
    for (const route of ['device', 'stream']) {
      for (const query of ['limit=2', 'start=1&limit=2&order=asc', 'limit=0', 'limit=1000']) {
        const listed = await host.octave('GET', `${route}?only=id&${query}`);
        const sorted = await host.octave('GET', `${route}?only=id&${query}&filter=creationDate>0`);
        expect(listed.body).toEqual(sorted.body);
      }
    }
  });

  test('history outlasts the capacity by its days, and each event is archived once before it goes', async () => {
    const [short, none] = [
      await host.stream({ capacity: 2, days: 5 }),
      await host.stream({ capacity: 2, days: 0 }),
    ];
    const day = new Date((await host.post(short, { n: 1 })).creationDate)
      .toISOString()
      .slice(0, 10);
    await fill(short, [2, 3]);
    await fill(none, [1, 2, 3]);
    await host.settle();
    expect([await valuesIn(none.path), (await rowsOf(none)).length]).toEqual([[2, 3], 3]);

    await host.advance(3 * DAY_MS);
    await fill(short, [4]);
    expect([await valuesIn(short.path), (await rowsOf(none)).length]).toEqual([[1, 2, 3, 4], 2]);

    await host.advance(3 * DAY_MS);
    expect([await valuesIn(short.path), (await rowsOf(short)).length]).toEqual([[3, 4], 2]);

    const files = name === 'aws' ? [...(host.machine as Rig).objects] : filesUnder(ARCHIVE);
    const rows = await archivedIn(files);
    const of = ({ path }) => rows.filter((row) => row.path === path);
    const numbers = (stream) => of(stream).map(({ elems }) => JSON.parse(elems).n);
    expect([numbers(short).sort(), numbers(none).sort()]).toEqual([
      [1, 2, 3, 4],
      [1, 2, 3],
    ]);
    expect(of(short).find(({ elems }) => elems === '{"n":1}')).toMatchObject({
      file: expect.stringContaining(`company=acme/day=${day}/`),
      time: expect.any(Date),
    });
  });

  test('Harvest and explain reach beyond the capacity, and beyond the trace', async () => {
    const sim = await host.sim({ SoracomHarvest: { enabled: true } });
    const { id } = await host.ingest(sim.key, { n: 1 });
    const [{ streamId }] = await host.events(sim.stream);
    await host.octave('PUT', `stream/${streamId}`, { capacity: 1 });
    await host.ingest(sim.key, { n: 2 });
    await host.advance(20 * DAY_MS);

    const harvested = await host.ok('GET', `subscribers/${sim.imsi}/data?sort=asc`);
    expect(harvested.map(({ content }) => content)).toEqual(['{"n":1}', '{"n":2}']);
    expect(await host.elems(sim.stream)).toEqual([{ n: 2 }]);
    expect(await host.trace(id)).toMatchObject({
      path: sim.stream,
      elems: '{"n":1}',
      untraced: expect.stringContaining('over 7 days old'),
    });

    const paths = { '/acme/devices/south': { eventRead: true } };
    const stranger = new User(host.url, (await host.create('token', { paths })).tokenString);
    expect((await stranger.request('GET', `/api/events/${id}/trace`)).status).toBe(404);
  });

  test.runIf(name === 'aws')(
    "a busy stream's events lapse at no charge, but not those that a quiet spell leaves in its capacity",
    async () => {
      const stream = await host.stream({ capacity: 3, days: 5 });
      const lapsing = async () =>
        (await rowsOf(stream)).slice(35).map(({ lapses }) => lapses !== undefined);
      await fill(stream, Array(35).fill(0));
      await host.advance(DAY_MS);
      await fill(stream, [1, 2, 3, 4, 5]);
      expect(await lapsing()).toEqual([true, true, true, true, true]);
      expect((await rowsOf(stream))[39].lapses).toBeGreaterThan(now() + 11.9 * DAY_MS);
      expect((await host.octave('GET', `stream/${stream.id}`)).body).not.toHaveProperty('lapsing');

      await host.advance(6 * DAY_MS);
      expect(await lapsing()).toEqual([true, true, false, false, false]);
      expect(await valuesIn(stream.path)).toEqual([3, 4, 5]);

      // The stand-in for DynamoDB deletes nothing by itself.
      await host.advance(20 * DAY_MS);
      expect(await rowsOf(stream)).toHaveLength(3);
    },
  );
});
