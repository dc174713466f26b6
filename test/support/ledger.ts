import { expect } from 'vitest';
import { sha256 } from '../../shared/base/ids.js';
import type { Json } from './aws/template.js';
import type { Received } from './destination.js';
import type { TestHost } from './hosts.js';

/** `FAULTS=long` runs the long form, and `FAULT_SEED` another sequence. */
export const LONG = process.env.FAULTS === 'long';
/** A count for the short form or the long one. `FAULT_SCALE` multiplies the long one. */
export const sized = (short: number, long: number) =>
  LONG ? Math.max(short, Math.round(long * Number(process.env.FAULT_SCALE ?? 1))) : short;
export const KEYS = { web: 'key-of-the-web-meter', mqtt: 'key-of-the-mqtt-meter' };
const INPUTS = [
  'devices/web/:default',
  'devices/mqtt/:default',
  'devices/tcp/:default',
  'posted',
].map((name) => `/acme/${name}`);

/** Numbers from 0 up to 1, the same for each seed. */
export function seeded(name: string) {
  let draws = 0;
  return () =>
    Number.parseInt(sha256(`${process.env.FAULT_SEED ?? 1} ${name} ${draws++}`).slice(0, 8), 16) /
    2 ** 32;
}

/**
 * Every message gets a scripted output, a copy of that, and one in five a call; or one in 13 a dead
 * letter.
 */
export const ledgerFolder = (url: string) => ({
  'tidegate.json': {
    company: 'acme',
    egress: { allow: ['127.0.0.1'] },
    engine: { disableAfterFailures: 0 },
  },
  'devices/all.json': [
    { name: 'web', key: KEYS.web, imsi: '001010000000001' },
    { name: 'mqtt', key: KEYS.mqtt },
    { name: 'tcp', ipAddress: '127.0.0.1' },
  ],
  'streams/all.json': [...INPUTS, '/acme/middle', '/acme/end'].map((path) => ({
    path,
    capacity: 100_000,
  })),
  'actions/all.json': [
    ...INPUTS.map((source, at) => ({
      name: `first-${at}`,
      source,
      js: `e => {
        if (e.elems.n % 13 === 12) throw new Error('unlucky');
        return { '/acme/middle': [{ elems: { cause: e.id, n: e.elems.n, noise: Math.random() } }] };
      }`,
    })),
    { name: 'second', source: '/acme/middle', destination: '/acme/end' },
  ],
  'connectors/out.json': {
    type: 'http-connector',
    source: '/acme/end',
    filter: 'n % 5 == 0',
    routingScript: `() => '${url}'`,
    js: 'e => e.elems.cause',
  },
});

const HASHES = 10;

/**
 * Adds two exact counters of the scripted outputs, one in the script's state and one under a hash,
 * and the latest of those outputs under ten hashes.
 */
export const statefulFolder = (url: string) => ({
  ...ledgerFolder(url),
  'streams/stateful.json': ['counts', 'total', 'latest'].map((name) => ({
    path: `/acme/${name}`,
    capacity: 100_000,
  })),
  'actions/stateful.json': [
    {
      name: 'count',
      source: '/acme/middle',
      js: `e => {
        Tidegate.state.count = (Tidegate.state.count || 0) + 1;
        const total = (Octave.Event.findHash('/acme/total', 'all')?.elems.total ?? 0) + 1;
        return {
          '/acme/counts': [{ elems: { count: Tidegate.state.count, n: e.elems.n } }],
          '/acme/total': [{ hash: 'all', elems: { total } }],
        };
      }`,
    },
    {
      name: 'latest',
      source: '/acme/middle',
      js: `e => ({ '/acme/latest': [{ hash: 'h' + e.elems.n % ${HASHES}, elems: e.elems }] })`,
    },
  ],
});

/** For `statefulFolder`: each output is counted once, and every hash is listed. */
export async function auditState(host: TestHost) {
  const middle: number[] = (await host.elems('/acme/middle')).map(({ n }) => n);
  const counts = await host.elems('/acme/counts');
  const rising = (numbers: number[]) => numbers.toSorted((a, b) => a - b);
  expect(rising(counts.map(({ n }) => n))).toEqual(rising(middle));
  expect(rising(counts.map(({ count }) => count))).toEqual(middle.map((_, at) => at + 1));
  expect(await host.elems('/acme/total')).toEqual([{ total: middle.length }]);

  const listed: number[] = (await host.elems('/acme/latest')).map(({ n }) => n);
  const hashesOf = (numbers: number[]) => numbers.map((n) => n % HASHES);
  expect(rising(hashesOf(listed))).toEqual(rising([...new Set(hashesOf(middle))]));
  expect(listed.filter((n) => !middle.includes(n))).toEqual([]);
}

/** What senders were told is stored, to be held against what is. */
export class Ledger {
  readonly acknowledged: number[] = [];
  private serial = 0;

  /**
   * `deliver` resolves to whether the message was acknowledged. A rejection is a no. `remainder`
   * picks its way.
   */
  async send(deliver: (message: object) => Promise<boolean>, remainder?: number) {
    while (remainder !== undefined && this.serial % 65 !== remainder) {
      this.serial++;
    }
    const n = this.serial++;
    const stored = await deliver({ n }).catch(() => false);
    if (stored) {
      this.acknowledged.push(n);
    }
    return stored;
  }

  /** What has been acknowledged so far, to be held against a backup that is begun now. */
  copy() {
    const copy = new Ledger();
    copy.acknowledged.push(...this.acknowledged);
    return copy;
  }

  /**
   * Nothing acknowledged is missing, and whatever was stored has each of its effects exactly once.
   */
  async audit(host: TestHost, received: Received[]) {
    await host.settle();
    const stored: Json[] = [];
    for (const path of INPUTS) {
      stored.push(...(await host.events(path, { only: 'id,elems' })));
    }
    const numbers = new Set(stored.map(({ elems }) => elems.n));
    expect({
      lost: this.acknowledged.filter((n) => !numbers.has(n)),
      doubled: stored.length - numbers.size,
    }).toEqual({
      lost: [],
      doubled: 0,
    });
    const idsOf = (wanted: (n: number) => boolean) =>
      stored
        .filter(({ elems }) => wanted(elems.n))
        .map(({ id }) => id)
        .sort();
    const lucky = (n: number) => n % 13 !== 12;

    const middle = await host.elems('/acme/middle');
    expect(middle.map(({ cause }) => cause).sort()).toEqual(idsOf(lucky));
    const byCause = (a: Json, b: Json) => a.cause.localeCompare(b.cause);
    expect((await host.elems('/acme/end')).sort(byCause)).toEqual(middle.sort(byCause));

    const letters: Json[] = [];
    for (let query: string | null = ''; query !== null; ) {
      const { json, headers } = await host.request('GET', `/api/dead-letters?limit=1000${query}`);
      letters.push(...json);
      query = headers.get('x-tidegate-next')?.replace(/^/, '&before=') ?? null;
    }
    expect(letters.map(({ event }) => event.id).sort()).toEqual(idsOf((n) => !lucky(n)));

    // A call may be repeated, but only under its own key.
    const calls = new Map(received.map(({ headers, body }) => [headers['idempotency-key'], body]));
    expect([...calls.values()].sort()).toEqual(idsOf((n) => lucky(n) && n % 5 === 0));
    return stored.length;
  }
}
