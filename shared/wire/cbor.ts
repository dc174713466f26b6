import { type Token, Tokenizer, Type } from 'cborg';
import { LIMITS } from '../base/limits.js';
import { messageOf, Refusal } from '../base/refusal.js';
import { shortestFloat32 } from './float32.js';
import type { JsonText } from './json-text.js';
import { type Documents, tooManyReadings } from './loose-json.js';

/* Tokens go straight to JSON text, so that a 64-bit integer keeps its digits. See RFC 8949, 6.1. */

const OPTIONS = { allowBigInt: true, strictUtf8: true };
const BREAK = 0xff;
/** The first bytes of strings that come in chunks, which the tokenizer does not join. */
const CHUNKED_BYTES = 0x5f;
const CHUNKED_TEXT = 0x7f;
const TAGS = { bignum: 2, negativeBignum: 3, decimal: 4 };
const BIGNUM_BYTES = 64;
const FLOAT32_LENGTH = 5;

const base64Of = (bytes: Uint8Array): JsonText => `"${Buffer.from(bytes).toString('base64')}"`;

class Reader {
  nulled = false;
  private at = 0;

  constructor(private readonly bytes: Uint8Array) {}

  done(): boolean {
    return this.at >= this.bytes.length;
  }

  item(depth: number): JsonText {
    if (depth > LIMITS.jsonDepth) {
      throw this.fault(`it nests deeper than ${LIMITS.jsonDepth} levels`);
    }
    if (this.skip(CHUNKED_TEXT)) {
      return JSON.stringify(this.chunks(Type.string).join(''));
    }
    if (this.skip(CHUNKED_BYTES)) {
      return base64Of(Buffer.concat(this.chunks(Type.bytes) as Uint8Array[]));
    }

    const { type, value, encodedLength } = this.token();
    switch (type) {
      case Type.array:
        return `[${this.repeat(value, () => this.item(depth + 1)).join(',')}]`;
      case Type.map:
        return `{${this.repeat(value, () => this.member(depth + 1)).join(',')}}`;
      case Type.tag:
        return this.tagged(value, depth + 1);
      case Type.bytes:
        return base64Of(value);
      case Type.string:
        return JSON.stringify(value);
      case Type.float:
        return this.float(value, encodedLength);
      case Type.break:
        throw this.fault('a break stands where a value should');
      default:
        return String(value ?? null);
    }
  }

  private member(depth: number): string {
    const key = this.item(depth);
    if (key.startsWith('{') || key.startsWith('[')) {
      throw this.fault('a key is a map or an array');
    }
    return `${key.startsWith('"') ? key : `"${key}"`}:${this.item(depth)}`;
  }

  /** Any other tag, such as that of a time, leaves its content as it is. */
  private tagged(tag: number, depth: number): JsonText {
    if (tag === TAGS.bignum || tag === TAGS.negativeBignum) {
      const { type, value } = this.token();
      if (type !== Type.bytes || value.length > BIGNUM_BYTES) {
        throw this.fault(`a big number is a string of up to ${BIGNUM_BYTES} bytes`);
      }
      const size = BigInt(`0x0${Buffer.from(value).toString('hex')}`);
      return String(tag === TAGS.bignum ? size : -1n - size);
    }

    const content = this.item(depth);
    const fraction = tag === TAGS.decimal && /^\[(-?\d+),(-?\d+)\]$/.exec(content);
    return fraction ? `${fraction[2]}e${fraction[1]}` : content;
  }

  private float(value: number, length: number | undefined): JsonText {
    if (!Number.isFinite(value)) {
      this.nulled = true;
      return 'null';
    }
    return String(length === FLOAT32_LENGTH ? shortestFloat32(value) : value);
  }

  private chunks(expected: Type): unknown[] {
    return this.repeat(Infinity, () => {
      const { type, value } = this.token();
      if (type !== expected) {
        throw this.fault("a string's chunk is of another type");
      }
      return value;
    });
  }

  /** `Infinity` reads up to a break. A count that lies runs into the end of the bytes. */
  private repeat<T>(count: number, read: () => T): T[] {
    const all: T[] = [];
    while (all.length < count && !(count === Infinity && this.skip(BREAK))) {
      all.push(read());
    }
    return all;
  }

  private skip(byte: number): boolean {
    const found = this.bytes[this.at] === byte;
    this.at += Number(found);
    return found;
  }

  private token(): Token {
    if (this.done()) {
      throw this.fault('it is cut short');
    }
    try {
      const tokenizer = new Tokenizer(this.bytes.subarray(this.at), OPTIONS);
      const token = tokenizer.next();
      this.at += tokenizer.pos();
      return token;
    } catch (error) {
      throw this.fault(messageOf(error).replace('CBOR decode error: ', ''), error);
    }
  }

  private fault(reason: string, cause?: unknown): Refusal {
    return new Refusal(400, `invalid CBOR at byte ${this.at}: ${reason}`, { cause });
  }
}

/** One item, or with `sequence` any number of them, as JSON. Byte strings become base64. */
export function readCbor(body: Buffer, sequence: boolean): Documents {
  const reader = new Reader(new Uint8Array(body.buffer, body.byteOffset, body.length));
  const texts = [reader.item(1)];
  while (!reader.done()) {
    if (!sequence) {
      throw new Refusal(400, 'invalid CBOR: bytes follow the first item');
    }
    if (texts.push(reader.item(1)) > LIMITS.readings) {
      throw tooManyReadings();
    }
  }

  const documents = texts.map((text) => ({ value: JSON.parse(text), text }));
  return { documents, nulled: reader.nulled };
}
