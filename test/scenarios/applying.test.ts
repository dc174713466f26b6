import { expect, test } from 'vitest';
import { DAY_MS } from '../../shared/base/durations.js';
import { loadFolder } from '../../shared/folder/check.js';
import { folderWith } from '../support/files.js';
import { onBothHosts } from '../support/hosts.js';

const NONE = Object.fromEntries(
  ['devices', 'actions', 'credentials', 'blueprints', 'edge-actions', 'groups'].map((folder) => [
    `${folder}/.gitkeep`,
    '',
  ]),
);
const keyOf = (name: string) => `the-long-key-of-${name}`;
const device = (name: string, more = {}) => ({
  [`devices/${name}.json`]: { key: keyOf(name), ...more },
});

const DEPLOYED = { ...device('deployed'), 'groups/g.jsn': '{}' };

onBothHosts(DEPLOYED, (host, name) => {
  const planOf = (files) =>
    loadFolder(folderWith({ 'tidegate.json': { company: 'acme' }, ...NONE, ...files })).plan;
  const apply = async (files, more = {}, route = '/api/apply') => {
    const reply = await host.request('POST', route, { ...planOf(files), ...more });
    expect(reply.status, reply.text).toBe(200);
    return reply.json;
  };
  const answers = (key: string, status: number) =>
    expect.poll(async () => (await host.ingest(key, {})).status).toBe(status);
  const rotate = async (name: string) =>
    (await host.request('POST', `/api/devices/${name}/key`)).json.key;
  const view = async (name: string) => (await host.octave('GET', `device/${name}`)).body;
  const rowsOf = async (id: string) => {
    const rows = [];
    for await (const row of host.machine.store.scan()) {
      rows.push(row);
    }
    return rows.filter(({ pk, sk }) => /^(config#twin|twin#)/.test(pk) && (pk + sk).includes(id));
  };

  test.runIf(name === 'aws')(
    'a deployment logs what it removes, and heeds deletions and unread files',
    async () => {
      await apply({ ...device('deployed'), ...device('extra'), 'groups/g.json': {} });
      await host.request('DELETE', '/api/devices/deployed');
      expect(await host.machine.provision('Update')).toMatchObject({ Status: 'SUCCESS' });

      const logs = () => host.machine.logs.join();
      await expect.poll(logs).toContain('removed device extra');
      await expect.poll(logs).toContain('no group is removed, because groups/g.jsn is not read');
      expect((await host.octave('GET', 'device')).body).toEqual([]);
    },
  );

  test('a misnamed or empty fleet file removes no device, and the warning names it', async () => {
    const csv = `NAME,KEY\ncsv,${keyOf('csv')}\n`;
    await apply({ 'devices/fleet.csv': csv, 'groups/g.json': {} });

    expect(await apply({ 'devices/fleet.cvs': csv })).toMatchObject({
      removed: ['group g'],
      warnings: ['no device is removed, because devices/fleet.cvs is not read. Kept: device csv'],
    });
    expect(await apply({ 'devices/fleet.csv': 'NAME,KEY\n' })).toMatchObject({
      removed: [],
      warnings: [expect.stringContaining('devices/fleet.csv holds no device')],
    });
    await answers(keyOf('csv'), 201);
  });

  test('a device whose file returns has its status, key, tags, twin and creation date', async () => {
    const imsi = '001010000000001';
    const files = { ...device('back', { state: { '/a': 1 } }), ...device('sim', { imsi }) };
    await apply(files);
    const key = await rotate('back');
    await host.octave('PUT', 'device/back', { tags: { site: 'north' }, state: { '/a': 2 } });
    await host.ok('POST', `subscribers/${imsi}/enable_termination`);
    await host.ok('POST', `subscribers/${imsi}/terminate`);
    const { creationDate } = await view('back');

    expect((await apply({})).removed).toEqual(['device back', 'device sim']);
    expect(host.machine.logs.join()).toContain('removed device back, device sim');
    await answers(key, 401);
    await host.advance(29 * DAY_MS);

    expect((await apply(files)).restored.sort()).toEqual(['device back', 'device sim']);
    expect(await view('back')).toMatchObject({
      creationDate,
      tags: { site: 'north' },
      state: { '/a': 2 },
    });
    expect((await view('sim')).status).toBe('terminated');
    await answers(key, 201);
    await answers(keyOf('back'), 401);

    await host.advance(2 * DAY_MS);
    expect((await view('back')).state).toEqual({ '/a': 2 });
  });

  test('after 30 days a removed twin is cleared, and a replaced key is still revoked', async () => {
    const files = device('late', { state: { '/a': 1 } });
    await apply(files);
    await rotate('late');
    const { id, creationDate } = await view('late');
    await host.advance(60_000);
    await apply({});
    expect(await rowsOf(id)).not.toEqual([]);

    await host.advance(31 * DAY_MS);
    expect(await rowsOf(id)).toEqual([]);
    expect(await apply(files)).toMatchObject({ created: ['device late'], restored: [] });
    expect((await view('late')).creationDate).toBeGreaterThan(creationDate);
    await answers(keyOf('late'), 401);
  });

  test('an action returns with its edits, its versions and its script state', async () => {
    const js = `function () { Tidegate.state.n = (Tidegate.state.n || 0) + 1;
      return { '/acme/counts': [{ elems: { n: Tidegate.state.n } }] }; }`;
    const others = { ...device('counter'), 'streams/counts.json': {} };
    const action = { source: '/acme/devices/counter/:default', js };
    const files = { ...others, 'actions/count.json': action };
    await apply(files);
    const [{ id }] = (await host.octave('GET', 'action')).body;
    await host.octave('PUT', `action/${id}`, { description: 'edited' });
    await answers(keyOf('counter'), 201);
    await host.settle();

    await apply(others);
    await apply(files);
    await answers(keyOf('counter'), 201);
    await host.settle();
    expect(await host.elems('/acme/counts')).toEqual([{ n: 1 }, { n: 2 }]);
    expect((await host.octave('GET', `action/${id}`)).body).toMatchObject({
      description: 'edited',
      version: 2,
    });

    await apply(others);
    await apply({ ...others, 'actions/count.json': { ...action, description: 'changed' } });
    const { body } = await host.octave('GET', `versions/action/${id}`);
    expect(body.map(({ version }) => version).sort()).toEqual([1, 2, 3]);
  });

  test('an old file does not bring its key back, until it is reinstated', async () => {
    const [old, current] = [device('roll'), device('roll', { key: keyOf('roll-2') })];
    await apply(old);
    await apply(current);

    expect((await apply(old)).warnings).toEqual([expect.stringContaining('--reinstate')]);
    await answers(keyOf('roll-2'), 201);
    await answers(keyOf('roll'), 401);

    expect((await apply(old, { reinstate: ['Roll'] })).warnings).toEqual([]);
    await answers(keyOf('roll'), 201);
    await answers(keyOf('roll-2'), 401);
  });

  test('a deleted device stays out through edits and slips, until it is reinstated', async () => {
    await apply(device('stolen'));
    expect((await host.request('DELETE', '/api/devices/stolen')).status).toBe(204);

    const edited = device('stolen', { tags: { site: 'south' } });
    await apply({});
    expect(await apply(edited)).toMatchObject({
      created: [],
      warnings: [expect.stringMatching(/device stolen.*apply --reinstate NAME/)],
    });
    await host.advance(40 * DAY_MS);
    expect((await apply(edited)).created).toEqual([]);
    await answers(keyOf('stolen'), 401);

    expect((await apply(edited, { reinstate: ['stolen'] })).created).toEqual(['device stolen']);
    await answers(keyOf('stolen'), 201);
  });

  test('a deleted credential set stays out until its file changes', async () => {
    const set = (key: string) => ({ 'credentials/c.json': { type: 'psk', credentials: { key } } });
    await apply(set('leaked'));
    await host.ok('DELETE', 'credentials/c');
    expect((await apply(set('leaked'))).created).toEqual([]);
    expect((await apply(set('fresh'))).created).toEqual(['credential c']);
  });

  test('a device stays removed while another has its IMSI, and the rest is applied', async () => {
    const imsi = '001010000000002';
    await apply(device('first', { imsi }));
    await apply({});
    await host.request('POST', '/api/devices?certificate=false', { name: 'second', imsi });

    const files = { ...device('first', { imsi }), ...device('beside') };
    expect(await apply(files)).toMatchObject({
      created: ['device beside'],
      warnings: [expect.stringMatching(/^device first stays removed: imsi: /)],
    });
    await host.request('DELETE', '/api/devices/second');
    expect((await apply(files)).restored).toEqual(['device first']);
  });

  test('a mistyped company switches no SIM on, and mending it loses nothing', async () => {
    const files = {
      ...device('moved', { state: { '/a': 1 } }),
      ...device('off', { imsi: '001010000000003' }),
      'groups/g.json': {},
    };
    await apply(files);
    const key = await rotate('moved');
    await host.octave('PUT', 'device/moved', { state: { '/a': 2 } });
    await host.ok('POST', 'subscribers/001010000000003/suspend');

    const slip = await apply({ ...files, 'tidegate.json': { company: 'acmee' } });
    expect(slip.created).toContain('group g');
    await answers(key, 201);
    await answers(keyOf('moved'), 401);
    await answers(keyOf('off'), 403);

    const newer = await rotate('moved');
    await apply(files);
    expect((await view('moved')).state).toEqual({ '/a': 2 });
    await answers(newer, 201);
    await answers(key, 401);
  });

  test('a dry run says what applying then does, and changes nothing', async () => {
    const stream = (capacity: number) => ({ 'streams/log.json': { capacity } });
    await apply({ ...device('stays'), ...device('goes'), ...stream(20) });
    const { id } = (await host.octave('GET', 'stream')).body.find(({ path }) => /log$/.test(path));
    for (let n = 0; n < 5; n++) {
      await host.post({ id }, { n });
    }

    const files = { ...device('stays', { tags: { a: 'b' } }), ...device('comes'), ...stream(2) };
    const dry = await apply(files, {}, '/api/apply/dry-run');
    expect(dry).toMatchObject({
      created: ['device comes'],
      updated: ['stream /acme/log', 'device stays'],
      removed: ['device goes'],
      trimmed: [{ path: '/acme/log', from: 20, to: 2, events: 3 }],
    });
    await answers(keyOf('goes'), 201);
    await answers(keyOf('comes'), 401);
    expect(await host.events('/acme/log')).toHaveLength(5);
    expect(dry).toMatchObject(await apply(files));
  });

  test('a lowered capacity hides events, and erases them only after 30 days', async () => {
    const stream = (capacity: number) => apply({ 'streams/short.json': { capacity } });
    await stream(20);
    const { id } = (await host.octave('GET', 'stream')).body.find(({ path }) => /rt$/.test(path));
    const post = async (count: number) => {
      for (let n = 0; n < count; n++) {
        await host.post({ id }, { n });
      }
      await host.settle();
    };

    await post(4);
    await stream(2);
    await post(1);
    expect(await host.events('/acme/short')).toHaveLength(2);
    await stream(20);
    expect(await host.events('/acme/short')).toHaveLength(5);

    await stream(2);
    await host.advance(41 * DAY_MS);
    await post(2);
    await stream(20);
    expect(await host.events('/acme/short')).toHaveLength(2);
  });

  test('a mistake that only zod has words for is described in English', async () => {
    const subscriptions = Array(17).fill({ imsi: '440100000000001', subscription: 'plan' });
    const sections = { devices: [{ name: 'a', subscriptions }] };
    const reply = await host.request('POST', '/api/apply', { sections });
    expect(reply.text).toContain('Too big: expected array to have <=16 items');
  });

  test('two folders that are applied at once leave one of them, not a mixture', async () => {
    const fleet = (letter: string) => ({ ...device(`${letter}1`), ...device(`${letter}2`) });
    await Promise.all([apply(fleet('x')), apply(fleet('y'))]);
    const names = (await host.octave('GET', 'device')).body.map(({ name }) => name).sort();
    expect(['x1,x2', 'y1,y2']).toContain(names.join());
  });
});
