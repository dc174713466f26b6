import type { Database, RootDatabase, Transaction } from 'lmdb';
import { randomHex } from '../../base/ids.js';
import { allFinished } from '../../base/pace.js';
import type { Key, Range } from '../../ports/store.js';
import type { JournalMark } from './journal-file.js';
import { flushed } from './lmdb.js';
import { type Entry, joined, type RecentWrites } from './recent-writes.js';
import { expiryOf } from './row-text.js';

const HOUR = 3_600_000;
const JOURNAL_MARK = 'journal-mark';
const PAGE_LENGTH = 1024 * 1024;
/** A large commit would keep the disk from the journal, which senders wait for. */
const ROWS_A_COMMIT = 500;

/** UTF-8, written straight into lmdb's buffer. Its own encoding would escape the NUL in a name. */
const PLAIN_KEYS = {
  writeKey: (key: string, target: Buffer, start: number): number => {
    // lmdb takes this error to mean that it should start a new buffer.
    if (key.length * 3 > target.length - start && Buffer.byteLength(key) > target.length - start) {
      throw new RangeError('the key does not fit');
    }
    return start + target.write(key, start);
  },
  readKey: (source: Buffer, start: number, end: number): string =>
    source.toString('utf8', start, end),
};

type TreeStats = Record<
  'pageSize' | 'treeBranchPageCount' | 'treeLeafPageCount' | 'overflowPages',
  number
>;

export function keyOf(name: string): Key {
  const split = name.indexOf('\0');
  return { pk: name.slice(0, split), sk: name.slice(split + 1) };
}

/**
 * Where one machine's rows end up: sorted, with the outbox and an index of expiries beside them.
 */
export class Tables {
  readonly outbox: Database<string, number>;
  private readonly rows: Database<string, string>;
  private readonly expiries: Database<string, [hour: number, id: string]>;

  constructor(readonly root: RootDatabase) {
    // A variable, because lmdb's types lack `keyEncoder` and would refuse it in a literal.
    const rowOptions = { name: 'rows', encoding: 'string', keyEncoder: PLAIN_KEYS } as const;
    this.rows = root.openDB(rowOptions);
    this.outbox = root.openDB({ name: 'outbox', encoding: 'string' });
    this.expiries = root.openDB({ name: 'expiries', encoding: 'string' });
  }

  get(name: string): string | undefined {
    return this.rows.get(name);
  }

  /** The bytes of the pages that hold something. The file's other pages are reused before it grows. */
  usedBytes(): number {
    const bytesOf = (stats: TreeStats): number =>
      (stats.treeBranchPageCount + stats.treeLeafPageCount + stats.overflowPages) * stats.pageSize;
    const trees = [this.rows, this.outbox, this.expiries];
    return trees.reduce((sum, tree) => sum + bytesOf(tree.getStats() as TreeStats), 0);
  }

  /** Like `RecentWrites.slice`, but `more` may be true of a shorter page, if its rows are large. */
  slice(
    range: Range,
    after: string | undefined,
    limit: number,
    values: boolean,
  ): { entries: Entry[]; more: boolean } {
    const { pk, from = '', to, reverse = false } = range;
    const low = joined(pk, from);
    const high = to === undefined ? `${pk}\x01` : joined(pk, to);
    const first = reverse ? high : low;
    const start = after === undefined ? first : joined(pk, after);
    const bounds = {
      start,
      end: reverse ? low : high,
      reverse,
      limit,
      exclusiveStart: after !== undefined,
      inclusiveEnd: true,
    };

    const skipped = pk.length + 1;
    const entries: Entry[] = [];
    if (!values) {
      for (const key of this.rows.getKeys(bounds)) {
        entries.push([key.slice(skipped), '']);
      }
      return { entries, more: entries.length === limit };
    }

    let length = 0;
    for (const { key, value } of this.rows.getRange(bounds)) {
      entries.push([key.slice(skipped), value]);
      length += value.length;
      if (length > PAGE_LENGTH) {
        break;
      }
    }
    return { entries, more: entries.length === limit || length > PAGE_LENGTH };
  }

  /** Some of the rows that follow one, whatever their partition. */
  following(after: Key | undefined, transaction?: Transaction): [Key, string][] {
    const page: [Key, string][] = [];
    let length = 0;
    const bounds = after
      ? { start: joined(after.pk, after.sk), exclusiveStart: true }
      : { start: '\0' };
    for (const { key, value } of this.rows.getRange({ ...bounds, transaction })) {
      length += key.length + value.length;
      page.push([keyOf(key), value]);
      if (length > PAGE_LENGTH / 4) {
        break;
      }
    }
    return page;
  }

  /**
   * Copies recent writes in, and is safe to repeat after a crash. Rows go in by partition, so that
   * neighbours share their pages.
   */
  async absorb(recent: RecentWrites, journal: number): Promise<void> {
    const rows = recent.rowsByName();
    while (rows.length > ROWS_A_COMMIT) {
      const some = rows.splice(0, ROWS_A_COMMIT);
      await flushed(this.root.batch(() => this.write(some)));
    }
    await flushed(this.root.batch(() => this.finish(rows, recent, journal)));
  }

  /** The same in one commit, which is on disk when this returns. */
  absorbAtOnce(recent: RecentWrites, journal: number): void {
    this.root.transactionSync(() => this.finish(recent.rowsByName(), recent, journal));
  }

  journalMark(): JournalMark | undefined {
    return JSON.parse(this.root.get(JOURNAL_MARK) ?? 'null') ?? undefined;
  }

  isEmpty(): boolean {
    return this.following(undefined).length === 0;
  }

  /** Some rows that were due to expire by `now`, and what drops them from the index. */
  expired(now: number): { names: string[]; forget(): Promise<unknown> } {
    const due = [...this.expiries.getRange({ end: [now + 1], limit: 5 })];
    return {
      names: due.flatMap(({ value }) => JSON.parse(value)),
      forget: () => allFinished(due.map(({ key }) => flushed(this.expiries.remove(key)))),
    };
  }

  private finish(rows: Entry[], { outbox, done, through }: RecentWrites, id: number): void {
    this.write(rows);
    for (const [sequence, value] of outbox) {
      void this.outbox.put(sequence, value);
    }
    for (const sequence of done) {
      void this.outbox.remove(sequence);
    }
    void this.root.put(JOURNAL_MARK, JSON.stringify({ id, through } satisfies JournalMark));
  }

  private write(rows: Entry[]): void {
    // One index entry for many rows: traces would otherwise double their cost.
    const expiring = new Map<number, string[]>();
    for (const [name, value] of rows) {
      if (value === null) {
        void this.rows.remove(name);
        continue;
      }
      void this.rows.put(name, value);

      const expires = expiryOf(value);
      if (expires === undefined) {
        continue;
      }
      const hour = Math.ceil(expires / HOUR) * HOUR;
      const names = expiring.get(hour) ?? [];
      names.push(name);
      expiring.set(hour, names);
    }

    for (const [hour, due] of expiring) {
      void this.expiries.put([hour, randomHex(8)], JSON.stringify(due));
    }
  }
}
