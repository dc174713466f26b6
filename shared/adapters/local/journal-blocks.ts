import { crc32 } from 'node:zlib';

/*
 * The journal's file is blocks of 4 KB. The first describes the file. Each other starts with a
 * mark: the number of the entry that was last written to it, or 0, and a check of that number. An entry fills
 * whole blocks, so that writing one never touches another.
 */

export const BLOCK_BYTES = 4096;
const FILE_FORMAT = 2;
const MARK = { number: 0, check: 8, bytes: 12 };
/** The mark stands twice, so that a write which stops within one leaves the other. */
const HEAD_BYTES = 2 * MARK.bytes;
const BODY_BYTES = BLOCK_BYTES - HEAD_BYTES;
/** What an entry's first body starts with. Its check covers all that follows the check. */
const ENTRY = { check: 0, length: 4, previous: 8, bytes: 16 };
const DESCRIPTION = /^(tidegate journal (\d+) (\d+) (\d+)) (\d+)\n/;

export interface Description {
  /** Random. It starts every check, so neither another journal's blocks nor a message can pass. */
  id: number;
  blocks: number;
}

export interface JournalEntry {
  number: number;
  /** The number of the entry that it follows. A write that failed leaves a gap. */
  previous: number;
  text: string;
}

export interface Contents extends Description {
  /** For each block, the number in its head. */
  numbers: number[];
  /** Nothing unless it was written whole and is unchanged. */
  entry(number: number): JournalEntry | undefined;
}

/** Its message finishes a sentence that starts with the file's name. */
export class JournalFault extends Error {}

export function firstBlock({ id, blocks }: Description): Buffer {
  const line = `tidegate journal ${FILE_FORMAT} ${id} ${blocks}`;
  const block = Buffer.alloc(BLOCK_BYTES);
  block.write(`${line} ${crc32(line)}\n`);
  return block;
}

function headOf(id: number, number: number): Buffer {
  const head = Buffer.allocUnsafe(HEAD_BYTES);
  head.writeDoubleLE(number, MARK.number);
  head.writeUInt32LE(crc32(head.subarray(0, MARK.check), id), MARK.check);
  return head.copyWithin(MARK.bytes, 0, MARK.bytes);
}

function numberIn(id: number, mark: Buffer): number | undefined {
  const isSound = crc32(mark.subarray(0, MARK.check), id) === mark.readUInt32LE(MARK.check);
  return isSound ? mark.readDoubleLE(MARK.number) : undefined;
}

export function freeBlocks(id: number, count: number): Buffer {
  const block = Buffer.concat([headOf(id, 0)], BLOCK_BYTES);
  return Buffer.alloc(count * BLOCK_BYTES, block);
}

const blocksFor = (bytes: number): number => Math.ceil(bytes / BODY_BYTES);

/** An entry's blocks, in `spare` if that is sure to be large enough. */
export function blocksOf(id: number, entry: JournalEntry, spare?: Buffer): Buffer {
  const { number, previous, text } = entry;
  const roomFor = (bytes: number): number => blocksFor(ENTRY.bytes + bytes) * BLOCK_BYTES;
  // A character is at most three bytes, so most texts need no measuring.
  const fits = spare && roomFor(3 * text.length) <= spare.length;
  const blocks = fits ? spare : Buffer.alloc(roomFor(Buffer.byteLength(text)));

  const length = blocks.write(text, ENTRY.bytes);
  const end = ENTRY.bytes + length;
  blocks.writeUInt32LE(length, ENTRY.length);
  blocks.writeDoubleLE(previous, ENTRY.previous);
  blocks.writeUInt32LE(crc32(blocks.subarray(ENTRY.length, end), id), ENTRY.check);

  // From the last body to the first, each moves up to make room for the heads.
  const count = blocksFor(end);
  const head = headOf(id, number);
  blocks.fill(0, end, count * BODY_BYTES);
  for (let at = count - 1; at >= 0; at--) {
    blocks.copyWithin(at * BLOCK_BYTES + HEAD_BYTES, at * BODY_BYTES, (at + 1) * BODY_BYTES);
    blocks.set(head, at * BLOCK_BYTES);
  }
  return blocks.subarray(0, count * BLOCK_BYTES);
}

function descriptionIn(file: Buffer): Description {
  const cutShort = new JournalFault(`has been cut short, at ${file.length} bytes`);
  if (file.length < BLOCK_BYTES) {
    throw cutShort;
  }

  const [, line = '', format, id, blocks, check] =
    DESCRIPTION.exec(file.toString('latin1', 0, BLOCK_BYTES)) ?? [];
  if (Number(check) !== crc32(line)) {
    throw new JournalFault('is garbled: it does not start as a journal does');
  }
  if (Number(format) !== FILE_FORMAT) {
    throw new JournalFault(`has format version ${format}, which needs a later Tidegate`);
  }
  if (file.length < Number(blocks) * BLOCK_BYTES) {
    throw cutShort;
  }
  return { id: Number(id), blocks: Number(blocks) };
}

function entryIn(id: number, number: number, bodies: Buffer): JournalEntry | undefined {
  if (bodies.length === 0) {
    return undefined;
  }
  const end = ENTRY.bytes + bodies.readUInt32LE(ENTRY.length);
  const check = crc32(bodies.subarray(ENTRY.length, end), id);
  if (end > bodies.length || check !== bodies.readUInt32LE(ENTRY.check)) {
    return undefined;
  }
  const text = bodies.toString('utf8', ENTRY.bytes, end);
  return { number, previous: bodies.readDoubleLE(ENTRY.previous), text };
}

/** Throws a `JournalFault` for what no write that was cut off could have left. */
export function contentsOf(file: Buffer): Contents {
  const { id, blocks } = descriptionIn(file);
  const numbers = [0];
  const bodies = new Map<number, Buffer[]>();

  for (let start = BLOCK_BYTES; start < blocks * BLOCK_BYTES; start += BLOCK_BYTES) {
    const number =
      numberIn(id, file.subarray(start)) ?? numberIn(id, file.subarray(start + MARK.bytes));
    if (number === undefined) {
      throw new JournalFault(`is garbled at byte ${start}`);
    }

    const own = bodies.get(number) ?? [];
    own.push(file.subarray(start + HEAD_BYTES, start + BLOCK_BYTES));
    bodies.set(number, own);
    numbers.push(number);
  }

  const entry: Contents['entry'] = (number) =>
    entryIn(id, number, Buffer.concat(bodies.get(number) ?? []));
  return { id, blocks, numbers, entry };
}
