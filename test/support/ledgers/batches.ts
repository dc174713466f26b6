import { expect } from 'vitest';
import type { TestHost } from '../hosts.js';
import { seeded } from '../ledger.js';
import type { User } from '../user.js';
import { doubledIn, keyOf, type Upload, upload } from './upload.js';

/** Each is named after the way in which its repeats are recognised. */
const LOGGERS = ['by-time', 'by-id', 'by-key'] as const;
type Logger = (typeof LOGGERS)[number];
type Batch = Upload & { serials: number[] };

const inputOf = (logger: Logger) => `/acme/devices/${logger}/:default`;
const FIRST_TIME = Date.now() - 20 * 86_400_000;

export const BATCH_FILES = {
  'groups/loggers.json': { readings: { id: '/seq' } },
  'devices/loggers.json': LOGGERS.map((name) => ({
    name,
    key: keyOf(name),
    group: 'loggers',
    tags: { kind: 'logger' },
  })),
  'streams/loggers.json': [...LOGGERS.map(inputOf), '/acme/logged'].map((path) => ({
    path,
    capacity: 100_000,
  })),
  'actions/log.json': { source: '@kind=logger/:default', destination: '/acme/logged' },
};

function batchOf(logger: Logger, serials: number[]): Batch {
  const body = serials.map((serial) => ({
    serial,
    ...(logger === 'by-time' && { ts: FIRST_TIME + serial * 1000 }),
    ...(logger === 'by-id' && { seq: serial }),
  }));
  return { serials, body, key: logger === 'by-key' ? `batch-${serials[0]}` : undefined };
}

/** Loggers that send batches, and send each again until they hear that it is stored. */
export class BatchLedger {
  acknowledged = new Set<number>();
  private latest = new Map<Logger, Batch & { isOwed: boolean }>();
  private serial = 0;
  private readonly random = Object.fromEntries(LOGGERS.map((name) => [name, seeded(name)]));

  /** `most` is the largest number of new readings in a batch. */
  constructor(private readonly most: number) {}

  steps(user: User) {
    return LOGGERS.map((logger) => () => this.send(user, logger, this.nextBatch(logger)));
  }

  copy() {
    const copy = new BatchLedger(this.most);
    copy.acknowledged = new Set(this.acknowledged);
    copy.latest = new Map(this.latest);
    return copy;
  }

  /** Each acknowledged reading is stored once, and each stored one has been copied once. */
  async audit(host: TestHost) {
    await this.expectEachOnce(host);
    // What recognises a repeat has to have come through the faults too.
    for (const [logger, batch] of this.latest) {
      expect(await this.send(host, logger, batch)).toBe(true);
    }
    await host.settle();
    await this.expectEachOnce(host);
  }

  private async expectEachOnce(host: TestHost) {
    const serialsIn = async (path: string) => (await host.elems(path)).map(({ serial }) => serial);
    const stored = (await Promise.all(LOGGERS.map(inputOf).map(serialsIn))).flat();
    const found = new Set(stored);
    const lost = [...this.acknowledged].filter((serial) => !found.has(serial));
    expect({ lost, doubled: doubledIn(stored) }, 'readings').toEqual({ lost: [], doubled: [] });
    expect((await serialsIn('/acme/logged')).sort(), 'copies of readings').toEqual(stored.sort());
  }

  private nextBatch(logger: Logger): Batch {
    const [random, latest] = [this.random[logger], this.latest.get(logger)];
    const dice = random();
    // Now and then a reply is lost on the device's side.
    if (latest && (latest.isOwed || dice < 0.2)) {
      return latest;
    }

    const length = 2 + Math.floor(random() * (this.most - 1));
    const fresh = Array.from({ length }, () => this.serial++);
    // A key stands for a whole batch, so only the others can send a window that overlaps.
    const again = latest && logger !== 'by-key' && dice < 0.5 ? latest.serials.slice(-2) : [];
    return batchOf(logger, [...again, ...fresh]);
  }

  private async send(user: User, logger: Logger, batch: Batch) {
    const stored = await upload(user, logger, batch);
    this.latest.set(logger, { ...batch, isOwed: !stored });
    for (const serial of stored ? batch.serials : []) {
      this.acknowledged.add(serial);
    }
    return stored;
  }
}
