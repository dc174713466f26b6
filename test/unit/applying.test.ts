import { randomBytes } from 'node:crypto';
import { describe, expect, test, vi } from 'vitest';
import { sha256 } from '../../shared/base/ids.js';
import { applyPlan } from '../../shared/folder/apply.js';
import { checkFolder } from '../../shared/folder/check.js';
import { noteDeviceDeletion } from '../../shared/folder/deletions.js';
import { Lease } from '../../shared/folder/lease.js';
import { describeProblem } from '../../shared/folder/source-file.js';
import { tryFolder } from '../../shared/rehearsal/folder-trial.js';
import { MemoryStore } from '../../shared/rehearsal/memory-store.js';
import { offlineNetwork, Stage } from '../../shared/rehearsal/stage.js';
import { ALIASES } from '../../shared/store/rows/config.js';
import { APPLY_LEASE, APPLY_PROGRESS } from '../../shared/store/rows/folder.js';
import { folderWith } from '../support/files.js';

/** No script runs here, so the sandbox never starts. */
const NO_WORKER = 'none';

function start() {
  const vaultKey = randomBytes(32);
  const stage = new Stage({
    start: Date.now(),
    sandboxWorker: NO_WORKER,
    store: (clock) => new MemoryStore(clock),
    ports: { network: offlineNetwork(() => Promise.reject()), vaultKey: async () => vaultKey },
  });
  const { core } = stage;
  const apply = (sections, more = {}) =>
    applyPlan(core, { settings: { company: 'acme' }, sections, ...more });
  const named = (name: string) => core.devices.named('acme', name);
  return {
    stage,
    core,
    apply,
    named,
    fleet: (...devices) => apply({ devices }),
    holderOf: async (key: string) => (await core.devices.withKey(key))?.name,
    /** Leaves no list of revoked keys, as an earlier release did. */
    edit: async (name: string, fields: object) =>
      core.devices.edit(await named(name), { by: 'api' }, (one) => ({ ...one, ...fields })),
    remove: async (name: string) => {
      await noteDeviceDeletion(core, await named(name));
      await core.devices.remove('acme', (await named(name)).id);
    },
  };
}

test.each([
  [{ 'devices/fleet.csv.txt': 'NAME' }, { devices: ['devices/fleet.csv.txt is not read'] }],
  [{ 'devices/north/a.json': {} }, { devices: ['devices/north is not read'] }],
  [{ 'devices/a.js': '{}' }, { devices: ['devices/a.js is not read'] }],
  [{ 'devices/a.json': {}, 'device/b.json': {} }, { devices: ['device/ is not read'] }],
  [{ 'flows/all.json': [] }, { flows: ['flows/all.json holds no flow'] }],
  [{ 'actions/old.js': '', 'actions/README.txt': '', 'actions/a.json~': '' }, undefined],
  [{ 'flows/.gitkeep': '', 'logs/today.log': '' }, undefined],
])('the plan says what may hold objects and is not read: %j', (files, unread) => {
  expect(checkFolder(folderWith(files)).plan.unread).toEqual(unread);
});

test('a key that an earlier release replaced does not return under another name', async () => {
  const { fleet, edit, holderOf, stage } = start();
  await fleet({ name: 'a', key: 'old' });
  await edit('a', { key: sha256('new') });
  await fleet({ name: 'b', key: 'old' });
  expect(await holderOf('old')).toBeUndefined();

  await stage.advanceTo(stage.now + 40 * 86_400_000);
  await fleet({ name: 'c', key: 'old' });
  expect(await holderOf('old')).toBeUndefined();
});

test('keys that are left out of a file come back, and one from the API is not taken', async () => {
  const { fleet, edit, holderOf } = start();
  const withKeys = [
    { name: 'a', key: 'one' },
    { name: 'b', key: 'two' },
  ];
  await fleet(...withKeys);
  await edit('b', { key: sha256('new') });

  await fleet({ name: 'a' }, { name: 'b' });
  expect([await holderOf('one'), await holderOf('new')]).toEqual([undefined, 'b']);
  await fleet(...withKeys);
  expect([await holderOf('one'), await holderOf('new')]).toEqual(['a', 'b']);
});

test('a key that another device had and lost meanwhile does not return with its first', async () => {
  const { fleet, holderOf } = start();
  await fleet({ name: 'a', key: 'one' });
  await fleet({ name: 'b', key: 'one' });
  await fleet({ name: 'b', key: 'two' });
  const { restored } = await fleet({ name: 'a', key: 'one' }, { name: 'b', key: 'two' });
  expect([restored, await holderOf('one')]).toEqual([['device a'], undefined]);
});

test('a mistyped name does not switch a terminated SIM on', async () => {
  const { fleet, edit, named } = start();
  await fleet({ name: 'a', imsi: '001010' });
  await edit('a', { status: 'terminated' });
  const { warnings } = await fleet({ name: 'aa', imsi: '001010' });
  expect((await named('aa')).status).toBe('terminated');
  expect(warnings).toEqual(['device aa is terminated, as it was when it was called a']);
});

test('other hardware under the name of a removed device is a new device', async () => {
  const { fleet, edit, named, stage } = start();
  await fleet({ name: 'a', key: 'one' });
  const { creationDate } = await edit('a', { tags: { site: 'north' } });
  await fleet();
  await stage.advanceTo(stage.now + 1000);

  expect((await fleet({ name: 'a', key: 'two' })).restored).toEqual([]);
  expect((await named('a')).tags).toBeUndefined();
  expect((await named('a')).creationDate).toBeGreaterThan(creationDate);
});

test('a removed device is void once the API has given its name to another', async () => {
  const { core, fleet, named, remove } = start();
  await fleet({ name: 'a' });
  const value = await named('a');
  await fleet();
  await core.devices.add({ ...value, declared: undefined }, 'api');
  await remove('a');
  expect(await fleet({ name: 'a' })).toMatchObject({ created: ['device a'], restored: [] });
});

test('a deleted device returns with a new key, and a keyless one only as other hardware', async () => {
  const { fleet, remove } = start();
  await fleet({ name: 'a', key: 'one' }, { name: 'b', imsi: '001010' });
  await remove('a');
  await remove('b');

  const first = await fleet({ name: 'a', key: 'two' }, { name: 'b', imsi: '001010', tags: {} });
  expect(first.created).toEqual(['device a']);
  expect((await fleet({ name: 'b', imsi: '001011' })).created).toEqual(['device b']);
});

test('a device that an unread file may declare keeps its key from a new one', async () => {
  const { apply, fleet, holderOf } = start();
  await fleet({ name: 'a', key: 'one' });
  await expect(
    apply({ devices: [{ name: 'b', key: 'one' }] }, { unread: { devices: ['misnamed'] } }),
  ).rejects.toThrow('device b: key: device a already has this key');
  expect(await holderOf('one')).toBe('a');
});

test('a folder that is refused on the way has removed nothing', async () => {
  const { core, apply } = start();
  await apply({ groups: [{ name: 'g' }] });
  await expect(apply({ groups: [], devices: [{ name: 'a', blueprint: 'none' }] })).rejects.toThrow(
    'no blueprint',
  );
  expect(await core.groups.list('acme')).toHaveLength(1);
});

test('a blueprint whose file is gone stays while a device names it', async () => {
  const { apply } = start();
  const devices = [{ name: 'a', blueprint: 'b' }];
  await apply({ blueprints: [{ name: 'b' }], devices });
  expect(await apply({ blueprints: [], devices })).toMatchObject({
    removed: [],
    warnings: ['blueprint b has no file, but stays while another object names it'],
  });
  expect((await apply({ blueprints: [], devices: [] })).removed).toContain('blueprint b');
});

test('a removed credential set is kept encrypted', async () => {
  const { core, apply } = start();
  const credentials = [{ credentialsId: 'c', type: 'psk', credentials: { key: 'very-secret' } }];
  await apply({ credentials });
  await apply({ credentials: [] });
  for await (const row of core.store.scan()) {
    expect(row.data).not.toContain('very-secret');
  }
  expect((await apply({ credentials })).restored).toEqual(['credential c']);
});

test('lowering how much is kept gets a warning', async () => {
  const { warnings } = await start().apply({}, { settings: { keep: { versions: 5 } } });
  expect(warnings).toEqual(['keep.versions falls from 100 to 5: older ones go']);
});

test('a name to reinstate must be in the folder', async () => {
  await expect(start().apply({}, { reinstate: ['typo'] })).rejects.toThrow(
    'reinstate: nothing in the folder is called "typo"',
  );
});

test.each(['acme', 'acmee'])(
  'applying to %s may be cut off at any write, and the earlier folder puts all back',
  async (company) => {
    const action = { name: 'copy', source: '/acme/in', destination: '/acme/out' };
    const devices = [
      { name: 'a', key: 'one' },
      { name: 'b', key: 'two' },
      { name: 'c', key: 'three', imsi: '001010' },
    ];
    const changed = [
      { name: 'a', key: 'two' },
      { name: 'b', key: 'one' },
      { name: 'd', key: 'three' },
    ];

    for (let writes = 0, cut = true; cut; writes++) {
      const { core, stage, apply, edit, named, holderOf } = start();
      await apply({ devices, actions: [action] });
      await apply({ actions: [{ ...action, description: 'second' }] });
      const earlier = { devices, actions: [{ ...action, description: 'second' }] };
      await edit('c', { status: 'suspended' });

      let left = writes;
      const write = stage.store.write.bind(stage.store);
      const dying = vi
        .spyOn(stage.store, 'write')
        .mockImplementation((...args) => (left-- > 0 ? write(...args) : Promise.reject('cut')));
      cut = await apply({ devices: changed, actions: [] }, { settings: { company } }).then(
        () => false,
        () => true,
      );
      dying.mockRestore();
      core.cache.clear();
      await stage.advanceTo(stage.now + 60_000);

      await apply(earlier);
      const [{ id }] = await core.actions.list('acme');
      expect({
        writes,
        holders: await Promise.all(['one', 'two', 'three'].map(holderOf)),
        status: (await named('c')).status,
        strays: [...(await core.devices.list('acmee')), await named('d')].filter(Boolean),
        versions: (await core.actions.versions('acme', id)).length,
      }).toEqual({
        writes,
        holders: ['a', 'b', 'c'],
        status: 'suspended',
        strays: [],
        versions: 2,
      });
    }
  },
);

test('a lease keeps others out until it runs out, and its holder then stops', async () => {
  const { stage, core } = start();
  const ports = { ...core, alone: false };
  const [first, second] = [new Lease(ports), new Lease(ports)];
  await first.take(0);
  await expect(second.take(0)).rejects.toThrow('another folder is being applied');

  await stage.advanceTo(stage.now + 31_000);
  await second.take(0);
  await expect(first.renew()).rejects.toThrow('applying stalled');
  await first.release();
  await expect(new Lease(ports).take(0)).rejects.toThrow('another folder');
});

test('on one machine, a start does not wait for the lease of a server that was killed', async () => {
  const { core } = start();
  const data = JSON.stringify({ process: 'dead', turn: 't', until: Date.now() + 30_000 });
  await core.store.put({ ...APPLY_LEASE.key, data, rev: '1' });
  await expect(applyPlan(core, { sections: {} }, 0)).resolves.toMatchObject({ unchanged: 0 });
});

const hook = { dialect: 'flux', sources: [{ webhook: 'a-long-secret-word', to: 'in' }] };
const added = { imsi: '001010', subscription: 'planX1' };

test.each([
  [{ 'devices/a.json': { blueprint: 'none' } }, /^devices\/a.json:1:1 no blueprint has/],
  [{ 'blueprints/b.json': { localActions: { none: {} } } }, /^blueprints.*1 no edge action has/],
  [
    { 'devices/a.json': { imsi: '001010' }, 'devices/b.json': { subscriptions: [added] } },
    /^devices\/b.json:1:1 imsi: device a already has/,
  ],
  [{ 'flows/a.json': hook, 'flows/b.json': hook }, /^flows\/b.json:1:1 webhook: flow a already/],
  [
    { 'devices/a.json': { blueprint: `b${'0'.repeat(24)}` } },
    /warning: no blueprint.*only a server that has it/,
  ],
])('what only applying would refuse is found by a trial: %#', async (files, problem) => {
  const root = folderWith(files);
  expect(checkFolder(root).problems.filter(({ severity }) => severity === 'error')).toEqual([]);
  expect((await tryFolder(root, NO_WORKER)).map(describeProblem)).toEqual([
    expect.stringMatching(problem),
  ]);
});

describe('a saved account', () => {
  const id = (letter: string, n = 1) => letter + String(n).padStart(24, '0');
  const pipe = (name: string, more = {}) => ({
    name,
    source: '/acme/in',
    destination: '/acme/out',
    ...more,
  });
  const script = (version: number, js = `() => ${version}`) => ({
    name: 'judge',
    id: id('l'),
    version,
    source: 'observation://level',
    js,
  });
  const pinning = (version: number) => ({ localActions: { [id('l')]: { version } } });
  const problemsIn = async (files) => {
    const root = folderWith(files);
    const problems = [...checkFolder(root).problems, ...(await tryFolder(root, NO_WORKER))];
    return problems.map(describeProblem).join('\n');
  };

  test('an action that ran before ids were kept is left as it is, with a warning', async () => {
    const { apply, core } = start();
    await apply({ actions: [pipe('a')] });
    const before = await core.actions.list('acme');

    const { warnings } = await apply({ actions: [pipe('a', { id: id('a') })] });
    expect(await core.actions.list('acme')).toEqual(before);
    expect(warnings).toEqual([expect.stringContaining(`first applied as ${before[0].id}`)]);
  });

  test('a stream or device that gains its saved id is still found by its earlier one', async () => {
    const { apply, core, named } = start();
    await apply({ streams: [{ path: '/acme/s' }], devices: [{ name: 'd' }] });
    const [stream, device] = [await core.streams.at('/acme/s'), await named('d')];

    await apply({
      streams: [{ path: '/acme/s', id: id('s') }],
      devices: [{ name: 'd', id: id('d') }],
    });
    for (const one of [stream.id, id('s')]) {
      expect(await core.streams.named('acme', one)).toMatchObject({ path: '/acme/s' });
    }
    for (const one of [device.id, id('d')]) {
      expect(await core.octaveDevices.lookUp('acme', one)).toMatchObject({ name: 'd' });
    }
    expect(await core.streams.withId('other', id('s'))).toBeUndefined();
  });

  test('a copy of a file does not take the id from the original', async () => {
    const { apply, core } = start();
    const files = (names: string[]) => ({
      actions: names.map((name) => pipe(name, { id: id('a') })),
      devices: names.map((name) => ({ name, id: id('d') })),
      streams: names.map((name) => ({ path: `/acme/${name}`, id: id('s') })),
    });
    await apply(files(['original']));

    const { warnings } = await apply(files(['copy', 'original']));
    expect(warnings).toHaveLength(3);
    expect(await core.actions.list('acme')).toHaveLength(2);
    expect([
      (await core.actions.get('acme', id('a'))).name,
      (await core.octaveDevices.lookUp('acme', id('d'))).name,
      (await core.streams.withId('acme', id('s'))).path,
    ]).toEqual(['original', 'original', '/acme/original']);
  });

  test('a renamed action stays itself, and a stream that stays keeps its id', async () => {
    const { apply, core } = start();
    const files = (name: string) => ({
      actions: [pipe(name, { id: id('a') })],
      streams: [{ path: `/acme/${name}`, id: id('s') }],
    });
    await apply(files('old'));

    expect(await apply(files('new'))).toMatchObject({
      removed: [],
      warnings: [`stream /acme/new does not get the id ${id('s')}: /acme/old has it`],
    });
    expect(await core.actions.get('acme', id('a'))).toMatchObject({ name: 'new', version: 2 });
  });

  test('a file does not replace an action that the API made, though it has its id', async () => {
    const { apply, core } = start();
    await core.actions.create('acme', pipe('made', { id: id('a'), version: 1 }), '');
    const { created, warnings } = await apply({ actions: [pipe('filed', { id: id('a') })] });
    expect([created, warnings]).toEqual([
      ['action filed'],
      [expect.stringMatching(/another action/)],
    ]);
  });

  test('an older version is added later, and one that is stored is never replaced', async () => {
    const { apply, core } = start();
    const jsOf = async (n: number) => (await core.twins.edgeActions.version('acme', id('l'), n)).js;
    await apply({ 'edge-actions': [script(3)] });
    const blueprints = [{ name: 'b', ...pinning(2) }];
    expect(await apply({ 'edge-actions': [script(2), script(3)], blueprints })).toMatchObject({
      updated: [],
      warnings: [],
    });

    const { warnings } = await apply({
      'edge-actions': [script(2, '() => 0'), script(3)],
      blueprints,
    });
    expect(warnings).toEqual([expect.stringContaining('the stored version 2 differs')]);
    expect([await jsOf(2), await jsOf(3)]).toEqual(['() => 2', '() => 3']);
  });

  test.each([
    [
      { 'edge-actions/e.json': script(3), 'blueprints/b.json': pinning(2) },
      /^blueprints.b.json:\d+:\d+ localActions.*only as version 3: save versions.local-action/m,
    ],
    [
      {
        'blueprints/b.json': { id: id('b'), version: 9 },
        'devices/d.json': { blueprintId: { id: id('b'), version: 8 } },
      },
      /^devices.d.json:\d+:\d+ blueprintId.*only as version 9/m,
    ],
    [{ 'edge-actions/e.json': [script(3), script(3)] }, /has the same id and version/],
    [{ 'edge-actions/e.json': [script(3), { ...script(1), version: null }] }, /has the same name/],
    [{ 'streams/s.json': { id: 7 } }, /warning: id: is ignored/],
    [{ 'streams/s.json': [{ id: id('s') }, { id: id('s') }] }, /warning: id: .* has the same id/],
  ])('check finds a pin or an id that cannot work: %#', async (files, problem) => {
    expect(await problemsIn(files)).toMatch(problem);
  });

  test('check has nothing to say of the fields that Octave works out for a device', async () => {
    const device = { key: 'a-key-that-is-long-enough', path: '/acme/devices/d', summary: {} };
    expect(await problemsIn({ 'devices/d.json': device })).toBe('');
  });
});

test("a stream's saved id is not taken from a stream whose file has gone", async () => {
  const { core, apply } = start();
  const id = `s${'1'.repeat(24)}`;
  const taking = () => apply({ streams: [{ path: '/acme/new', id }] });
  const refusal = [`stream /acme/new does not get the id ${id}: /acme/old has it`];
  await apply({ streams: [{ path: '/acme/old', id }] });
  expect((await taking()).warnings).toEqual(refusal);

  // As a run that was cut off can leave it.
  await core.store.delete(ALIASES.key('stream', 'formerId', `acme ${id}`));
  const progress = JSON.stringify({ companies: ['acme'], unfinished: true });
  await core.store.put({ ...APPLY_PROGRESS.key, data: progress });
  core.cache.clear();
  expect((await taking()).warnings).toEqual(refusal);
});

test("applying does not read the devices' streams", async () => {
  const { core, apply } = start();
  const sections = { devices: [{ name: 'a' }], streams: [{ path: '/acme/out' }] };
  await apply(sections);

  const entries = vi.spyOn(core.streams, 'entries');
  expect(await apply(sections)).toMatchObject({ unchanged: 2 });
  expect(entries).not.toHaveBeenCalled();
});
