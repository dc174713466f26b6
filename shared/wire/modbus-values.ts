import { isRecord } from '../base/records.js';
import { quote, Refusal } from '../base/refusal.js';
import { shortestFloat32 } from './float32.js';

/* Between a Modbus group's registers and the JSON that scripts and the cloud see. */

/** The counts are the most that the protocol lets one request carry. */
export const REGISTER_KINDS = {
  coil: { bits: true, mostRead: 2000, mostWritten: 1968 },
  discrete: { bits: true, mostRead: 2000, mostWritten: 0 },
  holding: { bits: false, mostRead: 125, mostWritten: 123 },
  input: { bits: false, mostRead: 125, mostWritten: 0 },
} as const;

export const REGISTER_TYPES = {
  uint16: { words: 1, form: 'unsigned' },
  int16: { words: 1, form: 'signed' },
  uint32: { words: 2, form: 'unsigned' },
  int32: { words: 2, form: 'signed' },
  uint64: { words: 4, form: 'unsigned' },
  int64: { words: 4, form: 'signed' },
  float32: { words: 2, form: 'float' },
  float64: { words: 4, form: 'float' },
} as const;

export const WORD_ORDERS = ['high-first', 'low-first'] as const;

const RAW_KEYS = ['address', 'values'];

export type RegisterKind = keyof typeof REGISTER_KINDS;
export type RegisterType = keyof typeof REGISTER_TYPES;
export type WordOrder = (typeof WORD_ORDERS)[number];

export interface Field {
  address: number;
  type: RegisterType;
  wordOrder: WordOrder;
  scale: number;
  offset: number;
  /** One bit of a register, counted from the lowest. */
  bit?: number;
}

/** What one request reads. */
export interface Group {
  kind: RegisterKind;
  address: number;
  count: number;
  period?: number;
  fields?: Map<string, Field>;
}

/** What one request writes. A coil is 0 or 1. */
export interface Write {
  address: number;
  words: number[];
}

export const widthOf = (field: Field): number => REGISTER_TYPES[field.type].words;

/** The same turn takes words to the slave's order and back. */
function ordered(words: number[], { wordOrder }: Field): number[] {
  return wordOrder === 'low-first' ? words.toReversed() : words;
}

function numberIn(bytes: Buffer, type: RegisterType): number {
  const { form } = REGISTER_TYPES[type];
  if (form === 'float') {
    return type === 'float32' ? shortestFloat32(bytes.readFloatBE()) : bytes.readDoubleBE();
  }

  const unsigned = BigInt(`0x${bytes.toString('hex')}`);
  return Number(form === 'signed' ? BigInt.asIntN(bytes.length * 8, unsigned) : unsigned);
}

function fieldValue(field: Field, words: number[]): number | boolean {
  if (field.bit !== undefined) {
    return (((words[0] as number) >> field.bit) & 1) === 1;
  }

  const bytes = Buffer.from(ordered(words, field).flatMap((word) => [word >> 8, word & 0xff]));
  const raw = numberIn(bytes, field.type);
  if (field.scale === 1 && field.offset === 0) {
    return raw;
  }

  // Rounded to the digits of the larger term, so that 401 × 0.1 − 40 is 0.1.
  const scaled = raw * field.scale;
  const wholeDigits = Math.ceil(Math.log10(Math.max(Math.abs(scaled), Math.abs(field.offset))));
  const decimals = Math.min(Math.max(15 - wholeDigits, 0), 100);
  return Number((scaled + field.offset).toFixed(decimals));
}

/** `words` has one number for each of the group's addresses. */
export function groupValue(group: Group, words: number[]): unknown {
  const { bits } = REGISTER_KINDS[group.kind];
  if (!group.fields) {
    return bits ? words.map(Boolean) : words;
  }

  const values = [...group.fields].map(([name, field]) => {
    const start = field.address - group.address;
    const own = words.slice(start, start + widthOf(field));
    return [name, bits ? own[0] === 1 : fieldValue(field, own)];
  });
  return Object.fromEntries(values);
}

/** Nothing if the type cannot hold the number. */
function bytesOf(raw: number, type: RegisterType): Buffer | undefined {
  const { words, form } = REGISTER_TYPES[type];
  const bytes = Buffer.alloc(words * 2);
  if (!Number.isFinite(type === 'float32' ? Math.fround(raw) : raw)) {
    return undefined;
  }

  if (type === 'float32') {
    bytes.writeFloatBE(raw);
  } else if (type === 'float64') {
    bytes.writeDoubleBE(raw);
  } else {
    const whole = BigInt(Math.round(raw));
    const unsigned = BigInt.asUintN(words * 16, whole);
    const held = form === 'signed' ? BigInt.asIntN(words * 16, whole) : unsigned;
    if (held !== whole) {
      return undefined;
    }
    bytes.write(unsigned.toString(16).padStart(words * 4, '0'), 'hex');
  }
  return bytes;
}

function coilWord(name: string, value: unknown): number {
  if (typeof value !== 'boolean' && value !== 0 && value !== 1) {
    throw new Refusal(400, `${name}: expected true or false, got ${quote(value)}`);
  }
  return Number(value);
}

function fieldWords(name: string, field: Field, value: unknown): number[] {
  if (field.bit !== undefined) {
    throw new Refusal(400, `${name}: one bit of a register cannot be written by itself`);
  }
  if (typeof value !== 'number') {
    throw new Refusal(400, `${name}: expected a number, got ${quote(value)}`);
  }

  const bytes = bytesOf((value - field.offset) / field.scale, field.type);
  if (!bytes) {
    throw new Refusal(400, `${name}: ${value} does not fit its type, ${field.type}`);
  }
  const words = Array.from({ length: widthOf(field) }, (_, at) => bytes.readUInt16BE(at * 2));
  return ordered(words, field);
}

function namedWrites(group: Group, fields: Map<string, Field>, request: unknown): Write[] {
  const names = [...fields.keys()].join(', ');
  if (!isRecord(request) || Object.keys(request).length === 0) {
    throw new Refusal(400, `expected an object with some of ${names}`);
  }

  return Object.entries(request).map(([name, value]) => {
    const field = fields.get(name);
    if (!field) {
      throw new Refusal(400, `there is no field ${quote(name)}; there are ${names}`);
    }
    const words = group.kind === 'coil' ? [coilWord(name, value)] : fieldWords(name, field, value);
    return { address: field.address, words };
  });
}

function rawWrites(group: Group, request: unknown): Write[] {
  const { address = group.address, values } = isRecord(request) ? request : { values: request };
  const stray = isRecord(request) && Object.keys(request).some((key) => !RAW_KEYS.includes(key));
  if (stray || !Number.isInteger(address) || !Array.isArray(values) || values.length === 0) {
    throw new Refusal(400, 'expected an array of values, or {"address": …, "values": […]}');
  }

  const first = address as number;
  const last = group.address + group.count - 1;
  if (first < group.address || first + values.length - 1 > last) {
    throw new Refusal(400, `the group's addresses are ${group.address} to ${last}`);
  }

  return values.map((value, at) => {
    const name = `address ${first + at}`;
    if (group.kind === 'coil') {
      return { address: first + at, words: [coilWord(name, value)] };
    }
    if (!Number.isInteger(value) || value < 0 || value > 0xffff) {
      throw new Refusal(400, `${name}: expected a whole number up to 65535, got ${quote(value)}`);
    }
    return { address: first + at, words: [value] };
  });
}

/**
 * The requests that a value of `request/send` stands for, in its order. Neighbours share one.
 * Throws a Refusal if any part is wrong, so that nothing is half written for a typo.
 */
export function writesOf(group: Group, request: unknown): Write[] {
  const parts = group.fields
    ? namedWrites(group, group.fields, request)
    : rawWrites(group, request);

  const { mostWritten } = REGISTER_KINDS[group.kind];
  const writes: Write[] = [];
  for (const part of parts) {
    const last = writes.at(-1);
    const follows = last && last.address + last.words.length === part.address;
    if (follows && last.words.length + part.words.length <= mostWritten) {
      last.words.push(...part.words);
    } else {
      writes.push(part);
    }
  }
  return writes;
}
