import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Rights } from '../../shared/access/rights.js';
import { DAY_MS } from '../../shared/base/durations.js';
import { Retention } from '../../shared/engine/retention.js';
import { createStoresAndPorts } from '../../shared/engine/stores-and-ports.js';
import { HistoryReplies } from '../../shared/history/replies.js';
import { readHistoryRequest, readLatestRequest } from '../../shared/history/request.js';
import { MemoryStore } from '../../shared/rehearsal/memory-store.js';
import { derivedPosition, stampAt } from '../../shared/store/position.js';
import { readingTime, type StreamEvent, sortKeyOf } from '../../shared/streams/event.js';
import { fuzzOptions } from '../support/property.js';

const PATH = '/acme/readings';
const HOUR = 3_600_000;
const PROVENANCE = { creatorId: 'i', origin: { via: 'api' } } as const;
/** A few such events fill a span. */
const BULK = 'x'.repeat(45_000);

async function setUp(alone: boolean, capacity = 1000) {
  const time = { now: Date.UTC(2027, 0, 10) };
  const clock = { now: () => time.now };
  const store = new MemoryStore(clock);
  const fail = (message: string) => expect.fail(message);
  const base = createStoresAndPorts({
    store,
    clock,
    alone,
    log: { warn: fail, error: fail },
    alarm: { set: async () => {} },
    network: undefined,
    vaultKey: async () => Buffer.alloc(32),
  });
  const stream = await base.streams.ensure(PATH, capacity);
  const replies = new HistoryReplies(base, new Rights('acme', 'all', async () => ({})));

  const latest = async () =>
    JSON.parse((await replies.latest(readLatestRequest({ source: PATH }))).text)[0];
  const history = async (parameters: Record<string, string>) => {
    const points = [];
    let after = '';
    do {
      const request = readHistoryRequest({ source: PATH, fields: 'a', ...parameters, after });
      const page = await replies.history(request, await replies.formatFor(request));
      points.push(...(JSON.parse(page.text)[0]?.points ?? []));
      after = page.next;
    } while (after);
    return points;
  };
  const append = (elems: object, more = {}) =>
    base.writer.append(stream, { elems: JSON.stringify(elems), ...more }, PROVENANCE);
  return { time, store, base, stream, latest, history, append };
}

const step = fc.record({
  what: fc.constantFrom(
    ...['send', 'send', 'send', 'send', 'hash', 'late', 'again', 'edit', 'erase'],
    ...['wait', 'wait', 'trim', 'upkeep', 'read', 'race'],
  ),
  n: fc.integer({ min: 0, max: 40 }),
  field: fc.constantFrom('a', 'a', 'b'),
  isBulky: fc.boolean(),
});

test.each([true, false])(
  'whatever happens to a stream, its latest values and history are those of its events (alone: %s)',
  async (alone) => {
    const property = fc.asyncProperty(
      fc.array(step, { maxLength: 70, size: 'max' }),
      async (steps) => {
        const { time, base, stream, latest, history, append } = await setUp(alone);
        const start = time.now;
        const model = new Map<string, StreamEvent>();
        const deliveries: (() => Promise<unknown>)[] = [];
        const keep = (event) => event.id && model.set(event.id, event);
        const byArrival = () =>
          [...model.values()].sort((a, b) => (sortKeyOf(a) < sortKeyOf(b) ? -1 : 1));

        const compare = async () => {
          const values = {};
          for (const event of byArrival().sort((a, b) => readingTime(a) - readingTime(b))) {
            for (const [field, value] of Object.entries(JSON.parse(event.elems))) {
              values[field] = { value, at: readingTime(event) };
            }
          }
          expect((await latest())?.values ?? {}).toEqual(values);

          const points = [...model.values()]
            .sort((a, b) => readingTime(a) - readingTime(b) || (a.id < b.id ? -1 : 1))
            .map((event) => ({ at: readingTime(event), value: JSON.parse(event.elems).a }))
            .filter(({ value }) => value !== undefined);
          expect(await history({ limit: '7' })).toEqual(points);

          const from = start - 5 * HOUR;
          const hourOf = ({ at }) => at - (at % HOUR);
          const inRange = points.filter(({ at }) => at >= from);
          const hours = [...new Set(inRange.map(hourOf))].map((at) => {
            const all = inRange.filter((point) => hourOf(point) === at).map(({ value }) => value);
            const mean = all.reduce((sum, value) => sum + value) / all.length;
            return { at, count: all.length, min: Math.min(...all), mean, max: Math.max(...all) };
          });
          expect(await history({ step: '1h', from: String(from), limit: '3' })).toEqual(hours);
        };

        for (const [at, { what, n, field, isBulky }] of steps.entries()) {
          const elems = { [field]: at, ...(isBulky && { bulk: BULK }) };
          const generatedDate = n % 4 === 0 ? undefined : start - n * 600_000;
          const draft = { elems: JSON.stringify(elems), generatedDate };
          const chosen = byArrival()[n % model.size];
          time.now += 7;

          if (what === 'send' || what === 'hash') {
            keep(
              await append(elems, {
                generatedDate,
                hash: what === 'hash' ? `${n % 2}` : undefined,
              }),
            );
          } else if (what === 'late') {
            const position = derivedPosition(stampAt(time.now - n * 20_000), String(at));
            const deliver = async () =>
              keep(await base.writer.appendOnce(stream, draft, PROVENANCE, position, false));
            deliveries.push(deliver);
            await deliver();
          } else if (what === 'again') {
            await deliveries[n % deliveries.length]?.();
          } else if (what === 'edit' && chosen) {
            keep({ ...chosen, ...draft });
            await base.writer.rewrite({ ...chosen, ...draft });
          } else if ((what === 'erase' || what === 'race') && chosen) {
            model.delete(chosen.id);
            const reading = what === 'race' ? [latest(), base.digests.catchUp(stream.id, 1e6)] : [];
            await Promise.all([...reading, base.timeline.erase(chosen)]);
          } else if (what === 'trim' && chosen && n < 10) {
            for (const event of byArrival().slice(0, (n % model.size) + 1)) {
              model.delete(event.id);
            }
            await base.timeline.eraseUpTo(stream.id, sortKeyOf(chosen));
          } else if (what === 'wait') {
            time.now += n * 5000;
          } else if (what === 'upkeep') {
            // With no time at all, it stops after one span.
            await base.digests.catchUp(stream.id, n % 2 === 0 ? -1 : 1e6);
          } else if (what === 'read') {
            await compare();
          }
        }
        await compare();
      },
    );
    await fc.assert(property, fuzzOptions(40));
  },
);

test('once a stream is digested, its steps and latest values read almost none of its events', async () => {
  const { time, store, base, stream, latest, history, append } = await setUp(true, 2500);
  const events = [];
  for (let n = 0; n < 3200; n++) {
    time.now += 60_000;
    events.push(await append({ a: n }));
  }
  await history({ step: '1d' });

  let read = 0;
  const [query, keys] = [store.query.bind(store), store.keys.bind(store)];
  store.query = async function* (range) {
    for await (const row of query(range)) {
      read++;
      yield row;
    }
  };
  const days = await history({ step: '1d' });
  expect(days.map(({ count }) => count)).toEqual([1439, 1440, 321]);
  expect((await latest()).values.a.value).toBe(3199);
  // Those of the span that is still growing.
  expect(read).toBeLessThan(210);

  store.keys = async (range, limit) => {
    const found = await keys(range, limit);
    read += found.length;
    return found;
  };
  expect(await base.timeline.horizon(stream)).toBe(events[699].position);
  expect(read).toBeLessThan(1000);
});

test('an event is erased only when it is beyond the capacity and older than the days', async () => {
  const { time, base, stream, append } = await setUp(true, 2);
  const retention = new Retention(base);
  const stored = async () => {
    await retention.trim(stream);
    const found = [];
    for await (const event of base.timeline.between(stream.id, '')) {
      found.push(JSON.parse(event.elems).a);
    }
    return found;
  };
  for (const a of [1, 2, 3, 4]) {
    await append({ a });
    time.now += DAY_MS;
  }

  time.now += 36 * DAY_MS - 1;
  expect(await stored()).toEqual([1, 2, 3, 4]);
  time.now += 2;
  expect(await stored()).toEqual([2, 3, 4]);
  time.now += 400 * DAY_MS;
  expect(await stored()).toEqual([3, 4]);
});

test('a reading from a clock that is years ahead does not stay the latest', async () => {
  const { time, latest, append } = await setUp(true);
  await append({ a: 1 }, { generatedDate: Date.UTC(2099, 0) });
  time.now += 1000;
  await append({ a: 2 });
  expect((await latest()).values.a).toEqual({ value: 2, at: time.now });
});

test('a stream with too many fields has the newest ones, and says that some are missing', async () => {
  const { time, latest, append } = await setUp(true);
  await append(Object.fromEntries(Array.from({ length: 500 }, (_, n) => [`f${n}`, n])));
  expect((await latest()).truncated).toBeUndefined();
  time.now += 1000;
  await append({ a: 1 });

  const { truncated, values } = await latest();
  expect([truncated, Object.keys(values).length, values.a.value]).toEqual([true, 500, 1]);
});
