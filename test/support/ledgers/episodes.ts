import { expect } from 'vitest';
import type { Json } from '../aws/template.js';
import type { Received } from '../destination.js';
import type { TestHost } from '../hosts.js';
import { seeded } from '../ledger.js';
import type { User } from '../user.js';
import { doubledIn, keyOf, type Upload, upload } from './upload.js';

/** The fridge uploads a backlog with its own times. The door tells of each change as it happens. */
const WATCHED = ['fridge', 'door'] as const;
type Watched = (typeof WATCHED)[number];
/** `proves` has the changes that are owed once the message is stored, as `<excursion> <state>`. */
type Message = Upload & { proves: string[] };

const inputOf = (device: Watched) => `/acme/devices/${device}/:default`;
const FIRST_TIME = Date.now() - 300 * 86_400_000;

export const episodeFiles = (url: string) => ({
  'groups/watched.json': { readings: {} },
  'devices/watched.json': WATCHED.map((name) => ({ name, key: keyOf(name), group: 'watched' })),
  'streams/watched.json': WATCHED.map((name) => ({ path: inputOf(name), capacity: 100_000 })),
  'alarms/all.json': WATCHED.map((name) => ({
    name,
    source: inputOf(name),
    if: 'payload.bad',
    ...(name === 'fridge' && { for: '90s' }),
    notify: [{ do: 'webhook', url }],
  })),
});

function messagesOf(device: Watched, number: number, inOneBatch: boolean): Message[] {
  const excursion = `${device}-${number}`;
  const [raised, cleared] = [`${excursion} raised`, `${excursion} cleared`];
  if (device === 'door') {
    return [
      { body: { excursion, bad: true }, key: raised, proves: [raised] },
      { body: { excursion, bad: false }, key: cleared, proves: [cleared] },
    ];
  }

  const readings = [true, true, true, false, false].map((bad, minute) => {
    return { excursion, bad, ts: FIRST_TIME + (number * 5 + minute) * 60_000 };
  });
  if (inOneBatch) {
    return [{ body: readings, proves: [raised, cleared] }];
  }
  return [
    { body: readings.slice(0, 3), proves: [raised] },
    { body: readings.slice(3), proves: [cleared] },
  ];
}

/** Devices that go in and out of trouble, and send each message until it is acknowledged. */
export class EpisodeLedger {
  owed = new Set<string>();
  /** The changes that a message, acknowledged or not, has given grounds for. */
  private possible = new Set<string>();
  private readonly unsent: Record<Watched, Message[]> = { fridge: [], door: [] };
  private readonly excursions = { fridge: 0, door: 0 };
  private readonly random = seeded('excursions');

  steps(user: User) {
    return WATCHED.map((device) => () => this.send(user, device));
  }

  copy() {
    const copy = new EpisodeLedger();
    copy.owed = new Set(this.owed);
    copy.possible = this.possible;
    return copy;
  }

  /** Each excursion is one episode, raised once and cleared once, with a notice for each change. */
  async audit(host: TestHost, notices: Received[]) {
    const changes = await host.elems('/acme/:alarms');
    const made = changes.map(({ payload, state }) => `${payload?.excursion} ${state}`);
    const found = new Set(made);
    expect(
      {
        lost: [...this.owed].filter((change) => !found.has(change)),
        doubled: doubledIn(made),
        groundless: made.filter((change) => !this.possible.has(change)),
      },
      'changes to alarms',
    ).toEqual({ lost: [], doubled: [], groundless: [] });

    const idsOf = (all: Json[]) => all.map(({ id }) => id).sort();
    const [raised, cleared] = ['raised', 'cleared'].map((wanted) =>
      changes.filter(({ state }) => state === wanted),
    );
    const listed = (await host.request('GET', '/api/alarms')).json;
    expect(idsOf([...cleared, ...listed]), 'episodes that ended or go on').toEqual(idsOf(raised));

    // A notice may be repeated, but only under its own key.
    const byKey = new Map(notices.map(({ headers, body }) => [headers['idempotency-key'], body]));
    const told = [...byKey.values()].map((body) => JSON.parse(body));
    const namesOf = (all: Json[]) => all.map(({ id, state }) => `${id} ${state}`).sort();
    expect(namesOf(told), 'notices').toEqual(namesOf(changes));
  }

  private async send(user: User, device: Watched) {
    const unsent = this.unsent[device];
    if (unsent.length === 0) {
      const inOneBatch = device === 'fridge' && this.random() < 0.4;
      unsent.push(...messagesOf(device, this.excursions[device]++, inOneBatch));
    }

    const [message] = unsent;
    for (const change of message.proves) {
      this.possible.add(change);
    }
    const stored = await upload(user, device, message);
    if (stored) {
      unsent.shift();
      for (const change of message.proves) {
        this.owed.add(change);
      }
    }
    return stored;
  }
}
