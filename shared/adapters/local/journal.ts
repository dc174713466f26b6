import { join } from 'node:path';
import { JOURNAL_FILE, refusingDamage } from './folder-check.js';
import { JournalFile } from './journal-file.js';
import { startJournal } from './journal-start.js';
import { changesIn, entryOf } from './journal-text.js';
import { type Change, joined, RecentWrites } from './recent-writes.js';
import type { Tables } from './tables.js';

/** At this size the recent writes move to the tables. At four times it, new writes wait. */
const RECENT = { rows: 12_000, length: 8 * 1024 * 1024 };
/**
 * With this many writes waiting, a flush starts before the event loop's turn ends, so that more
 * messages are read while the disk works.
 */
const EARLY_WRITES = 24;
/** LMDB's limit. A longer key would fail in the tables, long after it was acknowledged. */
const KEY_BYTES = 1978;

/** What a write sees: all that is stored, and the writes before it in its batch. */
export interface Batch {
  read(pk: string, sk: string): string | undefined;
  /** With `feed`, the value also enters the outbox. */
  write(pk: string, sk: string, value: string | null, feed?: boolean): void;
}

interface Write {
  work(batch: Batch): unknown;
  resolve(result: never): void;
  reject(error: unknown): void;
  result?: unknown;
}

/**
 * Makes writes durable. Those that arrive during one flush share the next, as a single entry in the
 * journal's file. Put straight into the tables, each device's message would cost a page
 * of its own on every flush. They follow later, thousands at a time, and are read from memory until
 * then.
 */
export class Journal {
  /** Newest first: what is being added to, and what is on its way to the tables. */
  recent: [RecentWrites, ...RecentWrites[]] = [new RecentWrites()];
  /** The last number given to an outbox entry. */
  sequence: number;
  /**
   * Outbox entries up to here were found at start-up, and may be both in the journal and in the
   * tables.
   */
  readonly inherited: number;
  private readonly id: number;
  private readonly file: JournalFile;
  private waiting: Write[] = [];
  private flushing: Promise<void> | undefined;
  private closed = false;
  private moving: Promise<void> | undefined;

  constructor(
    folder: string,
    private readonly tables: Tables,
    private readonly onCommit: () => void,
  ) {
    const mark = startJournal(folder, tables);
    this.sequence = [...tables.outbox.getKeys({ reverse: true, limit: 1 })][0] ?? 0;

    // The tables may have some of these already. Each is a whole row, so applying it again in order
    // does no harm.
    const replay = (entry: string): void => {
      for (const change of changesIn(entry)) {
        this.recent[0].apply(change);
        this.sequence = Math.max(this.sequence, change.sequence);
      }
    };
    const path = join(folder, JOURNAL_FILE);
    this.id = mark.id;
    this.file = refusingDamage(path, () => new JournalFile(path, mark, replay));
    this.recent[0].through = this.file.last;
    this.inherited = this.sequence;
  }

  /** Whether the last write before this start was left unfinished. */
  get cutOff(): boolean {
    return this.file.cutOff;
  }

  /** Reads what is on disk: writes that wait for their flush are not seen. */
  read(pk: string, sk: string): string | undefined {
    for (const writes of this.recent) {
      const value = writes.get(pk, sk);
      if (value !== undefined) {
        return value ?? undefined;
      }
    }
    return this.tables.get(joined(pk, sk));
  }

  /** Resolves to what `work` returned, once what it wrote is on disk. */
  run<T>(work: (batch: Batch) => T): Promise<T> {
    // Its file's descriptor may be another file's by now.
    if (this.closed) {
      return Promise.reject(new Error('the store has been closed'));
    }
    return new Promise<T>((resolve, reject) => {
      this.waiting.push({ work, resolve, reject });
      if (this.waiting.length >= EARLY_WRITES) {
        this.flush();
      } else if (this.waiting.length === 1) {
        setImmediate(() => this.flush());
      }
    });
  }

  /** Resolves once the tables hold all that is durable now. */
  async settle(): Promise<void> {
    for (const writes of [...this.recent].reverse()) {
      while (this.recent.includes(writes) && writes.length + writes.done.size > 0) {
        await this.move();
      }
    }
  }

  /**
   * Calls `look` while the tables are the store as it was at one moment, no earlier than this call.
   * They are so between moves, because each move takes all the writes up to the moment it began.
   */
  async betweenMoves<T>(look: () => T): Promise<T> {
    await this.settle();
    while (this.recent.length > 1) {
      await this.move();
    }
    return look();
  }

  async close(): Promise<void> {
    this.flush();
    while (this.flushing) {
      await this.flushing;
    }
    if (this.closed) {
      return;
    }
    this.closed = true;

    // If this fails the journal still has it all.
    await this.settle().catch(() => {});
    await this.moving?.catch(() => {});
    this.file.close();
  }

  private flush(): void {
    if (this.flushing || this.waiting.length === 0) {
      return;
    }
    const writes = this.waiting;
    this.waiting = [];

    // The next flush is started before this one's writers go on, so that the two overlap.
    const then = (tell: (write: Write) => void): void => {
      this.flushing = undefined;
      this.flush();
      writes.forEach(tell);
      // A failure here is met again, and reported, by the next write that has to wait for it.
      if (!this.moving && this.holds(1)) {
        this.move().catch(() => {});
      }
      queueMicrotask(this.onCommit);
    };

    this.flushing = this.commit(writes).then(
      () => then((write) => write.resolve(write.result as never)),
      (error: unknown) => then((write) => write.reject(error)),
    );
  }

  private async commit(writes: Write[]): Promise<void> {
    while (this.holds(4)) {
      await this.move();
    }
    const changes: Change[] = [];
    const written = new RecentWrites();
    let { sequence } = this;

    const batch: Batch = {
      read: (pk, sk) => {
        const value = written.get(pk, sk);
        return value === undefined ? this.read(pk, sk) : (value ?? undefined);
      },
      write: (pk, sk, value, feed) => {
        // A character is at most three bytes, so most keys need no measuring.
        const mayBeLong = (pk.length + sk.length) * 3 >= KEY_BYTES;
        if (mayBeLong && Buffer.byteLength(joined(pk, sk)) > KEY_BYTES) {
          throw new Error(`a key is at most ${KEY_BYTES} bytes`);
        }
        if (feed) {
          sequence++;
        }
        const change = { pk, sk, value, sequence: feed ? sequence : 0 };
        written.apply(change);
        changes.push(change);
      },
    };

    for (const write of writes) {
      try {
        write.result = write.work(batch);
      } catch (error) {
        // It must not fail the others in its batch.
        write.reject(error);
      }
    }

    if (changes.length > 0) {
      await this.file.add(entryOf(changes)).catch((error: unknown) => {
        // If the file could not grow, a move frees its blocks for the next try.
        this.move().catch(() => {});
        throw error;
      });
      const [recent] = this.recent;
      for (const change of changes) {
        recent.apply(change);
      }
      recent.through = this.file.last;
      this.sequence = sequence;
    }
  }

  /** Whether the newest recent writes have reached so many times the size at which they move. */
  private holds(times: number): boolean {
    return (
      this.recent[0].rows >= times * RECENT.rows || this.recent[0].length >= times * RECENT.length
    );
  }

  /** Moves the oldest recent writes to the tables, and only then frees their entries. */
  private move(): Promise<void> {
    const work = async (): Promise<void> => {
      if (this.recent.length === 1) {
        this.recent = [new RecentWrites(this.recent[0].through), this.recent[0]];
      }
      const oldest = this.recent[1] as RecentWrites;
      await this.tables.absorb(oldest, this.id);
      this.file.release(oldest.through);
      this.recent = [this.recent[0]];
    };

    this.moving ??= work().finally(() => {
      this.moving = undefined;
    });
    return this.moving;
  }
}
