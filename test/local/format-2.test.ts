import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { readAll } from '../../shared/ports/store.js';
import { DIGESTS } from '../../shared/store/rows/history.js';
import { commandsOf } from '../support/commanded.js';
import { webDestination } from '../support/destination.js';
import { copyOfFixture, openAt } from '../support/fixtures.js';
import type { TestHost } from '../support/hosts.js';
import { signedIn } from '../support/mqtt-device.js';

const WRITTEN = Date.parse('2026-12-15T00:00:00Z');
const FRIDGE = { name: 'fridge', key: 'the-key-of-the-fridge' };
const STREAM = '/acme/devices/fridge/:default';
const minutesBefore = (minutes: number) => WRITTEN - minutes * 60_000;
const BATCH = [4, 5, 9, 10, 5, 4, 4, 5, 9, 11].map((c, at) => ({ ts: minutesBefore(10 - at), c }));
const LAST = { c: 12, last: 'only in the journal' };
const MESSAGES = [...BATCH, { door: 'open' }, LAST];
/** The `Idempotency-Key` of the call that the connector's destination answered with 503. */
const CALL_KEY = '2bcb263629eda10f210f7d65239de924';

const destination = await webDestination();

async function open(data = copyOfFixture('format-2/data'), config?: string) {
  const host = await openAt(WRITTEN + 60_000, data, config);
  await host.advance(0);
  return host;
}

const counts = async (host: TestHost) => (await host.elems('/acme/counts')).map(({ n }) => n);
const upTo = (last: number) => Array.from({ length: last }, (_, at) => at + 1);

test("the message that only format 2's journal has is processed, and a script's state counts on", async () => {
  const data = copyOfFixture('format-2/data');
  const holds = (file: string) => readFileSync(join(data, file)).includes(LAST.last);
  expect([holds('journal'), holds('data.mdb')]).toEqual([true, false]);

  const host = await open(data);
  expect([await host.elems(STREAM), await counts(host)]).toEqual([MESSAGES, upTo(12)]);
  expect(host.machine.logs).toEqual([]);

  await host.ingest(FRIDGE.key, { c: 13 });
  await host.machine.close();
  expect(await counts(await open(data))).toEqual(upTo(13));
});

test('a batch and a message that format 2 has stored are known when they come again', async () => {
  const host = await open();
  const batch = await host.ingest(FRIDGE.key, BATCH);
  const single = await host.request('POST', '/ingest', LAST, {
    authorization: `Bearer ${FRIDGE.key}`,
    'idempotency-key': 'last',
  });

  const duplicates = [batch, single].map(({ headers }) => headers.get('x-tidegate-duplicates'));
  expect([duplicates, await host.elems(STREAM)]).toEqual([['10', '1'], MESSAGES]);
});

test("history is read from format 2's digest and from what came after it", async () => {
  const host = await open();
  const { core, store } = host.machine;
  const { id } = await core.streams.at(STREAM);
  expect(await readAll(store, DIGESTS.withMarks(id))).toMatchObject([DIGESTS.key(id)]);

  const [series] = (await host.request('GET', `/api/history?source=${STREAM}&fields=c`)).json;
  const [latest] = (await host.request('GET', `/api/latest?source=${STREAM}`)).json;
  expect(series.points.map(({ value }) => value)).toEqual([...BATCH, LAST].map(({ c }) => c));
  expect(latest.values).toMatchObject({ c: { value: 12 }, door: { value: 'open' } });
});

test("format 2's raised alarm clears, and its past episode is not announced again", async () => {
  const host = await open();
  const raised = async () => (await host.request('GET', '/api/alarms')).json;
  const [alarm] = await raised();
  expect(alarm).toMatchObject({ alarm: 'warm', device: 'fridge', since: minutesBefore(2) });

  // A late reading from within the past episode has that stretch judged again.
  await host.ingest(FRIDGE.key, { ts: minutesBefore(7.5), c: 9 });
  await host.advance(5000);
  await host.ingest(FRIDGE.key, { c: 3 });
  await host.advance(5000);

  expect(await raised()).toEqual([]);
  expect(await host.elems('/acme/:alarms')).toMatchObject([
    { state: 'raised', since: minutesBefore(8) },
    { state: 'cleared', at: minutesBefore(6) },
    { state: 'raised', id: alarm.id },
    { state: 'cleared', id: alarm.id },
  ]);
});

test("format 2's MQTT session gets the waiting command, and stores its QoS 2 message once", async () => {
  const host = await open();
  const [{ id }] = await host.events('/acme/devices/fridge/:command');
  const device = await signedIn(host.machine.ports.mqttPort, FRIDGE, { clean: false });
  expect(device.connack.sessionPresent).toBe(true);

  const command = await device.next();
  expect(JSON.parse(command.payload)).toEqual({ defrost: true });
  device.send({ cmd: 'puback', messageId: command.messageId });
  await commandsOf(host, FRIDGE).becomes(id, 'complete');

  const again = { qos: 2, messageId: 7, dup: true };
  expect(await device.publish('door', '{"door":"open"}', again)).toMatchObject({ cmd: 'pubrec' });
  expect(await device.ask({ cmd: 'pubrel', messageId: 7 })).toMatchObject({ cmd: 'pubcomp' });
  expect(await host.elems(STREAM)).toEqual(MESSAGES);
});

test('a device reads and replaces the file that it uploaded in format 2', async () => {
  const host = await open();
  const headers = { authorization: `Bearer ${FRIDGE.key}` };
  const ask = (init = {}) => fetch(`${host.url}/files/logs/boot.txt`, { headers, ...init });

  expect(await (await ask()).text()).toBe('booted');
  expect((await ask({ method: 'PUT', body: 'booted again' })).status).toBe(200);
  expect(await (await ask()).text()).toBe('booted again');
});

test("the call that waits in format 2's queue is made under its old key", async () => {
  const host = await open();
  const { url, received } = destination();
  const [{ id }] = (await host.octave('GET', 'connector')).body;

  await host.octave('PUT', `connector/${id}`, { disabled: false, routingScript: `() => '${url}'` });
  await host.advance(600_000);

  await expect
    .poll(() => received)
    .toMatchObject([{ body: '1', headers: { 'idempotency-key': CALL_KEY } }]);
  expect(await host.deadLetters()).toEqual([]);
});

test('format 2 starts with its configuration folder and its note of the devices, and loses nothing', async () => {
  const host = await open(copyOfFixture('format-2/data'), copyOfFixture('format-2/config'));

  expect([await counts(host), host.machine.logs]).toEqual([upTo(12), []]);
  expect((await host.request('GET', '/api/alarms')).json).toHaveLength(1);
  expect((await host.ingest(FRIDGE.key, { c: 13 })).status).toBe(201);
});
