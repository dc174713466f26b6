import { expect, onTestFinished, test } from 'vitest';
import { EVENTS } from '../../shared/store/rows/events.js';
import { awsError, type SdkCall } from '../support/aws/endpoint.js';
import { webDestination } from '../support/destination.js';
import { folderWith } from '../support/files.js';
import { DAY, HOUR, MINUTE } from '../support/handlers.js';
import { startAws, TestHost } from '../support/hosts.js';
import { KEYS, Ledger, LONG, ledgerFolder, seeded, sized } from '../support/ledger.js';
import { brokerPortOf, FleetLedger, PATIENCE } from '../support/ledgers/fleet.js';

const place = await webDestination();
const MESSAGES = 4 * sized(5, 50);
const writes = ({ operation }: SdkCall) => /^(Put|Update|Delete|BatchWrite)Item$/.test(operation);
const kindWrittenBy = (call: SdkCall): string | undefined =>
  writes(call) ? (call.input.Item ?? call.input.Key)?.pk.S.split('#')[0] : undefined;

async function world() {
  const [web, ledger] = [place(), new Ledger()];
  const host = new TestHost(await startAws(folderWith(ledgerFolder(web.url))));
  const rig = host.machine;
  onTestFinished(rig.close);
  const byHttp = () =>
    ledger.send(async (message) => (await host.ingest(KEYS.web, message)).status === 201);
  const byMqtt = () =>
    ledger.send(
      async (message) =>
        (await rig.publish('tidegate/mqtt/up', Buffer.from(JSON.stringify(message)), 2)) ===
        'delivered',
    );
  return {
    host,
    rig,
    web,
    ledger,
    byHttp,
    load: async (count: number) => {
      for (let at = 0; at < count; at += 4) {
        await Promise.all([byHttp(), byHttp(), byHttp(), byMqtt()]);
      }
    },
    audit: async () => {
      // The SDK waits for up to seconds after it is throttled.
      await expect.poll(rig.idle, { timeout: 500_000 }).toBe(true);
      rig.endpoint.intercept = undefined;
      for (let round = 0; round < 2; round++) {
        await host.advance(6 * MINUTE);
      }
      return ledger.audit(host, web.received);
    },
  };
}

test('on AWS, throttling, errors and lost answers, with records repeated and reordered, lose and double nothing', {
  timeout: 600_000,
}, async () => {
  const { rig, load, audit } = await world();
  const random = seeded('throttling');
  Object.assign(rig.stream, { repeat: true, reorder: true });
  let faults = 0;
  rig.endpoint.intercept = async (call) => {
    const dice = random();
    if (call.service !== 'dynamodb' || dice > 0.15) {
      return undefined;
    }
    faults++;
    if (dice < 0.1) {
      return awsError('ProvisionedThroughputExceededException', 'staged');
    }
    // The write is made, and its answer is not heard.
    await rig.endpoint.services.dynamodb.answer(call);
    return awsError('InternalServerError', 'staged', 500);
  };
  await load(MESSAGES);
  expect([await audit(), faults > MESSAGES, rig.stream.failed]).toEqual([MESSAGES, true, []]);
});

test('on AWS, deletes that DynamoDB leaves unprocessed are made again', async () => {
  const { host, rig } = await world();
  const stream = await host.stream();
  for (let n = 0; n < 6; n++) {
    await host.post(stream, { n });
  }
  const events = { pk: EVENTS.partitionOf(stream.id) };
  let batches = 0;
  rig.endpoint.intercept = async (call) => {
    if (call.operation !== 'BatchWriteItem' || !JSON.stringify(call.input).includes(events.pk)) {
      return undefined;
    }
    batches++;
    const [[table, all]] = Object.entries<object[]>(call.input.RequestItems);
    const input = { RequestItems: { [table]: all.slice(0, 2) } };
    await rig.endpoint.services.dynamodb.answer({
      ...call,
      input,
      body: Buffer.from(JSON.stringify(input)),
    });
    return { body: { UnprocessedItems: all.length > 2 ? { [table]: all.slice(2) } : {} } };
  };
  await host.octave('DELETE', `event/${stream.id}`);
  expect([await rig.store.keys(events, 10), batches]).toEqual([[], 3]);
});

test('on AWS, a function that is cut off after any one of its writes loses and doubles nothing', {
  timeout: 600_000,
}, async () => {
  const { host, rig, web, ledger, audit } = await world();
  const random = seeded('cuts');
  const cuts: string[] = [];
  // A write is known by its kind and its number among those, because others may come between.
  const met = new Set<string>();
  // The first takes the longest way: two outputs, a call that fails, and its retry. The second ends
  // as a dead letter.
  for (const remainder of [0, 12]) {
    for (let wasCut = true; wasCut; ) {
      wasCut = false;
      const made: string[] = [];
      rig.endpoint.intercept = async (call) => {
        const row = kindWrittenBy(call);
        if (!row || ['uptime', 'pulse'].includes(row) || wasCut) {
          return undefined;
        }
        const kind = `${call.operation} ${row}`;
        made.push(kind);
        const write = `${kind} ${made.filter((one) => one === kind).length}`;
        const isNew = !met.has(write);
        met.add(write);
        if (!isNew || !(LONG || random() < 0.3)) {
          return undefined;
        }

        wasCut = true;
        await rig.endpoint.services.dynamodb.answer(call);
        await rig.functionWithId(call.caller).cutOff();
        cuts.push(kind);
        return awsError('InternalServerError', 'nobody hears this', 500);
      };
      web.reply = () => 'hang up';
      await ledger.send(
        async (message) => (await host.ingest(KEYS.web, message)).status === 201,
        remainder,
      );
      await host.settle();
      web.reply = () => ({});
      await host.advance(3 * MINUTE).catch(() => {});
    }
  }
  await audit();
  expect(cuts.length).toBeGreaterThan(3);
  const puts = ['events', 'trace', 'queue', 'dead'].map((kind) => `PutItem ${kind}`);
  if (LONG) {
    expect(cuts).toEqual(
      expect.arrayContaining([...puts, 'UpdateItem usage', 'UpdateItem fleet', 'DeleteItem queue']),
    );
  }
});

/** The kinds of row after whose writes a function is cut off. */
const CUT_AFTER = ['sent', 'events', 'commands', 'alarm', 'receipt'];

test('on AWS, batches, commands, alarms and counters outlast lost answers and functions that are cut off', {
  timeout: 1_800_000,
}, async ({ annotate }) => {
  const fleet = new FleetLedger({ web: place(), pager: place() }, 4);
  const host = new TestHost(await startAws(folderWith(fleet.files)));
  const rig = host.machine;
  onTestFinished(rig.close);
  Object.assign(rig.stream, { repeat: true, reorder: true });
  rig.iot.connections.confirmationMs = 500;
  await fleet.commands.connectRelay(brokerPortOf(host));

  // In each spell, one write of each kind is the last that its function makes.
  const random = seeded('fleet');
  const writesLeft = new Map<string, number>();
  const cuts: string[] = [];
  rig.endpoint.intercept = async (call) => {
    const kind = kindWrittenBy(call);
    const left = writesLeft.get(kind) ?? -1;
    writesLeft.set(kind, left - 1);
    if (left !== 0 && !(writes(call) && random() < 0.03)) {
      return undefined;
    }
    await rig.endpoint.services.dynamodb.answer(call);
    if (left === 0) {
      cuts.push(kind);
      await rig.functionWithId(call.caller).cutOff();
    }
    return awsError('InternalServerError', 'the answer was lost', 500);
  };

  const byHttp = async (message: object) => (await host.ingest(KEYS.web, message)).status === 201;
  const outlastLeases = async () => {
    rig.shiftClock(3 * MINUTE);
    await rig.sweep();
  };
  for (let spell = 0; spell < sized(1, 8); spell++) {
    for (const kind of CUT_AFTER) {
      writesLeft.set(kind, Math.floor(random() * (kind === 'receipt' ? 2 : 12)));
    }
    const isOver = () => CUT_AFTER.every((kind) => writesLeft.get(kind) < 0);
    for (let round = 0; round < 3 || !isOver(); round++) {
      expect(round, `rounds without a cut of each kind: ${cuts}`).toBeLessThan(30);
      await Promise.all([fleet.round(host), fleet.messages.send(byHttp)]);
      await expect.poll(() => rig.stream.idle, PATIENCE).toBe(true);
      // An alarm whose timer was cut off writes nothing more until then.
      if (round % 5 === 4) {
        await outlastLeases();
      }
    }
    await outlastLeases();
  }

  rig.endpoint.intercept = undefined;
  expect(await fleet.round(host)).toBe(true);
  await annotate(`${cuts.length} cuts, ${await fleet.audit(host)}`);
  expect(rig.stream.failed).toEqual([]);
});

test('on AWS, a poison record ends in the failure bucket, and holds up no other', async () => {
  const { rig, load, audit } = await world();
  await rig.stream.holding(async () => {
    await load(8);
    rig.stream.record('INSERT', {}, { feed: { S: 'event' }, body: { S: 'not an event' } });
    await load(8);
  });
  expect([await audit(), rig.stream.failed]).toMatchObject([
    16,
    [[{ dynamodb: { NewImage: { body: { S: 'not an event' } } } }]],
  ]);
});

test('on AWS, a clock that jumps both ways, while the destination is down for ten minutes, loses and doubles nothing', async () => {
  const { rig, web, load, audit } = await world();
  web.reply = () => 'hang up';
  for (const jump of [-30_000, 5 * MINUTE, -HOUR, HOUR, -400 * DAY, 400 * DAY, 5 * MINUTE]) {
    const sending = load(8);
    await load(4);
    rig.shiftClock(jump);
    await Promise.all([sending, rig.sweep()]);
  }
  web.reply = () => ({});
  expect(await audit()).toBe(84);
});
