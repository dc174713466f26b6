import type { Clock } from '../../ports/index.js';
import {
  type Counts,
  compareKeys,
  type FeedEntry,
  type Key,
  type PutOptions,
  type Range,
  type Row,
  type Snapshot,
  type Store,
} from '../../ports/store.js';
import { checkServerFolder, JOURNAL_FILE, markUsed, TABLES_FILE } from './folder-check.js';
import { claimFolder } from './folder-lock.js';
import { type Batch, Journal } from './journal.js';
import { openDurable } from './lmdb.js';
import type { Entry } from './recent-writes.js';
import { dataOf, decode, encode, expiryOf } from './row-text.js';
import { keyOf, Tables } from './tables.js';
import { TablesSnapshot } from './tables-snapshot.js';

/** Small, because every message that is in hand waits while a page is read. */
const PAGE = 300;

function stored(source: Pick<Batch, 'read'>, { pk, sk }: Key): Row | undefined {
  const value = source.read(pk, sk);
  return value === undefined ? undefined : decode(pk, sk, value);
}

function isAsExpected(held: Row | undefined, when: NonNullable<PutOptions['when']>): boolean {
  return when === 'absent' ? !held : held?.rev === when.rev;
}

/**
 * The store on one machine. Its outbox stands in for DynamoDB's stream, and is written together
 * with the row.
 */
export class LmdbStore implements Store {
  /** Called after a commit that may have added to the outbox. */
  onFeed: () => void = () => {};
  onAcknowledge: (sequence: number) => void = () => {};
  private readonly tables: Tables;
  private readonly journal: Journal;
  private readonly release: () => void;
  private readonly snapshots = new Set<Snapshot>();

  constructor(
    folder: string,
    private readonly clock: Clock,
  ) {
    checkServerFolder(folder);
    this.tables = new Tables(openDurable(folder));
    // A read comes first: it is what enters this process in the table that serves as the lock.
    this.tables.get('meta');
    this.release = claimFolder(this.tables.root, folder);
    try {
      this.journal = new Journal(folder, this.tables, () => this.onFeed());
    } catch (error) {
      void this.tables.root.close();
      this.release();
      throw error;
    }
    markUsed(folder, [TABLES_FILE, JOURNAL_FILE]);
  }

  async get(key: Key): Promise<Row | undefined> {
    return this.live(stored(this.journal, key));
  }

  put(row: Row, { when, feed }: PutOptions = {}): Promise<boolean> {
    return this.journal.run((batch) => {
      if (when && !isAsExpected(this.live(stored(batch, row)), when)) {
        return false;
      }
      batch.write(row.pk, row.sk, encode(row), feed);
      return true;
    });
  }

  putMany(rows: Row[]): Promise<void> {
    return this.journal.run((batch) => {
      for (const row of rows) {
        batch.write(row.pk, row.sk, encode(row));
      }
    });
  }

  advance(
    row: Row & { rev: string },
    feed?: boolean,
  ): Promise<false | { replaced: string | undefined }> {
    return this.journal.run((batch) => {
      const replaced = stored(batch, row)?.rev;
      if (replaced !== undefined && replaced >= row.rev) {
        return false;
      }
      batch.write(row.pk, row.sk, encode(row), feed);
      return { replaced };
    });
  }

  delete(key: Key, rev?: string): Promise<boolean> {
    return this.journal.run((batch) => {
      if (rev !== undefined && this.live(stored(batch, key))?.rev !== rev) {
        return false;
      }
      batch.write(key.pk, key.sk, null);
      return true;
    });
  }

  deleteMany(keys: Key[]): Promise<void> {
    return this.journal.run((batch) => {
      for (const { pk, sk } of keys) {
        batch.write(pk, sk, null);
      }
    });
  }

  add(key: Key, amounts: Counts, expires?: number): Promise<Counts> {
    return this.journal.run((batch) => {
      const held = stored(batch, key);
      const totals: Counts = JSON.parse(held?.data ?? '{}');
      for (const [name, amount] of Object.entries(amounts)) {
        totals[name] = (totals[name] ?? 0) + amount;
      }
      batch.write(
        key.pk,
        key.sk,
        encode({ ...key, data: JSON.stringify(totals), expires: expires ?? held?.expires }),
      );
      return totals;
    });
  }

  async *query(range: Range, expected: number = PAGE): AsyncIterable<Row> {
    let after: string | undefined;
    for (let size = Math.max(1, Math.min(expected, PAGE)); ; size = PAGE) {
      // A page is read whole, so that no read transaction stays open while the caller works.
      const { entries, more } = this.page(range, after, size, true);
      for (const [sk, value] of entries) {
        const row = value !== null && this.live(decode(range.pk, sk, value));
        if (row) {
          yield row;
        }
      }
      if (!more) {
        return;
      }
      after = entries.at(-1)?.[0];
      await new Promise(setImmediate);
    }
  }

  async keys(range: Range, limit: number): Promise<string[]> {
    const keys: string[] = [];
    for (let after: string | undefined; keys.length < limit; ) {
      if (after !== undefined) {
        await new Promise(setImmediate);
      }
      const size = after === undefined ? Math.min(limit, PAGE) : PAGE;
      const { entries, more } = this.page(range, after, size, false);
      for (const [sk, value] of entries) {
        if (value !== null) {
          keys.push(sk);
        }
      }
      if (!more) {
        break;
      }
      after = entries.at(-1)?.[0];
    }
    return keys.slice(0, limit);
  }

  async *scan(after?: Key): AsyncIterable<Row> {
    await this.journal.settle();
    let page = this.tables.following(after);
    while (page.length > 0) {
      yield* page.flatMap(([{ pk, sk }, value]) => this.live(decode(pk, sk, value)) ?? []);
      await new Promise(setImmediate);
      page = this.tables.following(page.at(-1)?.[0]);
    }
  }

  /** It holds every write that was durable before this call. Writes go on meanwhile. */
  snapshot(): Promise<Snapshot> {
    return this.journal.betweenMoves(() => {
      const forget = (): void => void this.snapshots.delete(snapshot);
      const snapshot: Snapshot = new TablesSnapshot(this.tables, this.clock.now(), forget);
      this.snapshots.add(snapshot);
      return snapshot;
    });
  }

  /** Whether the last write before this start was left unfinished, and so is not in the store. */
  get cutOff(): boolean {
    return this.journal.cutOff;
  }

  /** Resolves once the tables hold all that is durable now. */
  settle(): Promise<void> {
    return this.journal.settle();
  }

  /** It counts what has left the journal, which after `tidy` is everything. */
  usedBytes(): number {
    return this.tables.usedBytes();
  }

  /** The last sequence number given to an outbox entry. */
  get feedEnd(): number {
    return this.journal.sequence;
  }

  /** The outbox in order. After a crash it may bring back entries that were acknowledged. */
  *feedAfter(after: number): Iterable<FeedEntry> {
    const { recent, sequence: end } = this.journal;
    const firstRecent = Math.min(
      end + 1,
      ...recent.map(({ outbox }) => outbox.keys().next().value ?? Infinity),
    );
    const open = (sequence: number): boolean => !recent.some(({ done }) => done.has(sequence));
    if (after + 1 < firstRecent) {
      const older = this.tables.outbox.getRange({ start: after + 1, end: firstRecent });
      for (const { key, value } of older) {
        if (open(key)) {
          yield { sequence: key, data: dataOf(value) };
        }
      }
    }

    for (let sequence = Math.max(after + 1, firstRecent); sequence <= end; sequence++) {
      const value = recent[0].outbox.get(sequence) ?? recent[1]?.outbox.get(sequence);
      if (value !== undefined && open(sequence)) {
        yield { sequence, data: dataOf(value) };
      }
    }
  }

  /** Not flushed: if a crash brings the entry back, the engine finds its work already done. */
  acknowledge(sequence: number): void {
    const [recent] = this.journal.recent;
    const wasRecent = recent.outbox.delete(sequence);
    const mayBeInTables = !wasRecent || sequence <= this.journal.inherited;
    if (mayBeInTables) {
      recent.done.add(sequence);
    }
    this.onAcknowledge(sequence);
  }

  /** Empties the journal, and frees the space of expired rows, which are already invisible. */
  async tidy(): Promise<void> {
    await this.journal.settle();

    let due = this.tables.expired(this.clock.now());
    while (due.names.length > 0) {
      await this.journal.run((batch) => {
        for (const name of due.names) {
          const { pk, sk } = keyOf(name);
          // The row may have been deleted, or given a later expiry, since it was indexed.
          const value = batch.read(pk, sk);
          const expires = value === undefined ? undefined : expiryOf(value);
          if (expires !== undefined && expires <= this.clock.now()) {
            batch.write(pk, sk, null);
          }
        }
      });
      await due.forget();
      due = this.tables.expired(this.clock.now());
    }
  }

  async close(): Promise<void> {
    await this.journal.close();
    for (const snapshot of this.snapshots) {
      snapshot.close();
    }
    await this.tables.root.close();
    this.release();
  }

  /** A page of the tables' rows, overlaid with the recent writes. Deletions are included. */
  private page(
    range: Range,
    after: string | undefined,
    size: number,
    values: boolean,
  ): { entries: Entry[]; more: boolean } {
    const older = this.tables.slice(range, after, size, values);
    const newer = this.journal.recent.map((writes) => writes.slice(range, after, size)).reverse();
    if (newer.every((entries) => entries.length === 0)) {
      return older;
    }

    const direction = range.reverse ? -1 : 1;
    const all = [...new Map([older.entries, ...newer].flat())].sort(
      ([a], [b]) => direction * compareKeys(a, b),
    );
    // Past the end of one source's page, that source's rows would be missing.
    const end = older.more
      ? all.findIndex(([sk]) => sk === older.entries.at(-1)?.[0]) + 1
      : all.length;
    return { entries: all.slice(0, Math.min(size, end)), more: older.more || all.length >= size };
  }

  private live(row: Row | undefined): Row | undefined {
    return row && (row.expires === undefined || row.expires > this.clock.now()) ? row : undefined;
  }
}
