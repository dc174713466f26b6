import { afterEach, describe, expect, test } from 'vitest';
import { stampAt } from '../../shared/store/position.js';
import { TIMERS } from '../../shared/store/rows/engine.js';
import { Timers } from '../../shared/timers/timers.js';
import { awsError } from '../support/aws/endpoint.js';
import { startRig } from '../support/aws/rig.js';
import { folderWith } from '../support/files.js';
import { startAws, useHost } from '../support/hosts.js';
import { User } from '../support/user.js';

describe('a deployment', () => {
  const host = useHost(startAws, { 'devices/meter.json': { key: 'key-of-the-only-meter' } });
  afterEach(() => {
    Object.assign(host.machine.stream, { repeat: false, reorder: false });
    host.machine.endpoint.intercept = undefined;
  });
  const chain = async (js: string) => {
    const [input, middle, end] = [await host.stream(), await host.stream(), await host.stream()];
    const action = await host.create('action', {
      source: input.path,
      js: js.replace('OUT', `'${middle.path}'`),
    });
    await host.create('action', { source: middle.path, destination: end.path });
    return { input, middle, end, action };
  };
  const sendHeld = async (stream, count: number) => {
    await host.machine.stream.holding(async () => {
      for (let n = 0; n < count; n++) {
        await host.post(stream, { n });
      }
    });
    await host.settle();
  };
  const refuse = (matches: (input: string) => boolean) => {
    host.machine.endpoint.intercept = ({ operation, input }) =>
      operation === 'PutItem' && matches(JSON.stringify(input))
        ? awsError('ValidationException', 'staged fault')
        : undefined;
  };

  test('repeated and reordered stream records double no output and no dead letter', async () => {
    const { input, middle, end, action } = await chain(
      'e => { if (e.elems.n % 10 === 9) throw 1; return { OUT: [{ elems: { n: e.elems.n, noise: Math.random() } }] }; }',
    );
    Object.assign(host.machine.stream, { repeat: true, reorder: true });
    await sendHeld(input, 30);
    const expected = Array.from({ length: 30 }, (_, n) => n).filter((n) => n % 10 !== 9);
    expect((await host.elems(middle)).map(({ n }) => n)).toEqual(expected);
    expect(await host.elems(end)).toEqual(await host.elems(middle));
    expect(await host.deadLetters(action.id)).toHaveLength(3);
  });

  test('a record that fails for a while is delivered again, and one that always fails ends whole in the bucket', async () => {
    const { input, end } = await chain('e => ({ OUT: [{ elems: { out: e.elems.n } }] })');
    let faults = 3;
    refuse((item) => item.includes('out\\":4') || (item.includes('out\\":2') && faults-- > 0));
    await sendHeld(input, 7);
    expect((await host.elems(end)).map(({ out }) => out)).toEqual([0, 1, 2, 3, 5, 6]);
    expect(host.machine.stream.failed).toMatchObject([
      [{ dynamodb: { NewImage: { body: { S: expect.stringContaining('{"n":4}') } } } }],
    ]);
  });

  test('a device is not told of success when the write fails', async () => {
    refuse(() => true);
    expect(await host.ingest('key-of-the-only-meter', { secret: 'reading' })).toMatchObject({
      status: 503,
      id: null,
    });
    await expect.poll(() => host.machine.logs.join()).toContain('could not be stored');
    expect(host.machine.logs.join()).not.toMatch(/key-of-the|reading/);
  });

  test('a timer that another process left behind is found by the schedule, and run on time through the queue', async () => {
    const stream = await host.stream();
    const event = await host.post(stream, {});
    const { store, clock } = host.machine;
    const timers = new Timers({
      store,
      clock,
      alone: false,
      log: console,
      alarm: { set: async () => {} },
    });
    await timers
      .define('erase', async () => {})
      .at(clock.now() + 3_602_000, 'left', { streamId: stream.id, last: event.id.slice(1) });
    await host.advance(3_600_000);
    await expect.poll(() => host.events(stream)).toEqual([]);
    // Its row goes after its work, and that write must not fall into the next test.
    const due = (pk: string) => store.keys({ pk, to: `${stampAt(clock.now())}~` }, 1);
    await expect
      .poll(async () => (await Promise.all(TIMERS.partitions.map(due))).flat())
      .toEqual([]);
    expect(
      host.machine.endpoint.calls.filter((call) => call.operation === 'SendMessage'),
    ).toHaveLength(1);
  });

  test('deploying the same folder again writes no configuration, and deleting the stack touches nothing', async () => {
    const writes: string[] = [];
    host.machine.endpoint.intercept = ({ operation, input }) =>
      void (
        /Put|Update|Delete|Batch/.test(operation) && writes.push((input.Item ?? input.Key)?.sk.S)
      );
    expect([
      await host.machine.provision('Update'),
      await host.machine.provision('Delete'),
    ]).toMatchObject([{ Status: 'SUCCESS' }, { Status: 'SUCCESS' }]);
    expect(writes).toEqual(['lease', 'folder', 'folder', 'lease']);
  });
});

describe('a key held in Secrets Manager', () => {
  const config = folderWith({ 'devices/a.json': { key: { secret: 'fleet/a' } } });

  test('is read at deployment', async () => {
    const rig = await startRig(config, { secrets: { 'fleet/a': 'the-key-in-the-secret' } });
    expect((await new User(rig.url, rig.token).ingest('the-key-in-the-secret', {})).status).toBe(
      201,
    );
    await rig.close();
  });

  test('fails the deployment by name when it is missing', async () => {
    const rig = await startRig(config);
    expect(rig.created).toMatchObject({
      Status: 'FAILED',
      Reason: expect.stringContaining('fleet/a'),
    });
    await rig.close();
  });
});

test('the rig fails when a role lacks what its function uses', async () => {
  const edit = (template) => {
    const [, policy] = Object.entries(template.Resources).find(([id]) =>
      /IngestRoleDefaultPolicy/.test(id),
    );
    policy.Properties.PolicyDocument.Statement = policy.Properties.PolicyDocument.Statement.filter(
      ({ Action }) => Action !== 'dynamodb:PutItem',
    );
  };
  const rig = await startRig(folderWith({ 'devices/a.json': { key: 'key-of-the-only-meter' } }), {
    edit,
  });
  expect((await new User(rig.url, rig.token).ingest('key-of-the-only-meter', {})).status).toBe(503);
  await expect(rig.close()).rejects.toThrow('calls that the roles do not allow');
});
