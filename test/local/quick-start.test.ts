import { cpSync, existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { afterEach, describe, expect, test, vi } from 'vitest';
import {
  FLEET_NOTE_FILE,
  programDigest,
  readFleetNote,
  writeFleetNote,
} from '../../local/fleet-note.js';
import { sha256 } from '../../shared/base/ids.js';
import { Aliases } from '../../shared/config/aliases.js';
import { newDevice } from '../../shared/fleet/device.js';
import { applyPlan } from '../../shared/folder/apply.js';
import { loadFolder } from '../../shared/folder/check.js';
import { noteDeviceDeletion } from '../../shared/folder/deletions.js';
import { FolderReader } from '../../shared/folder/read.js';
import { forgetRevoked, noteRevoked } from '../../shared/folder/revoked-keys.js';
import { APPLY_PROGRESS } from '../../shared/store/rows/folder.js';
import { folderWith, ROOT, writeFiles } from '../support/files.js';
import { startLocal } from '../support/hosts.js';

const key = (name: string) => `the-long-key-of-${name}`;
const sheet = (...rows: string[]) => ['NAME,KEY,IMSI,GROUP,TAG.Kind', ...rows].join('\n');
const A = `a,${key('a')},440100000000001,north,pump`;
const B = 'b,short,440100000000002,,fan';
const action = (source: string, js = 'function (event) { return {}; }') => ({ source, js });

const FOLDER = {
  'tidegate.json': { company: 'acme' },
  'groups/north.json': {},
  'blueprints/basic.json': { description: 'first' },
  'devices/fleet.csv': sheet(A, B),
  'devices/c.json': { key: { env: 'KEY_OF_C' }, blueprint: 'basic' },
  'devices/keyless.json': {},
};

afterEach(() => void vi.restoreAllMocks());

/** Starts, lets `work` use the server, and tells what the start said and left. */
async function startOnce(config: string, data: string, work?) {
  const reads = vi.spyOn(FolderReader.prototype, 'readSection').mockClear();
  const { core, logs, close } = await startLocal(config, data);
  try {
    const readDevices = reads.mock.calls.some(([{ folder }]) => folder === 'devices');
    const { company } = await core.settings.get();
    const devices = {};
    for await (const { value, maker, digest } of core.devices.entries(company)) {
      const found = value.key && (await core.devices.byAlias('key', value.key))?.name;
      const blueprint = (await core.twins.of(value)).blueprintId?.version;
      const { key, tags, status } = value;
      devices[value.name] = { key, tags, status, maker, digest, found, blueprint };
    }
    const blueprints = (await core.twins.blueprints.list(company)).map(({ name }) => name);
    const outcome = { said: logs.join('\n'), devices, blueprints };

    await work?.(core);
    return { readDevices, outcome };
  } finally {
    await close();
  }
}

async function appliedFolder(files = {}) {
  vi.stubEnv('KEY_OF_C', key('c'));
  const config = folderWith({ ...FOLDER, ...files });
  const data = folderWith();
  await startOnce(config, data);

  return {
    config,
    data,
    write: (more) => writeFiles(config, more),
    remove: (name: string) => rmSync(join(config, name), { recursive: true }),
    whileRunning: (work) => startOnce(config, data, work),
    /** Also insists that a start with no note has the same outcome. */
    restart: async () => {
      const copy = folderWith();
      cpSync(data, copy, { recursive: true });
      rmSync(join(copy, FLEET_NOTE_FILE), { force: true });

      const { readDevices, outcome } = await startOnce(config, data);
      expect(outcome).toEqual((await startOnce(config, copy)).outcome);
      return { readDevices, ...outcome };
    },
  };
}

const edit = async (core, name: string, fields: object) =>
  core.devices.edit(await core.devices.named('acme', name), { by: 'api' }, (device) => ({
    ...device,
    ...fields,
  }));

async function deleteDevice(core, name: string) {
  const device = await core.devices.named('acme', name);
  await noteDeviceDeletion(core, device);
  await core.devices.erase(device);
}

const makeDevice = async (core, name: string, fields = {}) => {
  const by = { company: 'acme', by: 'someone', at: Date.now() };
  await core.devices.add(newDevice({ name, ...fields }, by), 'api');
};

describe('a start does not read the devices again', () => {
  test('if nothing has changed, and repeats their warnings', async () => {
    const folder = await appliedFolder({ 'devices/fleet.xlsx': 'a workbook' });
    const { readDevices, said, devices } = await folder.restart();

    expect(readDevices).toBe(false);
    expect(Object.keys(devices)).toHaveLength(4);
    expect(said).toContain('devices/fleet.csv:3:2 key: easy to guess');
    expect(said).toContain('keyless has no key');
    expect(said).toContain('devices/fleet.xlsx:1:1 not read');
    expect(readFileSync(join(folder.data, FLEET_NOTE_FILE), 'utf8')).not.toContain('long-key');
  });

  test('if only rules have changed, and reviews those against the fleet', async () => {
    const folder = await appliedFolder();
    folder.write({
      'groups/north.json': { tags: { edited: 'yes' } },
      'actions/all.json': [
        action('@Kind=pump/:default', `() => ({ '/acme/devices/a/:inbox': [] })`),
        action('@Kind=pumps/:default', `() => ({ '/acme/devices/z/:inbox': [] })`),
        action('/acme/devices/keyles/:default'),
      ],
    });
    const { readDevices, said } = await folder.restart();

    expect(readDevices).toBe(false);
    expect(said).toContain('did you mean "@Kind=pump"');
    expect(said).toContain('did you mean "keyless"');
    expect(said).toContain('writes to "/acme/devices/z/:inbox", which no file creates');
    expect(said).not.toContain('/acme/devices/a/:inbox');
  });

  test('if the fleet has only been running', async () => {
    const folder = await appliedFolder();
    await folder.whileRunning(async (core) => {
      await edit(core, 'a', { status: 'suspended', tags: { Kind: 'valve' } });
      await makeDevice(core, 'stranger');
    });
    const { readDevices, devices } = await folder.restart();

    expect(readDevices).toBe(false);
    expect(devices.a).toMatchObject({ status: 'suspended', tags: { Kind: 'valve' } });
  });

  test('and keeps a blueprint that has lost its file while a device names it', async () => {
    const folder = await appliedFolder();
    folder.remove('blueprints/basic.json');
    await folder.restart();
    const { readDevices, said, blueprints } = await folder.restart();

    expect(readDevices).toBe(false);
    expect(blueprints).toEqual(['basic']);
    expect(said).toContain('blueprint basic has no file, but stays');
  });

  test('and still refuses a rule that has an error', async () => {
    const folder = await appliedFolder();
    folder.write({ 'actions/bad.json': { source: 7 } });
    await expect(folder.restart()).rejects.toThrow('actions/bad.json');
  });
});

describe('a start notices, in the folder,', () => {
  test('an edit of a sheet or a JSON file, and a file that is new or gone', async () => {
    const folder = await appliedFolder();
    folder.write({ 'devices/fleet.csv': sheet(A, B.replace('fan', 'fen')) });
    expect((await folder.restart()).devices.b.tags).toEqual({ Kind: 'fen' });

    folder.write({ 'devices/keyless.json': { key: key('late') } });
    expect((await folder.restart()).devices.keyless.key).toBe(sha256(key('late')));

    folder.write({ 'devices/more.cvs': '' });
    expect((await folder.restart()).said).toContain('devices/more.cvs:1:1 not read');

    folder.remove('devices/more.cvs');
    folder.remove('devices/keyless.json');
    expect((await folder.restart()).devices.keyless).toBeUndefined();
    expect((await folder.restart()).readDevices).toBe(false);
  });

  test("a key's variable that has another value, or none", async () => {
    const folder = await appliedFolder();
    vi.stubEnv('KEY_OF_C', key('another'));
    expect((await folder.restart()).devices.c.key).toBe(sha256(key('another')));

    vi.stubEnv('KEY_OF_C', '');
    await expect(folder.restart()).rejects.toThrow('KEY_OF_C is not set');
  });

  test('other settings, a group that is gone, and an edited blueprint', async () => {
    const folder = await appliedFolder();
    folder.remove('groups/north.json');
    expect((await folder.restart()).said).toContain('no file defines the group "north"');

    folder.write({ 'blueprints/basic.json': { description: 'second' } });
    expect((await folder.restart()).devices.c.blueprint).toBe(2);

    folder.write({ 'tidegate.json': { company: 'other' } });
    expect(Object.keys((await folder.restart()).devices)).toHaveLength(4);
  });

  test("a source that spells a sheet's tag in another way, and its removal", async () => {
    const folder = await appliedFolder();
    folder.write({ 'actions/pumps.json': action('@kind=pump/:default') });
    expect((await folder.restart()).devices.a.tags).toEqual({ Kind: 'pump', kind: 'pump' });

    folder.remove('actions/pumps.json');
    expect((await folder.restart()).devices.a.tags).toEqual({ Kind: 'pump' });
  });

  test('that a stray folder no longer keeps a device from being removed', async () => {
    const folder = await appliedFolder({ 'device/d.json': {} });
    folder.remove('devices/keyless.json');
    await folder.restart();
    const spared = await folder.restart();
    expect(spared.readDevices).toBe(false);
    expect(spared.said).toContain('Kept: device keyless');

    folder.remove('device');
    expect((await folder.restart()).devices.keyless).toBeUndefined();
  });
});

describe('a start notices, in the store,', () => {
  test('a revoked key, and goes on warning of it', async () => {
    const folder = await appliedFolder();
    await folder.whileRunning((core) => edit(core, 'a', { key: sha256(key('new')) }));

    for (const readDevices of [true, false]) {
      const restart = await folder.restart();
      expect(restart.readDevices).toBe(readDevices);
      expect(restart.said).toContain('the key that the folder gives a has been revoked');
      expect(restart.devices.a.key).toBe(sha256(key('new')));
    }
  });

  test('a deleted device, and one that the API has made in its place and deleted', async () => {
    const folder = await appliedFolder();
    await folder.whileRunning((core) => deleteDevice(core, 'a'));
    expect((await folder.restart()).said).toContain('not made again: device a');

    await folder.whileRunning((core) => makeDevice(core, 'a'));
    expect((await folder.restart()).said).toContain('device a was made through the API');

    await folder.whileRunning((core) => deleteDevice(core, 'a'));
    expect((await folder.restart()).said).toContain('not made again: device a');
  });

  test('another folder that was applied meanwhile', async () => {
    const folder = await appliedFolder();
    const other = folderWith({ ...FOLDER, 'devices/fleet.csv': sheet(A, B.replace('fan', 'x')) });
    await folder.whileRunning((core) => applyPlan(core, loadFolder(other).plan));

    const { said, devices } = await folder.restart();
    expect(devices.b.tags).toEqual({ Kind: 'fan' });
    expect(said.match(/easy to guess/g)).toHaveLength(1);
  });

  test('a blueprint that the API has edited', async () => {
    const folder = await appliedFolder();
    await folder.whileRunning(async ({ twins: { blueprints } }) => {
      const [{ id }] = await blueprints.list('acme');
      await blueprints.update('acme', id, (blueprint) => ({ ...blueprint, version: 2 }));
    });
    expect((await folder.restart()).devices.c.blueprint).toBe(2);
  });

  test('a run that was cut off while a key passed to another device', async () => {
    const folder = await appliedFolder();
    await folder.whileRunning(async (core) => {
      const progress = JSON.stringify({ companies: ['acme'], unfinished: true });
      await core.store.put({ ...APPLY_PROGRESS.key, data: progress });
      const { company, id } = await core.devices.named('acme', 'b');
      await new Aliases('device', core).claim(['key', sha256(key('a'))], { company, id });
    });
    expect((await folder.restart()).devices.a.found).toBe('a');
  });

  test('that the IMSI which kept a device removed is free', async () => {
    const folder = await appliedFolder();
    folder.write({ 'devices/fleet.csv': sheet(A) });
    await folder.whileRunning((core) => makeDevice(core, 'taker', { imsi: '440100000000002' }));
    folder.write({ 'devices/fleet.csv': sheet(A, B) });
    expect((await folder.restart()).said).toContain('device b stays removed');

    await folder.whileRunning((core) => edit(core, 'taker', { imsi: undefined }));
    expect((await folder.restart()).devices.b).toBeDefined();
  });

  test("that the key in a deleted device's file is no longer revoked", async () => {
    const folder = await appliedFolder();
    await folder.whileRunning(async (core) => {
      await deleteDevice(core, 'a');
      await noteRevoked(core, sha256(key('old')));
    });
    folder.write({ 'devices/fleet.csv': sheet(A.replace(key('a'), key('old')), B) });
    expect((await folder.restart()).devices.a).toBeUndefined();

    await folder.whileRunning((core) => forgetRevoked(core, sha256(key('old'))));
    expect((await folder.restart()).devices.a).toBeDefined();
  });

  test('that it is a new one', async () => {
    const folder = await appliedFolder();
    const data = folderWith();
    cpSync(join(folder.data, FLEET_NOTE_FILE), join(data, FLEET_NOTE_FILE));
    expect(Object.keys((await startOnce(folder.config, data)).outcome.devices)).toHaveLength(4);
  });
});

test('a warning about one change is not repeated by the next start', async () => {
  const folder = await appliedFolder();
  await folder.whileRunning((core) => edit(core, 'a', { status: 'suspended' }));
  folder.write({ 'devices/fleet.csv': sheet(A.replace('a,', 'z,'), B) });

  expect((await folder.restart()).said).toContain('as it was when it was called a');
  expect((await folder.restart()).said).not.toContain('as it was when it was called a');
});

describe('the note', () => {
  test('is not used if another program wrote it, or if it is damaged', async () => {
    const folder = await appliedFolder();
    const path = join(folder.data, FLEET_NOTE_FILE);
    const program = programDigest(pathToFileURL(join(ROOT, 'local/start-folder.ts')).href);
    const note = readFleetNote(folder.data, program);
    expect(note).toBeDefined();

    writeFleetNote(folder.data, 'an earlier build', note);
    expect((await folder.restart()).readDevices).toBe(true);

    writeFileSync(path, readFileSync(path, 'utf8').replace('easy', 'hard'));
    expect((await folder.restart()).readDevices).toBe(true);
  });

  test("knows a program by its code and by its packages' versions", () => {
    const exports = { './package.json': './package.json' };
    const root = folderWith({
      'package.json': { name: 'tidegate', exports, dependencies: { zod: '4' } },
      'node_modules/zod/package.json': { version: '4.0.0' },
      'code.js': 'import "./chunk-A.js"',
    });
    const digest = () => programDigest(pathToFileURL(join(root, 'code.js')).href);

    const digests = [digest(), digest()];
    writeFiles(root, { 'code.js': 'import "./chunk-B.js"' });
    digests.push(digest());
    writeFiles(root, { 'node_modules/zod/package.json': { version: '4.0.1' } });
    digests.push(digest());
    expect(new Set(digests).size).toBe(3);
  });

  test('does not stop a start if it cannot be written', async () => {
    const data = folderWith();
    mkdirSync(join(data, `${FLEET_NOTE_FILE}.new`));
    const { outcome } = await startOnce(folderWith({ 'devices/a.json': { key: key('a') } }), data);

    expect(outcome.said).toContain('the next start will read every device again');
    expect(existsSync(join(data, FLEET_NOTE_FILE))).toBe(false);
  });
});

test("a lost secret-key is noticed by a secret that is stored after the fleet's rows", async () => {
  const folder = await appliedFolder();
  rmSync(join(folder.data, 'secret-key'));
  await expect(folder.restart()).rejects.toThrow('secret-key is missing');
});
