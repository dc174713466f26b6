import { expect, test } from 'vitest';
import { HOUR_MS, MINUTE_MS } from '../../shared/base/durations.js';
import { queueFor } from '../../shared/queues/queue.js';
import { stampAt } from '../../shared/store/position.js';
import { TIMERS } from '../../shared/store/rows/engine.js';
import { PULSE } from '../../shared/store/rows/host.js';
import { NEW_WORK, QUEUE_MARKS, QUEUE_STANDINGS } from '../../shared/store/rows/queues.js';
import { awsError } from '../support/aws/endpoint.js';
import type { Rig } from '../support/aws/rig.js';
import type { Json } from '../support/aws/template.js';
import { tidegate } from '../support/command.js';
import { LOOPBACK_ALLOWED, webDestination } from '../support/destination.js';
import { onBothHosts } from '../support/hosts.js';
import { COMPANY, User } from '../support/user.js';

const destination = await webDestination();

onBothHosts(LOOPBACK_ALLOWED, (host, name) => {
  const reactions = async (user: User = host, query = ''): Promise<Json[]> =>
    (await user.request('GET', `/api/reactions${query}`)).json.reactions;
  const statusOf = async ({ id }: Json) => (await reactions()).find((one) => one.id === id);
  const command = (...args: string[]) =>
    tidegate(['status', ...args, '--url', host.url, '--token', host.token]);
  const ready = async () => {
    const reply = await fetch(`${host.url}/ready`);
    return { code: reply.status, ...(await reply.json()) };
  };
  const scrape = async (token?: string) => {
    const headers: Record<string, string> = token ? { authorization: `Bearer ${token}` } : {};
    const reply = await fetch(`${host.url}/metrics`, { headers });
    expect(reply.status).toBe(200);
    return reply.text();
  };

  /** A connector whose destination asked for an hour's pause, with three calls behind it. */
  async function pausedConnector(fields: object = {}) {
    const place = destination(() => ({ status: 503, headers: { 'retry-after': '3600' } }));
    const input = await host.stream();
    const connector = await host.create('connector', {
      type: 'http-connector',
      source: input.path,
      routingScript: `() => '${place.url}'`,
      ...fields,
    });
    await host.post(input, { n: 1 });
    await expect
      .poll(async () => (await statusOf(connector)).destinations[0]?.state)
      .toBe('paused');
    await host.post(input, { n: 2 });
    await host.post(input, { n: 3 });
    await expect.poll(async () => (await statusOf(connector)).destinations[0].backlog).toBe(3);

    const mend = async () => {
      place.reply = () => ({});
      await host.advance(HOUR_MS);
      await expect.poll(async () => (await statusOf(connector)).destinations[0].backlog).toBe(0);
    };
    return { connector, place, mend };
  }

  async function member(roles: string[]) {
    const { json } = await host.request('POST', '/api/identities', { name: `has ${roles}` });
    const group = await host.create('group', { memberIds: [json.id] });
    await host.create('share', { issuedTo: group.id, paths: {}, roles });
    return new User(host.url, json.masterToken);
  }

  if (name === 'aws') {
    test('it is not ready until the first sweep has run', async () => {
      expect(await ready()).toMatchObject({
        code: 503,
        stuck: { timers: 'the first sweep has not run yet' },
      });
      await host.advance(0);
      expect(await ready()).toEqual({ code: 200, status: 'ready' });
    });
  }

  test('a healthy reaction is listed, and a failed one with its last error, masked', async () => {
    const input = await host.stream();
    const healthy = await host.create('action', { source: input.path, js: '() => ({})' });
    const failing = await host.create('action', {
      source: input.path,
      js: "() => { throw new Error('refused api_key=hunter22'); }",
    });
    await host.post(input, {});
    await host.settle();

    expect(await statusOf(healthy)).toEqual({
      kind: 'action',
      id: healthy.id,
      name: healthy.id,
      runs: { state: 'running', backlog: 0, untried: 0, capped: false, lagMs: 0 },
      destinations: [],
    });
    expect((await statusOf(failing)).runs.lastError.message).toContain('refused api_key=***');

    await host.octave('DELETE', `action/${failing.id}`);
    expect(await statusOf(failing)).toBeUndefined();
  });

  test('a paused destination shows its backlog, lag and last error, and is not stuck', async () => {
    const { connector, place, mend } = await pausedConnector();
    const address = new URL(place.url).host;
    await host.advance(20 * MINUTE_MS);

    const [queue] = (await statusOf(connector)).destinations;
    expect(queue).toMatchObject({
      destination: address,
      state: 'paused',
      backlog: 3,
      untried: 2,
      capped: false,
      lastError: { message: expect.stringContaining('503') },
    });
    expect(queue.pausedUntil).toBe(queue.lastError.at + HOUR_MS);
    expect(Math.floor(queue.lagMs / (10 * MINUTE_MS))).toBe(2);

    const printed = await command();
    const until = new Date(queue.pausedUntil).toISOString();
    expect(printed.code).toBe(0);
    expect(printed.stdout).toMatch(
      new RegExp(`to ${address} +3 +2\\d min +paused until ${until}\n +last error at .*503`),
    );
    if (name === 'aws') {
      const line = host.machine.logs
        .join('')
        .match(/^.*"WaitingWork".*$/gm)
        ?.at(-1);
      const figures = JSON.parse(line ?? '{}');
      expect(figures).toMatchObject({ WaitingWork: 3, PausedQueues: 1 });
      expect(Math.floor(figures.OldestWaiting / 600)).toBe(2);
    }

    await mend();
    expect((await statusOf(connector)).destinations).toEqual([
      { ...queue, state: 'running', pausedUntil: undefined, backlog: 0, untried: 0, lagMs: 0 },
    ]);
  });

  test("a disabled connector's calls are held", async () => {
    const { connector, mend } = await pausedConnector();
    await host.octave('PUT', `connector/${connector.id}`, { disabled: true });
    expect(await statusOf(connector)).toMatchObject({
      disabledBy: 'user',
      runs: { state: 'held' },
      destinations: [{ state: 'held', backlog: 3 }],
    });

    await host.octave('PUT', `connector/${connector.id}`, { disabled: false });
    await mend();
  });

  test('a caller sees the kinds that its roles read, in its own company', async () => {
    const { mend } = await pausedConnector();
    const kinds = async (user: User) => [...new Set((await reactions(user)).map((r) => r.kind))];
    await host.create('action', { source: (await host.stream()).path, js: '() => ({})' });
    expect(await kinds(await member(['CLOUD_ACTION_READ']))).toEqual(['action']);
    expect(await kinds(await member(['CLOUD_CONNECTOR_READ']))).toEqual(['connector']);

    const outsider = await member(['BLUEPRINT_READ']);
    expect((await outsider.request('GET', '/api/reactions')).status).toBe(403);
    await host.request('POST', '/api/companies', { name: 'rival' });
    expect(await reactions(host, '?company=rival')).toEqual([]);
    await mend();
  });

  test('a backlog that is longer than can be counted says so', async () => {
    const { store, clock } = host.machine;
    const source = (await host.stream()).path;
    const action = await host.create('action', { source, js: '() => ({})', disabled: true });
    const reaction = { kind: 'action', id: action.id, name: action.id };
    const queue = queueFor({ company: COMPANY, reaction, edition: '' });
    const now = clock.now();
    const rows = Array.from({ length: 1001 }, (_, n) => ({
      ...NEW_WORK.key(queue.id, stampAt(now, n), 'hash'),
      data: JSON.stringify({ tries: { since: now - HOUR_MS } }),
    }));
    const mark = QUEUE_MARKS.key(queue.id);
    await store.putMany([...rows, { ...mark, data: JSON.stringify({ queue, notBefore: 0 }) }]);

    const { runs } = await statusOf(action);
    const { stdout } = await command();
    await store.delete(mark);
    expect(runs.lagMs).toBeGreaterThanOrEqual(HOUR_MS);
    expect(runs).toMatchObject(
      name === 'aws' ? { backlog: 1000, capped: true } : { backlog: 1001, capped: false },
    );
    expect(stdout).toMatch(name === 'aws' ? / 1000\+ .* held / : / 1001 .* held /);
  });

  if (name === 'local') {
    test("metrics name reactions only for admin's token, and escape the names", async () => {
      const { connector, place, mend } = await pausedConnector({ description: 'a "b"\\\nc' });
      const address = new URL(place.url).host;
      const labels = String.raw`company="acme",kind="connector",reaction="a \"b\"\\\nc",id="${connector.id}",destination="${address}"`;
      await host.settle();
      expect((await scrape(host.token)).split('\n')).toEqual(
        expect.arrayContaining([
          `tidegate_queue_backlog{${labels}} 3`,
          `tidegate_queue_paused{${labels}} 1`,
        ]),
      );

      const reader = await member(['CLOUD_CONNECTOR_READ', 'TASK_READ']);
      await host.settle();
      for (const token of [undefined, 'meant-for-a-proxy', reader.token]) {
        const text = await scrape(token);
        expect(text).not.toMatch(/acme|127\.0\.0\.1|^tidegate_queue_/m);
        expect(text.split('\n')).toEqual(
          expect.arrayContaining([
            'tidegate_waiting_work{state="paused"} 3',
            'tidegate_paused_queues 1',
            'tidegate_backlog_events 0',
          ]),
        );
      }
      await mend();
    });

    test('the backlog counts calls that have left the feed and are not yet answered', async () => {
      let answer = () => {};
      const held = new Promise<void>((resolve) => {
        answer = resolve;
      });
      const place = Object.assign(destination(), { held });
      const input = await host.stream();
      const connector = await host.create('connector', {
        type: 'http-connector',
        source: input.path,
        routingScript: `() => '${place.url}'`,
      });
      const event = await host.post(input, {});
      await expect.poll(async () => (await host.trace(event.id)).message).toBeUndefined();
      expect((await statusOf(connector)).destinations).toMatchObject([{ untried: 1 }]);
      await expect.poll(() => scrape()).toContain('\ntidegate_backlog_events 1\n');

      answer();
      await expect.poll(() => scrape()).toContain('\ntidegate_backlog_events 0\n');
      expect(place.received).toHaveLength(1);
    });

    test('past 500 queues, those without trouble lose their series first', async () => {
      const { connector, mend } = await pausedConnector();
      const reaction = { kind: 'connector', id: connector.id, name: connector.id };
      const standings = Array.from({ length: 500 }, (_, n) => {
        const queue = queueFor({ company: COMPANY, reaction, edition: '', destination: `0.${n}` });
        return { ...QUEUE_STANDINGS.key(COMPANY, queue.id), data: JSON.stringify({ queue }) };
      });
      await host.machine.store.putMany(standings);

      const text = await scrape(host.token);
      expect(text.match(/^tidegate_queue_backlog\{/gm)).toHaveLength(500);
      expect(text).toMatch(new RegExp(`^tidegate_queue_backlog.*${connector.id}.* 3$`, 'm'));
      expect(text).toMatch(/^tidegate_omitted_queues [1-9]/m);
      await mend();
    });
  }

  if (name === 'aws') {
    const rig = () => host.machine as Rig;
    const sweepAfter = (ms: number) => {
      rig().shiftClock(ms);
      return rig().sweep();
    };

    test('it is not ready while the schedule has stopped', async () => {
      await host.advance(0);
      rig().shiftClock(6 * MINUTE_MS);
      expect((await ready()).stuck).toEqual({
        timers: expect.stringContaining('no sweep has run'),
      });
      expect(await command()).toMatchObject({
        code: 1,
        stdout: expect.stringContaining('the timers are stuck: no sweep has run'),
      });

      await host.advance(0);
      expect((await ready()).code).toBe(200);
    });

    test('it is not ready while a due timer cannot be started', async () => {
      const { store, endpoint, clock } = rig();
      const timer = { ...TIMERS.key(clock.now(), 'abc'), data: '{}', rev: '0' };
      endpoint.intercept = ({ operation, input }) =>
        operation === 'PutItem' && input.Item.sk.S === timer.sk
          ? awsError('ValidationException', 'staged')
          : undefined;
      await store.put(timer);
      await host.advance(0);
      expect((await ready()).code).toBe(200);
      await host.advance(6 * MINUTE_MS);
      expect((await ready()).stuck).toEqual({ timers: expect.stringContaining('a due timer') });

      await store.delete(timer);
      endpoint.intercept = undefined;
      await host.advance(0);
      expect((await ready()).code).toBe(200);
    });

    test('a stream that brings nothing is stuck, and one that is behind but moves is not', async () => {
      const { stream, logs, functionNamed, store } = rig();
      const input = await host.stream();
      await host.advance(0);

      await stream.holding(async () => {
        const event = await host.post(input, {});
        await sweepAfter(0);
        await sweepAfter(4 * MINUTE_MS);
        expect((await ready()).code).toBe(200);

        await sweepAfter(2 * MINUTE_MS);
        await expect.poll(() => logs.join()).toContain('the feed is stuck');
        expect(await ready()).toEqual({
          code: 503,
          status: 'stuck',
          stuck: { feed: expect.stringContaining("the table's stream") },
        });
        expect((await fetch(`${host.url}/health`)).status).toBe(200);

        // The event comes through, and the pulses are still behind it.
        let body = '';
        for await (const { data } of store.scan()) {
          body = data.startsWith(`{"id":"${event.id}"`) ? data : body;
        }
        const Records = [{ dynamodb: { NewImage: { body: { S: body } } } }];
        await functionNamed('cloud-action').invoke({ Records });
        expect((await ready()).code).toBe(200);
      });
      await host.settle();
      expect(stream.failed).toEqual([]);
    });

    test('a pulse that AWS set aside is cleared from the failure bucket', async () => {
      const { store, objects, functionNamed } = rig();
      const bucket = functionNamed('api').properties.Environment.Variables.TIDEGATE_FAILURE_BUCKET;
      await host.advance(0);
      const body = { S: (await store.get(PULSE.key))?.data };
      const payload = { Records: [{ dynamodb: { NewImage: { body } } }] };
      objects.set(`${bucket}/aws/lambda/batch`, Buffer.from(JSON.stringify({ payload })));

      expect((await host.request('POST', '/api/failures/recover')).json.problems).toEqual([]);
      expect(objects.size).toBe(0);
    });
  }
});
