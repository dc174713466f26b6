// biome-ignore-all lint/suspicious/noTemplateCurlyInString: Flux's templates are written this way

import { describe, expect, test, vi } from 'vitest';
import { muteId } from '../../shared/alarms/mutes.js';
import { reviewAlarm } from '../../shared/alarms/review.js';
import { alarmStage, episodesIn, MINUTE, modelOf, WARM } from '../support/alarms.js';
import type { Json } from '../support/aws/template.js';

const HOUR = 60 * MINUTE;
const source = '@kind=fridge/:default';
const MAIL = {
  do: 'mail',
  to: 'duty@example.com',
  subject: '${device.name} is ${alarm.state}',
  text: '${payload.c} C',
};
const PAGER = { do: 'webhook', url: 'https://pager.example/hook' };

const fridge = (name: string, more: Json = {}) => ({ name, tags: { kind: 'fridge' }, ...more });
const warm = (more: Json = {}) => ({ name: 'warm', source, ...WARM, notify: [MAIL], ...more });
const quiet = (more: Json = {}) => ({ name: 'quiet', source, silent: '30m', ...more });
const staged = (rule: Json, devices = [fridge('f')]) => alarmStage({ devices, alarms: [rule] });
const states = (changes: Json[]) => changes.map(({ state }) => state);

async function raisedBy(rule: Json, devices?: Json[]) {
  const site = await staged(rule, devices);
  await site.send('f', { c: 12 });
  await site.pass(10 * MINUTE);
  expect(states(await site.changes())).toEqual(['raised']);
  return site;
}

describe('a condition', () => {
  test('is raised by timer with the latest values, and cleared once', async () => {
    const { stage, send, pass, changes, mails } = await staged(warm());
    const start = stage.now;
    await send('f', { c: 12 });
    await pass(4 * MINUTE);
    await send('f', { c: 15 }, { door: 'open' }, { c: null });
    await pass(6 * MINUTE - 1);
    expect(await changes()).toEqual([]);

    await pass(1);
    await send('f', { c: 7 }, { c: 13 });
    await pass(HOUR);
    await send('f', { c: 4 }, { c: 3 });
    expect(await changes()).toMatchObject([
      { alarm: 'warm', device: 'f', state: 'raised', at: start + 10 * MINUTE, payload: { c: 15 } },
      { state: 'cleared', at: stage.now, severity: 'warning', payload: { c: 4 } },
    ]);
    expect((await changes()).some(({ late }) => late)).toBe(false);
    expect(mails.map(({ subject, text }) => `${subject}: ${text}`)).toEqual([
      'f is raised: 15 C',
      'f is cleared: 4 C',
    ]);
  });

  test('that does not last raises nothing, and normal readings write no state', async () => {
    const { stage, send, pass, changes } = await staged(warm());
    await send('f', { c: 12 });
    await pass(9 * MINUTE);
    await send('f', { c: 7 });
    await pass(HOUR);
    expect(await changes()).toEqual([]);

    const put = vi.spyOn(stage.store, 'put');
    await send('f', { c: 3 }, { c: 7, ts: stage.now - 5 }, { door: 'open' });
    expect(put.mock.calls.filter(([{ pk }]) => !/^(events|trace|latest)/.test(pk))).toEqual([]);
  });

  test('gives a device with a slow clock the whole of "for"', async () => {
    const { stage, send, pass, changes } = await staged(warm());
    for (const c of [3, 12, 12, 3]) {
      await send('f', { c, ts: stage.now - HOUR });
      await pass(4 * MINUTE);
    }
    expect(await changes()).toEqual([]);
  });

  test('is not hidden by a reading from a clock that is ahead', async () => {
    const { stage, send, pass, raised } = await staged(warm());
    await send('f', { c: 3, ts: stage.now + 20 * HOUR });
    await pass(MINUTE);
    await send('f', { c: 12 });
    await pass(11 * MINUTE);
    expect(await raised()).toHaveLength(1);
  });

  test('waits for a backlog that trickles in behind the live readings', async () => {
    const { stage, send, pass, changes } = await staged(warm());
    const start = stage.now - 5 * HOUR;
    const backlog = [3, 12, 12, 3, 12, 12, 12, 12, 3].map((c, n) => ({
      ts: start + 4 * n * MINUTE,
      c,
    }));
    await send('f', { c: 3 });
    for (const reading of backlog.slice(0, 4)) {
      await pass(MINUTE);
      await send('f', reading);
    }
    await send('f', ...backlog.slice(4));
    await pass(HOUR);
    expect(episodesIn(await changes())).toEqual(modelOf(backlog));
    expect(await changes()).toMatchObject([{ late: true }, { late: true }]);
  });

  test('waits for a backlog that a reaction is still copying, in any order', async () => {
    const copy = { name: 'a', on: 'in', do: 'republish', output: { to: 'out' } };
    const flows = [
      { name: 'x', dialect: 'flux', sources: [{ stream: source, to: 'in' }], actions: [copy] },
    ];
    const alarms = [warm({ source: '/acme/flows/x/out' })];
    const { stage, store, pass, changes } = await alarmStage({
      devices: [fridge('f')],
      flows,
      alarms,
    });
    for (const [n, c] of [12, 3, 12, 3].entries()) {
      await store('f', { c, ts: stage.now - HOUR + 6 * n * MINUTE });
    }

    const records = stage.store.feed.splice(0);
    for (const indices of [[0, 2], [3], [1]]) {
      stage.store.feed.push(...indices.map((at) => records[at]));
      await stage.settle();
      await pass(2000);
    }
    await pass(HOUR);
    expect(await changes()).toEqual([]);
  });

  test('announces a backlog of more episodes than one look takes', async () => {
    const { stage, send, pass, changes, mails } = await staged(warm({ for: undefined }));
    const backlog = Array.from({ length: 100 }, (_, n) => ({
      ts: stage.now - (200 - n) * MINUTE,
      c: n % 2 ? 3 : 12,
    }));
    await send('f', ...backlog);
    await pass(HOUR);
    expect(episodesIn(await changes())).toEqual(modelOf(backlog, 0));
    expect(mails).toHaveLength(9);
  });

  test('that fails on a reading leaves a dead letter, and a replay judges it', async () => {
    const { core, send, apply, pass, raised } = await staged(warm({ if: 'payload.c * 1 > 8' }));
    await send('f', { c: { value: 12 } });
    const { value: letter } = await core.deadLetters.list('acme', 1)[Symbol.asyncIterator]().next();
    expect(letter.message).toContain('expected a number');

    await apply({ alarms: [warm({ if: 'payload.c.value > 8' })] });
    await core.engine.replays.request('acme', letter.id);
    await pass(HOUR);
    expect(await raised()).toHaveLength(1);
  });

  test('is announced once, whichever write fails', async () => {
    for (let failing = 1, reached = true; reached; failing++) {
      const { stage, core, store, changes, raised, mails } = await staged(warm({ for: undefined }));
      await store('f', { c: 12 });
      const records = stage.store.feed.splice(0);
      const put = stage.store.put.bind(stage.store);
      let writes = 0;
      stage.store.put = (row, options) =>
        /^(alarm|timers|events)/.test(row.pk) && ++writes === failing
          ? Promise.reject(new Error('cut off'))
          : put(row, options);

      await Promise.all(core.engine.processBatch(records, { again: false }));
      for (let minute = 0; minute < 5; minute++) {
        await core.engine.due.run();
        // A timer that failed is still leased, which the stage would wait for without end.
        Object.assign(stage, { time: stage.now + MINUTE });
      }
      await stage.settle();
      reached = writes >= failing;
      const counts = [await changes(), await raised(), mails].map(({ length }) => length);
      expect(counts, `write ${failing}`).toEqual([1, 1, 1]);
    }
  });
});

describe('notices', () => {
  test('escalate and repeat with current values, until the alarm is acknowledged', async () => {
    const notify = [{ ...PAGER, after: '15m', repeat: '10m' }];
    const { core, send, pass, calls, raised, changes } = await raisedBy(warm({ notify }));
    await pass(14 * MINUTE);
    await send('f', { c: 20 });
    expect(calls).toEqual([]);
    await pass(12 * MINUTE);
    expect(calls).toMatchObject([
      { alarm: 'warm', device: 'f', state: 'raised', payload: { c: 20 } },
      { reminder: 1 },
    ]);

    const [standing] = await raised();
    await Promise.all(['a', 'b'].map((by) => core.alarms.raised.acknowledge(standing, by)));
    await pass(HOUR);
    await send('f', { c: 3 });
    expect(states(await changes())).toEqual(['raised', 'acknowledged', 'cleared']);
    expect(states(calls)).toEqual(['raised', 'raised', 'cleared']);
  });

  test('do not tell the pager of the end of an alarm that it never heard of', async () => {
    const { send, pass, calls } = await raisedBy(warm({ notify: [{ ...PAGER, after: '15m' }] }));
    await send('f', { c: 3 });
    await pass(HOUR);
    expect(calls).toEqual([]);
  });

  test('that a mute holds back go when it ends, if the alarm is still raised', async () => {
    const { stage, core, send, pass, mails } = await staged(warm(), [fridge('f'), fridge('g')]);
    const mute = { id: muteId('acme', 'warm'), alarm: 'warm', until: stage.now + HOUR, by: 'a' };
    await core.alarms.mutes.set('acme', mute);
    await send('f', { c: 12 });
    await send('g', { c: 12 });
    await pass(30 * MINUTE);
    await send('g', { c: 3 });
    await send('f', { c: 14 });
    expect(mails).toEqual([]);

    await pass(HOUR);
    expect(mails).toMatchObject([{ subject: 'f is raised', text: '14 C' }]);
  });

  test('of an end that came during a mute reach those who were told of the start', async () => {
    const { stage, core, send, pass, mails } = await raisedBy(warm());
    const id = muteId('acme', undefined, await core.devices.named('acme', 'f'));
    await core.alarms.mutes.set('acme', { id, device: 'f', until: stage.now + HOUR, by: 'a' });
    await send('f', { c: 3 });
    expect(mails).toHaveLength(1);
    await pass(HOUR);
    expect(mails[1].subject).toBe('f is cleared');
  });

  test('about 600 devices that fail together are a few mails that list each once, even after a restart', async () => {
    const names = Array.from({ length: 600 }, (_, n) => `f-${n}`);
    const devices = names.map((name) => fridge(name));
    const { stage, another, pass, mails } = await staged(quiet({ notify: [MAIL] }), devices);
    await pass(30 * MINUTE);
    expect(mails).toHaveLength(3);

    // The process that gathered them is not the one that sends them.
    Object.assign(stage, { core: another() });
    await pass(MINUTE);
    expect(
      mails
        .map(({ subject }) => subject)
        .slice(3)
        .sort(),
    ).toEqual(['quiet: 500 raised', 'quiet: 97 raised']);
    const listed = mails.flatMap(({ subject, text }) => `${subject} ${text}`.match(/f-\d+/g));
    expect(listed.sort()).toEqual(names.sort());
  });
});

describe('a change that is delivered again', () => {
  type Site = Awaited<ReturnType<typeof staged>>;
  const paged = (more?: Json) => warm({ for: undefined, notify: [{ ...PAGER, ...more }] });
  const MUTE = { id: muteId('acme', 'warm'), alarm: 'warm', by: 'a' };
  const mute = ({ core, stage }: Site) =>
    core.alarms.mutes.set('acme', { ...MUTE, until: stage.now + HOUR });
  const unmute = ({ core }: Site) => core.alarms.mutes.remove('acme', MUTE.id);

  /** Has a reading post its change. Gives the function that hands that change to the engine. */
  async function changeFrom({ stage, core, store }: Site, c: number) {
    await store('f', { c });
    await Promise.all(core.engine.processBatch(stage.store.feed.splice(0), { again: false }));
    await core.engine.due.run();
    const records = stage.store.feed.splice(0);
    expect(records).toHaveLength(1);
    return () => Promise.all(core.engine.processBatch(records, { again: false }));
  }

  /** A notice may come twice under one key. */
  const told = ({ calls }: Site) => states([...new Map(calls.map((c) => [c.key, c])).values()]);

  test('after it had given the first notice a head start is told once', async () => {
    const site = await staged(paged());
    await site.send('f', { c: 12 });
    const deliver = await changeFrom(site, 3);
    // Only a clock that runs by itself gives a head start.
    Object.assign(site.core.clock, { still: false });
    await deliver();
    Object.assign(site.core.clock, { still: true });
    expect(told(site)).toEqual(['raised']);

    await deliver();
    await site.pass(MINUTE);
    expect(told(site)).toEqual(['raised', 'cleared']);
  });

  test.each([
    ['lifted', mute, unmute],
    ['set', unmute, mute],
  ])('after a mute was %s is told once', async (_how, first, second) => {
    const site = await staged(paged());
    for (const c of [12, 3]) {
      const deliver = await changeFrom(site, c);
      await first(site);
      await deliver();
      await second(site);
      await deliver();
      await site.pass(2 * HOUR);
    }
    expect(told(site)).toEqual(['raised', 'cleared']);
  });

  test('starts no second series of reminders', async () => {
    const site = await staged(paged({ repeat: '10m' }));
    const deliver = await changeFrom(site, 12);
    await deliver();
    await site.pass(MINUTE);
    await deliver();
    await site.pass(25 * MINUTE);
    expect(site.calls.flatMap(({ reminder }) => reminder ?? [])).toEqual([1, 2]);
  });
});

describe('an edit while the alarm is raised', () => {
  test.each([
    ['the alarm was deleted', { alarms: [] }],
    ['the alarm was disabled', { alarms: [warm({ disabled: true })] }],
    ['the device was removed', { devices: [fridge('other')] }],
    ["the stream is no longer in the alarm's source", { devices: [{ name: 'f' }] }],
    [
      'the alarm or its limit was edited',
      { alarms: [warm({ if: 'payload.t > 1', clear: undefined })] },
    ],
    ['the alarm or its limit was edited', { alarms: [quiet({ name: 'warm' })] }],
  ])('clears it, because %s', async (reason, sections) => {
    const { apply, changes, raised } = await raisedBy(warm());
    await apply(sections);
    expect((await changes())[1]).toMatchObject({ state: 'cleared', reason });
    expect(await raised()).toEqual([]);
  });

  test("follows the device's own limit, and announces nothing again while that is passed", async () => {
    const limited = (limit: number) => [fridge('f', { metadata: { limit } })];
    const rule = warm({ if: 'payload.c > device.metadata.limit', clear: undefined });
    const { apply, send, pass, changes } = await raisedBy(rule, limited(8));
    await apply({ devices: limited(10), alarms: [{ ...rule, for: '5m' }] });
    await send('f', { c: 12 });
    await pass(HOUR);
    expect(states(await changes())).toEqual(['raised']);

    await apply({ devices: limited(20) });
    expect(states(await changes())).toEqual(['raised', 'cleared']);
  });

  test('lets trouble that goes on be raised again once the alarm is back', async () => {
    const { apply, send, pass, changes } = await raisedBy(warm());
    await apply({ alarms: [warm({ disabled: true })] });
    await apply({ alarms: [warm()] });
    await pass(MINUTE);
    await send('f', { c: 12 });
    await pass(HOUR);
    expect(states(await changes())).toEqual(['raised', 'cleared', 'raised']);
  });
});

describe('silence', () => {
  test('counts from the last message, or from when a device came under the alarm', async () => {
    const devices = [fridge('mute'), fridge('f'), { name: 'tagged' }];
    const { stage, apply, send, pass, changes } = await staged(quiet(), devices);
    const start = stage.now;
    await pass(7 * MINUTE);
    await send('f', { c: 3, ts: start - 9 * HOUR });
    await pass(13 * MINUTE);
    await apply({ devices: [...devices.slice(0, 2), fridge('tagged')] });
    await pass(2 * MINUTE);
    await apply({ alarms: [quiet({ severity: 'major' })] });
    await pass(3 * HOUR);
    await send('f', { door: 'open' });
    await pass(HOUR);

    const seen = (await changes()).map((one) => [one.device, one.state, (one.at - start) / MINUTE]);
    expect(seen).toEqual([
      ['mute', 'raised', 30],
      ['f', 'raised', 37],
      ['tagged', 'raised', 50],
      ['f', 'cleared', 202],
      ['f', 'raised', 232],
    ]);
  });

  test('starts again for a device that comes back into the source', async () => {
    const { apply, pass, changes } = await staged(quiet());
    await apply({ devices: [{ name: 'f' }] });
    await pass(5 * HOUR);
    await apply({ devices: [fridge('f')] });
    await pass(29 * MINUTE);
    expect(await changes()).toEqual([]);
    await pass(MINUTE);
    expect(states(await changes())).toEqual(['raised']);
  });

  test('is reported once by a handler, for a device that never spoke and across an edit', async () => {
    const handler = (title: string) => ({
      name: 'h',
      targetOperatorId: 'any',
      ruleConfig: { type: 'DeviceSilenceRule', properties: { silentMinutes: 30 } },
      actionConfigList: [
        {
          type: 'SendMailAction',
          properties: { to: 'a@example.com', title, message: '${lastSeen}' },
        },
      ],
    });
    const sections = { devices: [{ name: 'f' }], 'event-handlers': [handler('a')] };
    const { apply, send, pass, mails } = await alarmStage(sections);
    await pass(20 * MINUTE);
    await apply({ 'event-handlers': [handler('b')] });
    await pass(10 * MINUTE);
    expect(mails).toMatchObject([{ subject: 'b', text: 'never' }]);

    await apply({ 'event-handlers': [handler('c')] });
    await pass(3 * HOUR);
    await send('f', {});
    await pass(3 * HOUR);
    expect(mails.map(({ subject }) => subject)).toEqual(['b', 'c']);
  });
});

describe("a flow's condition", () => {
  async function flow(condition: Json) {
    const action = { name: 'a', on: 'in', ...condition, do: 'republish', output: { to: 'out' } };
    const sources = [{ stream: source, to: 'in' }];
    const flows = [{ name: 'x', dialect: 'flux', sources, actions: [action] }];
    const site = await alarmStage({ devices: [fridge('f')], flows });
    const fired = async () => (await site.elems('/acme/flows/x/out')).map(({ c }) => c);
    return { ...site, fired };
  }

  test('is neither restarted nor cleared by an event without its fields', async () => {
    const { send, pass, fired } = await flow({ ...WARM, clear: '!payload.c' });
    for (const c of [12, 13, 14, 15, 16, 17]) {
      await send('f', { c }, { door: 'open' });
      await pass(6 * MINUTE);
    }
    expect(await fired()).toEqual([12]);
  });

  test('finds an excursion in a backlog, which does not hide the present one', async () => {
    const { stage, send, pass, fired } = await flow(WARM);
    const old = (minutes: number, c: number) => ({ ts: stage.now - HOUR + minutes * MINUTE, c });
    await send('f', { ts: stage.now - 1, c: 3 }, old(0, 11), old(5, 12), old(10, 13), old(15, 14));
    await send('f', { ts: stage.now, c: 20 }, old(20, 3));
    await pass(HOUR);
    expect(await fired()).toEqual([13, 20]);
  });

  test('fires for a run in a backlog that the next reading shows to have lasted', async () => {
    const { stage, send, pass, fired } = await flow(WARM);
    await send('f', { ts: stage.now - HOUR, c: 12 }, { ts: stage.now - 40 * MINUTE, c: 3 });
    await pass(HOUR);
    expect(await fired()).toEqual([12]);
  });

  test('goes on from the state that format 1 stored', async () => {
    const { core, send, pass, fired } = await flow({ if: WARM.if, clear: WARM.clear });
    const [{ id }] = await core.flows.collection.list('acme');
    const stored = { phase: 'fired', since: core.writer.sequencer.next(), firedAt: 1 };
    await core.states.step(`condition ${id} a f`, 'before', () => [stored, 'fire']);
    await pass(MINUTE);
    await send('f', { c: 12 }, { c: 3 }, { c: 13 });
    expect(await fired()).toEqual([13]);
  });
});

test.each([
  [{ silent: '5m' }, 'needs exactly one of if, silent'],
  [{ if: 'payloads.c > 1' }, 'there is no variable "payloads"'],
  [{ clear: 'alarm.late' }, 'there is no variable "alarm"'],
  [{ source: '/other/x' }, 'outside the company'],
  [{ notify: [{ ...MAIL, text: undefined }] }, 'mail needs it'],
  [{ notify: [{ ...PAGER, repeat: '0s' }] }, 'a second or more'],
  [{ notify: [{ ...PAGER, after: '1m', on: ['cleared'] }] }, 'needs "raised"'],
])('an alarm with %j is refused', (fields, message) => {
  expect(reviewAlarm(warm(fields), 'acme')).toMatchObject([
    { severity: 'error', message: expect.stringContaining(message) },
  ]);
});
