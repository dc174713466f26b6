import { execFileSync, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { statSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import mqtt from 'mqtt';
import { expect, onTestFinished, test } from 'vitest';
import { startHost } from '../../local/host.js';
import { serveProcess, tidegate } from '../support/command.js';
import { webDestination } from '../support/destination.js';
import { folderWith } from '../support/files.js';
import { DAY, HOUR, MINUTE } from '../support/handlers.js';
import { startLocal, TestHost } from '../support/hosts.js';
import { KEYS, Ledger, ledgerFolder, seeded, sized } from '../support/ledger.js';
import { FleetLedger } from '../support/ledgers/fleet.js';
import { User } from '../support/user.js';

const place = await webDestination();
type Deliver = (message: object) => Promise<boolean>;
type Served = Awaited<ReturnType<typeof serveProcess>>;

function world() {
  const web = place();
  const [config, data, ledger] = [folderWith(ledgerFolder(web.url)), folderWith(), new Ledger()];
  const open = async () => {
    const host = new TestHost(await startLocal(config, data));
    onTestFinished(() => host.machine.close());
    return host;
  };
  return {
    web,
    config,
    data,
    ledger,
    open,
    serve: (...flags: string[]) => serveProcess(['--config', config, '--data', data, ...flags]),
    /** Opens the data again, lets every lease and retry run out, and checks the ledger. */
    audit: async (running?: TestHost) => {
      const host = running ?? (await open());
      await host.advance(6 * MINUTE);
      return ledger.audit(host, web.received);
    },
  };
}

const byHttp =
  (user: User): Deliver =>
  async (message) =>
    (await user.ingest(KEYS.web, message)).status === 201;
const byApi =
  (user: User): Deliver =>
  async (elems) =>
    (await user.octave('POST', 'event?path=/acme/posted', { elems })).status === 201;

async function byTcp({ ready }: Served): Promise<Deliver> {
  const socket = connect(ready.tcpPort, '127.0.0.1').on('error', () => {});
  const closed = new Promise<string[]>((resolve) => socket.once('close', () => resolve([''])));
  await once(socket, 'connect');
  return async (message) => {
    socket.write(JSON.stringify(message));
    return String((await Promise.race([once(socket, 'data'), closed]))[0]).startsWith('20');
  };
}

async function byMqtt({ ready }: Served): Promise<Deliver> {
  const client = await mqtt.connectAsync(`mqtt://127.0.0.1:${ready.mqttPort}`, {
    username: 'mqtt',
    password: KEYS.mqtt,
    reconnectPeriod: 0,
  });
  const closed = new Promise<boolean>((resolve) =>
    client.on('error', () => {}).once('close', () => resolve(false)),
  );
  onTestFinished(() => void client.end(true));
  return (message) =>
    Promise.race([
      client.publishAsync('tidegate/mqtt/up', JSON.stringify(message), { qos: 1 }).then(() => true),
      closed,
    ]);
}

const KILLS = sized(5, 50);

test(`${KILLS} times kill -9 under mixed load lose nothing and double nothing`, {
  timeout: 120_000 + KILLS * 20_000,
}, async ({ annotate }) => {
  const fleet = new FleetLedger({ web: place(), pager: place() }, 40);
  const ledger = fleet.messages;
  const [config, data, random] = [folderWith(fleet.files), folderWith(), seeded('kills')];
  for (let round = 0; round < KILLS; round++) {
    const server = await serveProcess(['--config', config, '--data', data]);
    await fleet.commands.connectRelay(server.ready.mqttPort);
    // This sends again what the last kill left without an answer.
    expect(await fleet.round(server.user)).toBe(true);

    const ways = [byHttp(server.user), byHttp(server.user), byApi(server.user)];
    const senders = [
      ...Array(8).fill(ways).flat(),
      ...(await Promise.all([byTcp, byMqtt].flatMap((by) => [by(server), by(server)]))),
    ];
    const steps = [
      ...senders.map((deliver) => () => ledger.send(deliver)),
      ...fleet.steps(server.user),
    ];
    const target = ledger.acknowledged.length + 1 + Math.floor(random() * 600);
    await Promise.all(
      steps.map(async (step) => {
        while (await step()) {
          if (ledger.acknowledged.length >= target) {
            void server.stop('SIGKILL');
          }
        }
      }),
    );
    await server.stop('SIGKILL');
    expect(ledger.acknowledged.length).toBeGreaterThanOrEqual(target);
  }

  const host = new TestHost(await startLocal(config, data));
  onTestFinished(() => host.machine.close());
  await annotate(await fleet.audit(host));
});

test('with no room on the disk the server refuses, and with room again it goes on', async ({
  skip,
}) => {
  if (spawnSync('prlimit', ['--version']).error) {
    skip('it needs prlimit');
  }
  const { ledger, serve, audit, data } = world();
  const server = await serve('--max-backlog', '300');
  const allow = (bytes: number | string) =>
    execFileSync('prlimit', ['--pid', String(server.pid), `--fsize=${bytes}:`]);
  const statuses = new Set<number>();
  const deliver: Deliver = async (message) => {
    const { status } = await server.user.ingest(KEYS.web, {
      ...message,
      padding: 'x'.repeat(20_000),
    });
    return statuses.add(status) && status === 201;
  };
  const burst = async () =>
    (await Promise.all(Array.from({ length: 20 }, () => ledger.send(deliver)))).filter(Boolean)
      .length;

  allow(statSync(join(data, 'data.mdb')).size + 2_000_000);
  // More refusals than the backlog's limit: a write that failed must not count towards it.
  for (let refused = 0; refused < 400; ) {
    refused += 20 - (await burst());
  }
  expect([[...statuses].sort(), (await server.user.request('GET', '/api/status')).status]).toEqual([
    [201, 503],
    200,
  ]);
  allow('unlimited');
  await expect.poll(burst).toBe(20);
  expect(await server.stop()).toBe(0);
  expect(server.errors.join()).toContain('a message could not be stored');
  await audit();
});

test('a full backlog refuses its sender, and later every door of that company, and loses nothing that it took', async () => {
  const { ledger, audit, config, data } = world();
  const server = await startHost({ config, data, port: 0, maxBacklog: 40 });
  onTestFinished(server.close);
  await server.feed.stop();
  const user = new User(server.url, server.adminToken);
  const [tcp, broker] = [await byTcp({ ready: server }), await byMqtt({ ready: server })];
  const fill = async (deliver: Deliver) => {
    let taken = 0;
    while (taken < 100 && (await ledger.send(deliver))) {
      taken++;
    }
    return taken;
  };

  await fill(byHttp(user));
  const { status, headers } = await user.ingest(KEYS.web, {});
  expect([status, headers.get('retry-after')]).toEqual([503, '1']);
  expect(await fill(byApi(user))).toBeGreaterThan(10);
  await fill(tcp);
  expect([await fill(broker), await fill(byApi(user))]).toEqual([0, 0]);
  const refusals = (await user.request('GET', '/api/refusals')).json;
  expect(refusals.map(({ device }) => device)).toEqual(['mqtt', 'tcp', 'web']);
  expect(server.feed.backlog).toBeLessThan(65);
  await server.close();
  await audit();
});

test('a second server on the same data refuses, and the first goes on', async () => {
  const { ledger, serve, audit, data } = world();
  const server = await serve();
  let over = false;
  const second = tidegate(['serve', '--data', data, '--port', '0']).finally(() => {
    over = true;
  });
  while (!over) {
    expect(await ledger.send(byHttp(server.user))).toBe(true);
  }
  expect(await second).toMatchObject({
    code: 1,
    stderr: expect.stringContaining(`in use by process ${server.pid}`),
  });
  await server.stop();
  await audit();
});

test('a record that can never be processed holds up no other, and is kept', async () => {
  const { ledger, open, audit } = world();
  const host = await open();
  await host.machine.store.put({ pk: 'poison', sk: '1', data: 'not an event' }, { feed: true });
  for (let n = 0; n < 20; n++) {
    await ledger.send(byHttp(host));
  }
  expect(await audit(host)).toBe(20);
  expect((await host.machine.core.timers.waiting('process', 1000)).timers).toMatchObject([
    { data: 'not an event' },
  ]);
});

test('a clock that jumps both ways, while the destination is down for ten minutes, loses and doubles nothing', async () => {
  const { ledger, open, audit, web } = world();
  const host = await open();
  web.reply = () => 'hang up';
  for (const jump of [-30_000, 5 * MINUTE, -HOUR, HOUR, -400 * DAY, 400 * DAY, 5 * MINUTE]) {
    const sending = Array.from({ length: 30 }, () => ledger.send(byHttp(host)));
    await Promise.race(sending);
    host.machine.shiftClock(jump);
    await Promise.all([...sending, host.machine.sweep()]);
  }
  web.reply = () => ({});
  expect([await audit(host), ledger.acknowledged.length]).toEqual([210, 210]);
});
