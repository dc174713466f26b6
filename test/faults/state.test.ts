import { expect, onTestFinished, test } from 'vitest';
import { awsError } from '../support/aws/endpoint.js';
import { serveProcess } from '../support/command.js';
import { folderWith } from '../support/files.js';
import { HOUR, MINUTE } from '../support/handlers.js';
import { startAws, startLocal, TestHost } from '../support/hosts.js';
import { seeded, sized } from '../support/ledger.js';
import { outsideHost } from '../support/outside.js';
import type { User } from '../support/user.js';

const devices = [0, 1, 2].map((n) => ({
  name: `m${n}`,
  key: `the-key-of-m${n}`,
  tags: { kind: 'meter' },
}));
const inputOf = ({ name }) => `/acme/devices/${name}/:default`;

/** One run changes a count for the fleet and one for its device, and logs both. */
const FILES = {
  'tidegate.json': { company: 'acme', egress: { allow: ['127.0.0.1'] } },
  'devices/all.json': devices,
  'streams/all.json': ['/acme/total', '/acme/log', ...devices.map(inputOf)].map((path) => ({
    path,
    capacity: 100_000,
  })),
  'actions/count.json': {
    source: '@kind=meter/:default',
    js: `e => {
      const total = (Octave.Event.findHash('/acme/total', 'all')?.elems.total ?? 0) + 1;
      const own = (Tidegate.state.own = (Tidegate.state.own ?? 0) + 1);
      return {
        '/acme/total': [{ hash: 'all', elems: { total } }],
        '/acme/log': [{ elems: { total, own, cause: e.id } }],
      };
    }`,
  },
};

const send = (user: User, n: number) =>
  user.ingest(devices[n % devices.length].key, { n }).catch(() => undefined);
const upTo = (count: number) => Array.from({ length: count }, (_, n) => n + 1);
const ascending = (all: number[]) => all.toSorted((a, b) => a - b);

/**
 * Each stored message was counted once, in both counts. With `ordered`, also in its stream's order.
 */
async function audit(host: TestHost, ordered: boolean) {
  await host.advance(6 * MINUTE);
  const log = await host.elems('/acme/log');
  const own = new Map(log.map((line) => [line.cause, line.own]));
  let stored = 0;
  for (const device of devices) {
    const counts = (await host.events(inputOf(device))).map(({ id }) => own.get(id));
    expect(ordered ? counts : ascending(counts)).toEqual(upTo(counts.length));
    stored += counts.length;
  }
  expect(ascending(log.map(({ total }) => total))).toEqual(upTo(stored));
  expect([await host.elems('/acme/total'), await host.deadLetters()]).toEqual([
    [{ total: stored }],
    [],
  ]);
  return stored;
}

test('counts are exact and in order across kill -9', { timeout: 600_000 }, async () => {
  const [config, data, random] = [folderWith(FILES), folderWith(), seeded('state')];
  const rounds = sized(2, 20);
  for (let round = 0; round < rounds; round++) {
    const server = await serveProcess(['--config', config, '--data', data]);
    await Promise.all(upTo(100).map((n) => send(server.user, n)));
    const wanted = round * 100 + 1 + Math.floor(random() * 60);
    await expect
      .poll(async () => (await server.user.elems('/acme/total'))[0]?.total)
      .toBeGreaterThanOrEqual(wanted);
    await server.stop('SIGKILL');
  }

  const host = new TestHost(await startLocal(config, data));
  onTestFinished(() => host.machine.close());
  expect(await audit(host, true)).toBe(rounds * 100);
});

test('counts are exact on AWS, with records repeated and reordered, answers lost and functions cut off', {
  timeout: 900_000,
}, async () => {
  const host = new TestHost(await startAws(folderWith(FILES)));
  const rig = host.machine;
  onTestFinished(rig.close);
  const engines = ['cloud-action', 'event-handler'].map((bundle) => rig.functionNamed(bundle).id);
  const isWrite = ({ caller, operation }) =>
    engines.includes(caller) && /^(Put|Delete)Item$/.test(operation);
  const random = seeded('state on AWS');

  // A run is cut off after each kind of write, and another device's run meets what it left.
  let sent = 0;
  for (const wanted of [
    'PutItem lock',
    'PutItem receipt',
    'PutItem script-state',
    'PutItem hashed',
    'DeleteItem lock',
  ]) {
    let cut = false;
    rig.endpoint.intercept = async (call) => {
      const kind = isWrite(call) && (call.input.Item ?? call.input.Key).pk.S.split('#')[0];
      if (cut || `${call.operation} ${kind}` !== wanted) {
        return undefined;
      }
      cut = true;
      await rig.endpoint.services.dynamodb.answer(call);
      await rig.functionWithId(call.caller).cutOff();
      return awsError('InternalServerError', 'nobody hears this', 500);
    };
    await rig.stream.holding(() => Promise.all([send(host, sent++), send(host, sent++)]));
    await host.advance(3 * MINUTE);
    expect(cut, wanted).toBe(true);
  }

  Object.assign(rig.stream, { repeat: true, reorder: true });
  rig.endpoint.intercept = async (call) => {
    if (!isWrite(call) || random() > 0.1) {
      return undefined;
    }
    await rig.endpoint.services.dynamodb.answer(call);
    return awsError('InternalServerError', 'the answer was lost', 500);
  };
  const more = sized(12, 200);
  await rig.stream.holding(() => Promise.all(upTo(more).map((n) => send(host, n))));
  await expect.poll(rig.idle, { timeout: 800_000 }).toBe(true);
  expect(await audit(host, false)).toBe(sent + more);
});

test('calls that were under way or queued at a kill -9 are made afterwards', async () => {
  const web = (await outsideHost()).hang();
  const connector = {
    type: 'http-connector',
    source: '@kind=meter/:default',
    js: 'e => e.elems.n',
    routingScript: `() => '${web.url}'`,
  };
  const config = folderWith({
    ...FILES,
    'actions/count.json': [],
    'connectors/out.json': connector,
  });
  const data = folderWith();
  const server = await serveProcess(['--config', config, '--data', data]);
  for (const sent of await Promise.all(upTo(50).map((n) => send(server.user, n)))) {
    await expect.poll(async () => (await server.user.trace(sent.id)).pending).toHaveLength(1);
  }
  await server.stop('SIGKILL');

  web.hits.length = 0;
  web.release();
  const host = new TestHost(await startLocal(config, data));
  onTestFinished(() => host.machine.close());
  await expect.poll(() => ascending(web.taken().map(Number))).toEqual(upTo(50));
});

test('with the clock set back an hour, before or across a restart, a message is still the newest', async () => {
  const config = folderWith({
    'tidegate.json': { company: 'acme' },
    'streams/all.json': [{ path: '/acme/in', capacity: 1 }, { path: '/acme/latest' }],
    'actions/a.json': {
      source: '/acme/in',
      js: "e => ({ '/acme/latest': [{ hash: 'h', elems: e.elems }] })",
    },
    'flows/f.json': {
      dialect: 'flux',
      sources: [{ stream: '/acme/in', to: 'a' }],
      actions: [{ name: 'wait', on: 'a', do: 'republish', output: { to: 'b', delay: '1s' } }],
    },
  });
  const data = folderWith();
  const expectNewest = async (host: TestHost, n: number) => {
    await host.create('event', { path: '/acme/in', elems: { n } });
    await host.advance(2000);
    const delayed = (await host.elems('/acme/flows/f/b')).at(-1);
    expect([await host.elems('/acme/in'), await host.elems('/acme/latest'), delayed]).toEqual([
      [{ n }],
      [{ n }],
      { n },
    ]);
  };

  const first = new TestHost(await startLocal(config, data));
  await expectNewest(first, 1);
  first.machine.shiftClock(-HOUR);
  await expectNewest(first, 2);
  expect(first.machine.logs.join()).toContain('the clock has been set back');
  await first.machine.close();

  const second = new TestHost(await startLocal(config, data, Date.now() - 2 * HOUR));
  onTestFinished(() => second.machine.close());
  await expectNewest(second, 3);
});
