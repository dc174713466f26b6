import { createServer, type Socket } from 'node:net';
import { connectAsync } from 'mqtt';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { deviceId } from '../../shared/fleet/device.js';
import { OPEN_COMMANDS } from '../../shared/store/rows/commands.js';
import { SHADOWS } from '../../shared/store/rows/twin.js';
import type { Json } from '../support/aws/template.js';
import { action, HOUR, handlerKit, MINUTE, v } from '../support/handlers.js';
import { onBothHosts } from '../support/hosts.js';
import { onLoopback } from '../support/loopback.js';
import { hasManyLoopbacks, type Sim, SOCKET_SETTINGS } from '../support/operator.js';
import { destination, tcpDevice } from '../support/peers.js';

const settings = { ...SOCKET_SETTINGS, edge: { shadowSeconds: 1 } };

onBothHosts({ 'tidegate.json': settings }, (host, where) => {
  const { handler, watch, on, stateOf } = handlerKit(host);
  const remove = (sim: { name: string }) => host.request('DELETE', `/api/devices/${sim.name}`);
  const apply = async (sections: object) => {
    const reply = await host.request('POST', '/api/apply', { sections });
    expect(reply.status, reply.text).toBe(200);
  };
  /** Deletes a device, and makes another with all the same fields. */
  const replace = async ({ key: _key, stream: _stream, ...fields }: Sim) => {
    await host.settle();
    await remove(fields);
    return host.sim(undefined, fields);
  };
  // In steps, because a longer jump is what downtime looks like.
  const passMinute = async () => {
    for (let step = 0; step < 3; step++) {
      await host.advance(21_000);
    }
  };
  async function signIn({ name, key }: { name: string; key: string }) {
    const client = await connectAsync({
      host: '127.0.0.1',
      port: host.machine.ports.mqttPort,
      username: name,
      password: key,
      reconnectPeriod: 0,
    });
    onTestFinished(() => void client.end(true));
    return client;
  }

  describe('a device that has been sending steadily, and so is known without any look-up,', () => {
    const steady = async () => {
      const sim = await host.sim();
      for (let n = 0; n < 5; n++) {
        expect((await host.ingest(sim.key, { n })).status).toBe(201);
      }
      return sim;
    };
    // On AWS a function may go by what it knew a second ago.
    const next = (read: () => Promise<unknown>) =>
      where === 'aws' ? expect.poll(read) : expect(read()).resolves;

    test.each([
      ['a new key', (sim: Sim) => host.request('POST', `/api/devices/${sim.name}/key`), 401],
      ['its deletion', remove, 401],
      ['its deactivation', (sim: Sim) => on(sim, 'deactivate'), 403],
      ['a lock', (sim: Sim) => on(sim, 'set_imei_lock', { imei: '359999999999990' }), 403],
    ])('is refused after %s', async (_, change, status) => {
      const sim = await steady();
      await change(sim);
      await next(async () => (await host.ingest(sim.key, {})).status).toBe(status);
    });

    test("is answered by its group's configuration as it is now", async () => {
      const sim = await host.sim({});
      const send = async () => (await host.ingest(sim.key, {})).status;
      for (let n = 0; n < 5; n++) {
        expect(await send()).toBe(201);
      }
      await host.ok('PUT', `groups/${sim.group}/configuration/UnifiedEndpoint`, [
        { key: 'response', value: { format: 'custom', success: { statusCode: 202 } } },
      ]);
      await next(send).toBe(202);
    });
  });

  describe.skipIf(!hasManyLoopbacks)('connections', () => {
    const open = async () => {
      const sim = await host.sim();
      const tcp = await tcpDevice(host.machine.ports.tcpPort, sim.ipAddress);
      tcp.socket.write('x');
      await tcp.hears('201');
      return { sim, tcp, mqtt: await signIn(sim) };
    };
    const newKey = (sim: Sim) => host.request('POST', `/api/devices/${sim.name}/key`);
    const lock = (sim: Sim) => on(sim, 'set_imei_lock', { imei: '359999999999990' });
    const transfer = async (sim: Sim) => {
      await host.request('POST', '/api/companies', { name: 'buyer' });
      await host.octave('POST', 'device/transfer', { deviceIds: [sim.name], companyId: 'buyer' });
    };
    const byHandler = async (sim: Sim) => {
      const target = { targetImsi: sim.imsi };
      await handler(target, 'SubscriberSpeedClassAttributeRule', {}, action('SuspendAction'));
      await on(sim, 'update_speed_class', { speedClass: 's1.slow' });
    };
    const expire = async (sim: Sim) => {
      const expiryTime = host.machine.clock.now() + HOUR;
      await on(sim, 'set_expiry_time', { expiryTime, expiryAction: 'deactivate' });
      await host.advance(HOUR);
    };

    test.each([
      ['a new key', newKey, /^401 .*replaced/],
      ['a transfer', transfer, /^401 .*removed/],
      ['a lock to another IMEI', lock, /^403 .*IMEI/],
      ["a handler's suspension", byHandler, /^403 .*suspended/],
      ['an expiry', expire, /^403 .*inactive/],
    ])('%s ends idle MQTT and TCP connections', async (_way, revoke, line) => {
      const { sim, tcp, mqtt } = await open();
      await revoke(sim);
      await expect.poll(() => tcp.heard().slice(3)).toMatch(line);
      await tcp.ended;
      await expect.poll(() => mqtt.connected).toBe(false);
    });

    test("they end although the name is used again at once, and an edited device's stay", async () => {
      const [edited, replaced] = [await open(), await open()];
      await host.octave('PUT', `device/${edited.sim.name}`, { tags: { edited: 'yes' } });
      await on(edited.sim, 'set_to_standby');
      await replace(replaced.sim);
      await replaced.tcp.ended;
      await expect.poll(() => replaced.mqtt.connected).toBe(false);
      expect([edited.mqtt.connected, edited.tcp.heard()]).toEqual([true, '201']);
    });

    test("a relay's connection to its destination ends with the device's", async () => {
      let far: Socket | undefined;
      const server = createServer((socket) => {
        far = socket.on('error', () => {}).resume();
      });
      const port = await onLoopback(server);
      onTestFinished(() => void server.close());
      const entry = { enabled: true, destination: `tcp://127.0.0.1:${port}` };
      const sim = await host.sim({ SoracomBeam: { 'tcp://beam.soracom.io:8023': entry } });
      const device = await tcpDevice(host.machine.ports.relayPort, sim.ipAddress);
      await expect.poll(() => far).toBeDefined();

      await on(sim, 'suspend');
      await device.ended;
      await expect.poll(() => far.destroyed).toBe(true);
    });
  });

  test("a file's new key, and its removal, end the device's connection", async () => {
    const [first, second] = ['first', 'second'].map((key) => ({
      name: 'filed',
      key: `the-${key}-key-of-filed`,
    }));
    await apply({ devices: [first] });
    for (const [device, next] of [
      [first, [second]],
      [second, []],
    ] as const) {
      await expect.poll(async () => (await host.ingest(device.key, {})).status).toBe(201);
      const client = await vi.waitFor(() => signIn(device), 10_000);
      await apply({ devices: next });
      await expect.poll(() => client.connected).toBe(false);
    }
  });

  test.runIf(where === 'local')(
    'a record that is put back has its twin and its latches, and is watched for silence again',
    async () => {
      const { devices } = (host.machine as Json).core;
      const sim = await host.sim();
      const target = { targetImsi: sim.imsi };
      const never = { inactiveTimeoutDateConst: 'NEVER' };
      const latched = await watch(target, 'SubscriberSpeedClassAttributeRule', never);
      const silence = await watch(target, 'DeviceSilenceRule', { silentMinutes: 1 });
      await host.octave('PUT', `device/${sim.name}`, { state: { '/io/fan': true } });
      await on(sim, 'update_speed_class', { speedClass: 's1.slow' });
      await host.ingest(sim.key, {});
      await host.settle();

      const entry = await devices.entry('acme', deviceId('acme', sim.name));
      await devices.remove('acme', entry.value.id);
      await host.advance(2 * MINUTE);
      await devices.change('acme', entry.value.id, () => entry);
      await on(sim, 'update_speed_class', { speedClass: 's1.fast' });
      await host.ingest(sim.key, {});
      await passMinute();

      await expect.poll(silence.fired).toHaveLength(1);
      const { state } = (await host.octave('GET', `device/${sim.name}`)).body;
      expect([state, await latched.fired()]).toEqual([{ '/io/fan': true }, [sim.imsi]]);
    },
  );

  describe('a new device of an old name', () => {
    const twin = async (name: string) => (await host.octave('GET', `device/${name}`)).body;
    const desired = async (name: string) => {
      const row = await host.machine.store.get(SHADOWS.key(name, 'datahub'));
      const shadow =
        where === 'aws'
          ? (host.machine as Json).iot.shadows.get(`${name}/datahub`)
          : row && JSON.parse(row.data);
      return shadow?.state.desired;
    };
    const mirrored = (name: string, state: object) =>
      expect.poll(() => host.advance(11_000).then(() => desired(name))).toEqual(state);
    const waiting = (name: string) =>
      host.machine.store
        .get(OPEN_COMMANDS.key(deviceId('acme', name)))
        .then((row) => JSON.parse(row?.data ?? '[]'));
    const [HEATER, FAN] = [{ '/io/heater': true }, { '/io/fan': true }];

    test('has none of the old twin, shadow, commands or last message', async () => {
      const old = await host.sim();
      await host.ingest(old.key, {});
      await host.octave('PUT', `device/${old.name}`, { state: HEATER });
      await host.create('event', { path: `/acme/devices/${old.name}/:command`, elems: HEATER });
      await mirrored(old.name, HEATER);
      expect(await waiting(old.name)).toHaveLength(1);

      const { name } = await replace(old);
      await host.octave('PUT', `device/${name}`, { state: FAN });
      await mirrored(name, FAN);
      const { state, lastSeen } = await twin(name);
      expect([state, lastSeen, await waiting(name)]).toEqual([FAN, undefined, []]);
    });

    test('is not sent a command that was still in a queue', async () => {
      const old = await host.sim();
      const path = `/acme/devices/${old.name}/:command`;
      const { id } = await host.create('event', { path, elems: HEATER });
      await replace(old);
      await host.advance(MINUTE);
      expect(JSON.stringify(await host.trace(id))).toContain('an earlier device of this name');
    });

    test('has no twin from one whose file went, and keeps the twin that its own file gives it', async () => {
      await apply({ devices: [{ name: 'boiler' }] });
      await host.octave('PUT', 'device/boiler', { state: HEATER });
      await mirrored('boiler', HEATER);
      await apply({ devices: [] });
      await host.request('POST', '/api/devices?certificate=false', { name: 'boiler' });
      expect((await twin('boiler')).state).toEqual({});
      await expect.poll(() => desired('boiler')).toBeUndefined();

      await host.request('POST', '/api/devices?certificate=false', { name: 'stove' });
      await host.octave('PUT', 'device/stove', { state: HEATER });
      await remove({ name: 'stove' });
      await apply({ devices: [{ name: 'stove', state: FAN }] });
      expect((await twin('stove')).state).toEqual(FAN);
    });

    test("fires a handler that the old one had latched, and is spared the old one's delayed action", async () => {
      const old = await host.sim();
      const rule = [{ targetImsi: old.imsi }, 'SubscriberSpeedClassAttributeRule'] as const;
      const once = await watch(...rule, { inactiveTimeoutDateConst: 'NEVER' });
      const later = action('SuspendAction', { executionOffsetMinutes: '60' });
      await handler(...rule, { targetSpeedClass: 's1.slow' }, later);
      await on(old, 'update_speed_class', { speedClass: 's1.slow' });
      await expect.poll(once.fired).toHaveLength(1);

      const fresh = await replace(old);
      await on(fresh, 'update_speed_class', { speedClass: 's1.fast' });
      await expect.poll(once.fired).toHaveLength(2);
      await host.advance(2 * HOUR);
      expect((await stateOf(fresh)).status).toBe('active');
    });

    test("is not called silent for the old one's silence, and is watched for its own", async () => {
      const old = await host.sim();
      const rule = [{ targetImsi: old.imsi }, 'DeviceSilenceRule', { silentMinutes: 1 }] as const;
      const silence = await watch(...rule, v('deviceName'));
      await host.advance(0);
      await host.ingest(old.key, {});
      await host.advance(20_000);
      await host.advance(20_000);
      const fresh = await replace(old);
      await host.advance(20_000);
      expect(await silence.fired()).toEqual([]);

      await passMinute();
      await expect.poll(silence.fired).toEqual([fresh.name]);
    });

    test("is not reached by the old one's delayed output or sleeping run", async () => {
      const old = await host.sim();
      const out = { path: '/acme/flows/delayed/out' };
      const flux = {
        name: 'delayed',
        dialect: 'flux',
        sources: [{ stream: old.stream, to: 'r' }],
        actions: [{ name: 'a', on: 'r', do: 'republish', output: { to: 'out', delay: '5m' } }],
      };
      const gravio = {
        name: 'sleeping',
        dialect: 'gravio',
        triggers: [{ stream: old.stream }],
        steps: [{ component: 'Sleep', properties: { Seconds: 300 } }],
        output: out.path,
      };
      await apply({ flows: [flux, gravio] });
      await host.ingest(old.key, { from: 'old' });
      const fresh = await replace(old);
      await expect
        .poll(async () => (await host.ingest(fresh.key, { from: 'new' })).status)
        .toBe(201);
      await host.advance(6 * MINUTE);
      expect(await host.elems(out)).toEqual([{ from: 'new' }, { from: 'new' }]);
    });

    test.each(['flux', 'gravio'])(
      "raises its own first alarm in %s, and does not finish the old one's wait",
      async (dialect) => {
        const server = await destination();
        let sim = await host.sim();
        const source = { stream: sim.stream };
        const timing = { for: '5m' };
        const flow =
          dialect === 'flux'
            ? {
                sources: [{ ...source, to: 'r' }],
                actions: [
                  {
                    name: 'a',
                    on: 'r',
                    if: 'payload.t > 8',
                    ...timing,
                    do: 'webhook',
                    url: server.url,
                  },
                ],
              }
            : {
                triggers: [{ ...source, if: 'tv.Data.t > 8', ...timing }],
                steps: [{ component: 'HTTPRequest', properties: { URL: server.url } }],
              };
        await apply({ flows: [{ name: dialect, dialect, ...flow }] });
        const send = () =>
          expect.poll(async () => (await host.ingest(sim.key, { t: 9 })).status).toBe(201);
        const alarms = () => host.advance(6 * MINUTE).then(() => server.requests.length);

        await send();
        await expect.poll(alarms).toBe(1);
        sim = await replace(sim);
        await send();
        await expect.poll(alarms).toBe(2);

        sim = await replace(sim);
        await send();
        sim = await replace(sim);
        expect(await alarms()).toBe(2);
      },
    );
  });
});
