import { randomBytes } from 'node:crypto';
import { applyPlan } from '../../shared/folder/apply.js';
import { MemoryStore } from '../../shared/rehearsal/memory-store.js';
import { offlineNetwork, Stage, type StageOptions } from '../../shared/rehearsal/stage.js';
import type { Json } from './aws/template.js';

export const MINUTE = 60_000;

export interface Reading {
  ts: number;
  c: number;
}

/** Too warm above 8 for ten minutes, and well again below 6. */
export const WARM = { if: 'payload.c > 8', for: '10m', clear: 'payload.c < 6' };

/** The episodes of `WARM`, as one would work them out by hand from a sorted table. */
export function modelOf(readings: Reading[], forMs = 10 * MINUTE) {
  const episodes: { since: number; at: number; end?: number }[] = [];
  let since: number | undefined;
  let open: (typeof episodes)[number] | undefined;
  for (const { ts, c } of [...readings.toSorted((a, b) => a.ts - b.ts), { ts: Infinity, c: 7 }]) {
    if (!open && since !== undefined && ts >= since + forMs) {
      open = { since, at: since + forMs };
      episodes.push(open);
    }
    since = c > 8 ? (since ?? ts) : undefined;
    if (open && c < 6) {
      open.end = ts;
      open = undefined;
    }
  }
  return episodes;
}

/** The same, from the changes that were posted. */
export function episodesIn(changes: Json[]) {
  const endOf = (id: string) => changes.find((one) => one.id === id && one.state === 'cleared')?.at;
  return changes
    .filter(({ state }) => state === 'raised')
    .map(({ id, since, at }) => ({ since, at, end: endOf(id) }))
    .sort((a, b) => a.since - b.since);
}

/** The whole product in memory, on a clock that moves when it is told to. */
export async function alarmStage(sections: Record<string, Json[]>) {
  const key = randomBytes(32);
  const mails: Json[] = [];
  const calls: Json[] = [];
  const options: StageOptions = {
    start: Date.parse('2030-01-01T00:00:00Z'),
    sandboxWorker: 'no script runs here',
    store: (clock) => new MemoryStore(clock),
    ports: {
      vaultKey: async () => key,
      network: offlineNetwork(async ({ url, headers, body }) => {
        calls.push({ url, key: headers?.['idempotency-key'], ...JSON.parse(String(body)) });
        return { status: 200, headers: {}, body: Buffer.alloc(0) };
      }),
      mailer: async (mail) => {
        mails.push(mail);
        return { sent: 'sent' };
      },
    },
  };
  const stage = new Stage(options);
  const { core } = stage;
  /** Another process on the same store, which shares no memory with the first. */
  const another = () => {
    const ports = { ...options.ports, clock: core.clock };
    return new Stage({ ...options, store: () => stage.store, ports }).core;
  };

  const apply = async (changed: Record<string, Json[]>) => {
    await applyPlan(core, { settings: { company: 'acme' }, sections: changed });
    await stage.sweep();
  };
  /** Stores a device's reading, and leaves it on the feed. */
  const store = async (device: string, elems: Json) => {
    const stream = await core.streams.ensure(`/acme/devices/${device}/:default`);
    const draft = { elems: JSON.stringify(elems), generatedDate: elems.ts };
    return core.writer.append(stream, draft, { creatorId: 'i1', origin: { via: 'http', device } });
  };
  const send = async (device: string, ...readings: Json[]) => {
    for (const elems of readings) {
      await store(device, elems);
    }
    await stage.settle();
  };
  const elems = async (path: string, from?: number) => {
    const stream = await core.streams.ensure(path);
    const all: Json[] = [];
    for await (const event of core.timeline.scan(stream, { newestFirst: false, from })) {
      all.push(JSON.parse(event.elems));
    }
    return all;
  };

  await apply(sections);
  return {
    stage,
    core,
    another,
    mails,
    calls,
    apply,
    store,
    send,
    elems,
    changes: (from?: number) => elems('/acme/:alarms', from),
    raised: () => core.alarms.raised.list('acme'),
    pass: (ms: number) => stage.advanceTo(stage.now + ms),
  };
}
