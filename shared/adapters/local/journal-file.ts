import { randomInt } from 'node:crypto';
import {
  closeSync,
  constants,
  fdatasync,
  fsyncSync,
  openSync,
  readFileSync,
  renameSync,
  write,
  writeFileSync,
} from 'node:fs';
import { dirname } from 'node:path';
import { promisify } from 'node:util';
import {
  BLOCK_BYTES,
  blocksOf,
  type Contents,
  contentsOf,
  firstBlock,
  freeBlocks,
  type JournalEntry,
  JournalFault,
} from './journal-blocks.js';

/** The file doubles, by at most `step`, and never shrinks. */
const BLOCKS = { first: 16, step: 512 };
const SPARE_BYTES = 1024 * 1024;
/** Elsewhere that flag is missing, or does not empty the disk's own cache. */
const WRITES_THROUGH = process.platform === 'linux';

const writeAt = promisify(write);
const flushData = promisify(fdatasync);

/** How far the tables have got in which journal. They store it with the rows. */
export interface JournalMark {
  id: number;
  through: number;
}

/** Makes a journal without entries, in place of any that is there. Gives its id. */
export function makeJournalFile(path: string): number {
  const id = randomInt(2 ** 32);
  const blocks = [firstBlock({ id, blocks: BLOCKS.first }), freeBlocks(id, BLOCKS.first - 1)];
  writeFileSync(`${path}.new`, Buffer.concat(blocks), { flush: true });
  renameSync(`${path}.new`, path);

  // Windows can neither open a folder, nor needs it flushed.
  if (process.platform !== 'win32') {
    const folder = openSync(dirname(path), 'r');
    fsyncSync(folder);
    closeSync(folder);
  }
  return id;
}

/** The entries after `through`, oldest first, and whether a later one was left unfinished. */
function entriesAfter(
  { numbers, entry: entryOf }: Contents,
  through: number,
): { entries: JournalEntry[]; cutOff: boolean } {
  const later = [...new Set(numbers)].filter((number) => number > through).sort((a, b) => b - a);
  const newest = later.find((number) => entryOf(number));

  // Each was on disk before the next was begun, so only the newest can have been cut off.
  const entries: JournalEntry[] = [];
  for (let number = newest ?? through; number !== through; ) {
    const entry = number > through ? entryOf(number) : undefined;
    if (!entry) {
      throw new JournalFault('lacks an entry: it is garbled, or the tables are an older copy');
    }
    entries.push(entry);
    number = entry.previous;
  }
  return { entries: entries.reverse(), cutOff: newest !== later[0] };
}

/**
 * The journal on disk. An entry goes over blocks whose own entry is in the tables by now. Such a
 * write changes none of the file system's records, so it takes one flush of the disk, where an
 * append or a database's commit takes two.
 */
export class JournalFile {
  /** Whether the last write before this start was left unfinished. */
  readonly cutOff: boolean;
  /** The number of the newest entry that is on disk. */
  last: number;
  private readonly id: number;
  private readonly file: number;
  /** For each block, the entry that it must keep until the tables have it. */
  private readonly holders: number[];
  private readonly spare = Buffer.alloc(SPARE_BYTES);
  private released: number;
  private nextNumber: number;
  private nextBlock = 1;

  /** Hands `replay` the entries that the tables lack. It throws a `JournalFault` for damage. */
  constructor(path: string, mark: JournalMark, replay: (text: string) => void) {
    const contents = contentsOf(readFileSync(path));
    if (contents.id !== mark.id) {
      throw new JournalFault('belongs to another data folder');
    }
    const { entries, cutOff } = entriesAfter(contents, mark.through);
    for (const { text } of entries) {
      replay(text);
    }

    const kept = new Set(entries.map(({ number }) => number));
    this.holders = contents.numbers.map((number) => (kept.has(number) ? number : 0));
    this.id = mark.id;
    this.cutOff = cutOff;
    this.released = mark.through;
    this.last = entries.at(-1)?.number ?? mark.through;
    this.nextNumber = contents.numbers.reduce((most, one) => Math.max(most, one), this.last) + 1;
    this.file = openSync(path, constants.O_RDWR | (WRITES_THROUGH ? constants.O_DSYNC : 0));
  }

  /** Resolves once the entry is on disk. One call at a time. */
  async add(text: string): Promise<void> {
    const number = this.nextNumber++;
    const bytes = blocksOf(this.id, { number, previous: this.last, text }, this.spare);
    const count = bytes.length / BLOCK_BYTES;
    const first = this.freeFrom(this.nextBlock, count) ?? this.freeFrom(1, count);
    const start = first ?? (await this.grow(count));

    await this.writeThrough(bytes, start);
    this.holders.fill(number, start, start + count);
    this.nextBlock = start + count;
    this.last = number;
  }

  /** The tables have the entries up to this one, on disk. */
  release(through: number): void {
    this.released = Math.max(this.released, through);
  }

  close(): void {
    closeSync(this.file);
  }

  /** The first of `count` free blocks in a row. */
  private freeFrom(block: number, count: number): number | undefined {
    let start = block;
    for (let at = block; at < this.holders.length; at++) {
      if ((this.holders[at] as number) > this.released) {
        start = at + 1;
      } else if (at + 1 - start === count) {
        return start;
      }
    }
    return undefined;
  }

  /** Gives the first new block. The description counts the blocks only once they are there. */
  private async grow(needed: number): Promise<number> {
    const { id, holders } = this;
    const start = holders.length;
    const added = Math.max(needed, Math.min(start, BLOCKS.step));

    await this.writeThrough(freeBlocks(id, added), start);
    await this.writeThrough(firstBlock({ id, blocks: start + added }), 0);
    holders.length = start + added;
    holders.fill(0, start);
    return start;
  }

  private async writeThrough(bytes: Buffer, block: number): Promise<void> {
    // On a full disk a write first takes only a part, and then fails.
    for (let done = 0; done < bytes.length; ) {
      const position = block * BLOCK_BYTES + done;
      done += (await writeAt(this.file, bytes, done, bytes.length - done, position)).bytesWritten;
    }
    if (!WRITES_THROUGH) {
      await flushData(this.file);
    }
  }
}
