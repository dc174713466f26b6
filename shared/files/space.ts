import { DAY_MS } from '../base/durations.js';
import { LIMITS } from '../base/limits.js';
import { allFinished, mapPaced } from '../base/pace.js';
import { Refusal } from '../base/refusal.js';
import { FILE_DEFAULTS } from '../config/settings-defaults.js';
import type { StoresAndPorts } from '../engine/stores-and-ports.js';
import { MEBIBYTE } from '../fleet/usage.js';
import { blobKey } from '../ports/files.js';
import { type Row, readAll } from '../ports/store.js';
import { timeOf } from '../store/position.js';
import { FILE_BLOBS, FILE_SPACE } from '../store/rows/files.js';
import type { Job } from '../timers/timers.js';
import type { FileIndex } from './file-index.js';

/** A blob, and the path at which it is a file if it is one. */
export interface Placed {
  company: string;
  /** It starts with the time at which its upload began. */
  blob: string;
  path: string;
}

interface Counted extends Placed {
  owner?: string;
  bytes: number;
}

const EXPIRED_AT_ONCE = 500;
const RECOUNT_MS = 20_000;

/** Operators have an account apart, so that devices cannot fill the space that firmware needs. */
const accountsOf = (owner?: string): string[] => (owner ? [owner, 'devices'] : ['operators']);
const bytesIn = (row: Row | undefined): number => (row ? (JSON.parse(row.data).bytes ?? 0) : 0);

/** Many tiny files cost a block and a row each. */
export const spaceFor = (size: number): number => Math.max(size, LIMITS.fileBlockBytes);

/** Counts the space that blobs take, and frees those that are no longer a file. */
export class Space {
  private readonly collecting: Job<Placed>;
  private readonly tending: Job<string>;
  /** By company, the last time for which this process has set the daily round. */
  private readonly rounds = new Map<string, number>();

  constructor(
    private readonly base: StoresAndPorts,
    private readonly index: FileIndex,
  ) {
    this.collecting = base.timers.define('file-blob', (placed) => this.collect(placed));
    this.tending = base.timers.define('file-round', (company) => this.tend(company));
  }

  /**
   * The bytes that an owner may still add. Refuses if that is less than `needed`. `replaced` is the
   * space of a file that is about to be given up.
   */
  async room(
    company: string,
    owner: string | undefined,
    needed: number,
    replaced: number,
  ): Promise<number> {
    const limits = { ...FILE_DEFAULTS, ...(await this.base.settings.get()).files };
    const rooms = await mapPaced(accountsOf(owner), 2, async (account) => {
      const setting = account === owner ? 'deviceMegabytes' : 'companyMegabytes';
      const used = bytesIn(await this.base.store.get(FILE_SPACE.key(company, account)));
      const room = limits[setting] * MEBIBYTE - used + replaced;
      if (room < needed) {
        const whose = account === owner ? "the device's" : `the ${account}'`;
        throw new Refusal(
          507,
          `${whose} files would pass files.${setting}, ${limits[setting]} MiB: delete some, or raise it`,
        );
      }
      return room;
    });
    return Math.min(...rooms);
  }

  /** Safe to repeat. */
  async count(counted: Counted): Promise<void> {
    const row = { ...FILE_BLOBS.key(counted.company, counted.blob), data: JSON.stringify(counted) };
    if (await this.base.store.put({ ...row, rev: counted.blob }, { when: 'absent' })) {
      await this.add(counted, counted.bytes);
    }
    await this.setRound(counted.company);
  }

  async holds({ company, blob }: Omit<Placed, 'path'>): Promise<boolean> {
    return Boolean(await this.base.store.get(FILE_BLOBS.key(company, blob)));
  }

  /** Set before the write that may leave the blob unused, so that no crash can strand it. */
  collectIn(ms: number, { company, blob, path }: Placed): Promise<void> {
    return this.collecting.at(this.base.clock.now() + ms, blob, { company, blob, path });
  }

  /** Removes a blob unless it is a file. */
  async collect({ company, blob, path }: Placed): Promise<void> {
    const { store, blobs } = this.base;
    const row = await store.get(FILE_BLOBS.key(company, blob));
    const counted: Counted | undefined = row && JSON.parse(row.data);
    if ((await this.index.at(company, counted?.path ?? path))?.blob === blob) {
      return;
    }

    await blobs?.remove(blobKey({ company, blob }));
    if (row && counted && (await store.delete(row, row.rev))) {
      await this.add(counted, -counted.bytes);
    }
  }

  /** For a blob that turns out to belong at another path than it was counted for. */
  async move(counted: Counted): Promise<void> {
    const key = FILE_BLOBS.key(counted.company, counted.blob);
    await this.base.store.put({ ...key, data: JSON.stringify(counted), rev: counted.blob });
  }

  private async add({ company, owner }: Counted, bytes: number): Promise<void> {
    const keys = accountsOf(owner).map((account) => FILE_SPACE.key(company, account));
    await allFinished(keys.map((key) => this.base.store.add(key, { bytes })));
  }

  private async setRound(company: string): Promise<void> {
    const now = this.base.clock.now();
    const due = now - (now % DAY_MS) + DAY_MS;
    if (this.rounds.get(company) !== due) {
      await this.tending.at(due, company, company);
      this.rounds.set(company, due);
    }
  }

  /** The daily round. It goes on for as long as the company has files. */
  private async tend(company: string): Promise<void> {
    const expired = await this.expired(company);
    await mapPaced(expired, 10, async (counted) => {
      await this.index.remove(company, counted.path, counted.blob);
      await this.collect(counted);
    });

    if (expired.length === EXPIRED_AT_ONCE) {
      await this.tending.at(this.base.clock.now() + 1, company, company);
    } else if (await this.recount(company)) {
      await this.setRound(company);
    }
  }

  /** Only devices' files expire: firmware must stay for the device that wakes years later. */
  private async expired(company: string): Promise<Counted[]> {
    const { store, settings, clock } = this.base;
    const { days } = { ...FILE_DEFAULTS, ...(await settings.get()).files };
    const found: Counted[] = [];
    for await (const row of store.query(FILE_BLOBS.oldestFirst(company))) {
      const counted: Counted = JSON.parse(row.data);
      if (timeOf(counted.blob) > clock.now() - days * DAY_MS || found.length === EXPIRED_AT_ONCE) {
        break;
      }
      if (counted.owner) {
        found.push(counted);
      }
    }
    return found;
  }

  /**
   * A crash between a blob's row and its counters leaves them off by that blob, so they are worked
   * out afresh. False if there are no blobs.
   */
  private async recount(company: string): Promise<boolean> {
    const { store } = this.base;
    const deadline = performance.now() + RECOUNT_MS;
    const errors = new Map<string, number>();
    for await (const row of store.query(FILE_BLOBS.oldestFirst(company))) {
      if (performance.now() > deadline) {
        return true;
      }
      const { owner, bytes }: Counted = JSON.parse(row.data);
      for (const account of accountsOf(owner)) {
        errors.set(account, (errors.get(account) ?? 0) + bytes);
      }
    }

    const hasBlobs = errors.size > 0;
    for (const row of await readAll(store, FILE_SPACE.all(company))) {
      const account = FILE_SPACE.accountOf(row);
      errors.set(account, (errors.get(account) ?? 0) - bytesIn(row));
    }
    const wrong = [...errors].filter(([, bytes]) => bytes !== 0);
    await mapPaced(wrong, 10, ([account, bytes]) =>
      store.add(FILE_SPACE.key(company, account), { bytes }),
    );
    return hasBlobs;
  }
}
