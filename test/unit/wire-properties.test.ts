import { deflateRawSync, deflateSync, gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { DateTime } from 'luxon';
import { describe, expect, test } from 'vitest';
import { readDuration } from '../../shared/base/durations.js';
import { Refusal } from '../../shared/base/refusal.js';
import { readHistoryRequest } from '../../shared/history/request.js';
import { readRange } from '../../shared/wire/byte-range.js';
import { readCbor } from '../../shared/wire/cbor.js';
import { writeCursor } from '../../shared/wire/cursor.js';
import { readForm } from '../../shared/wire/form.js';
import { inflate } from '../../shared/wire/inflate.js';
import { filtersOverlap } from '../../shared/wire/iot-topics.js';
import { readIsoTime } from '../../shared/wire/iso-time.js';
import { textAt, textWithout, valueAt } from '../../shared/wire/json-pointer.js';
import { readLooseJson } from '../../shared/wire/loose-json.js';
import { filterMatches } from '../../shared/wire/mqtt-topics.js';
import { damaged, forAll, tokenSoup, valueOrOwnError } from '../support/property.js';

const json = fc.jsonValue({ maxDepth: 3 }).map((value) => JSON.stringify(value));

describe('CBOR', () => {
  const byte = (major: number, minor: number) =>
    ((major << 5) | minor).toString(16).padStart(2, '0');
  const long = (major: number, size: bigint) =>
    byte(major, 27) + size.toString(16).padStart(16, '0');
  const textOf = (text: string) =>
    long(3, BigInt(Buffer.byteLength(text))) + Buffer.from(text).toString('hex');
  const sized = (major: number, items: string[], isOpen: boolean) =>
    isOpen ? `${byte(major, 31)}${items.join('')}ff` : byte(major, items.length) + items.join('');
  const size = fc.bigInt({ min: 0n, max: 2n ** 64n - 1n });
  const word = fc.string({ unit: 'grapheme', maxLength: 3 });

  /** Hex and the JSON that it stands for, in forms that an encoder for JavaScript never writes. */
  const { item } = fc.letrec<{ item: [string, string] }>((tie) => ({
    item: fc.oneof(
      { maxDepth: 3 },
      size.map((n): [string, string] => [long(0, n), `${n}`]),
      size.map((n): [string, string] => [long(1, n), `${-1n - n}`]),
      size.map((n): [string, string] => [`c348${long(0, n).slice(2)}`, `${-1n - n}`]),
      size.map((n): [string, string] => [`c48221${long(0, n)}`, `${n}e-2`]),
      fc
        .array(word, { maxLength: 3 })
        .map((parts): [string, string] => [
          sized(3, parts.map(textOf), true),
          JSON.stringify(parts.join('')),
        ]),
      tie('item').map(([hex, text]): [string, string] => [`d9d9f7${hex}`, text]),
      fc
        .tuple(fc.array(tie('item'), { maxLength: 3 }), fc.boolean())
        .map(([all, isOpen]): [string, string] => [
          sized(
            4,
            all.map(([hex]) => hex),
            isOpen,
          ),
          `[${all.map(([, text]) => text)}]`,
        ]),
      fc
        .tuple(fc.nat(23), tie('item'), fc.boolean())
        .map(([key, [hex, text], isOpen]): [string, string] => [
          sized(5, [byte(0, key) + hex], isOpen),
          `{"${key}":${text}}`,
        ]),
    ),
  }));

  test('keeps every digit through tags, chunks and open lengths', () => {
    forAll(item, ([hex, text]) => {
      expect(readCbor(Buffer.from(hex, 'hex'), false).documents[0].text).toBe(text);
    });
  });

  test('that is damaged gives JSON or a refusal', () => {
    forAll(damaged(item.map(([hex]) => Buffer.from(hex, 'hex'))), (bytes) => {
      const read = valueOrOwnError(Refusal, () => readCbor(bytes, true));
      for (const { text, value } of read?.documents ?? []) {
        expect(JSON.parse(text)).toEqual(value);
      }
    });
  });
});

test('damaged lines of JSON give JSON or a refusal, and what is still JSON is not changed', () => {
  const line = fc.oneof(
    json,
    json.map((text) => `{"a":-nan,"b":[inf,${text}]}`),
  );
  const bodies = fc.array(line, { minLength: 1, maxLength: 2 }).map((all) => all.join('\n'));
  forAll(damaged(bodies.map((text) => Buffer.from(text))), (bytes) => {
    const body = bytes.toString();
    const read = valueOrOwnError(Refusal, () => readLooseJson(body));
    for (const { text, value } of read?.documents ?? []) {
      expect(JSON.parse(text)).toEqual(value);
    }

    const strict = valueOrOwnError(SyntaxError, () => JSON.parse(body));
    if (strict !== undefined) {
      expect(read).toMatchObject({ documents: [{ value: strict }], nulled: false });
    }
  });
});

test('any form has the values that URLSearchParams finds, unless it says that some are not UTF-8', () => {
  const tokens = [
    'a=',
    'b=',
    '&',
    '=',
    '%',
    '%C3',
    '%A9',
    '%26',
    '+',
    '1',
    '0',
    '.',
    '-',
    '__proto__',
  ];
  forAll(tokenSoup(tokens), (encoded) => {
    const { text, undecoded } = readForm(encoded);
    const fields = Object.entries(JSON.parse(text));
    // Node's reader is no judge of text that mixes escapes with characters beyond ASCII.
    if (undecoded || /[^ -~]/.test(encoded)) {
      return;
    }

    const expected = new URLSearchParams(`&${encoded}`);
    expect(fields.length).toBe(new Set(expected.keys()).size);
    for (const [name, found] of fields) {
      const values = [found].flat();
      const typed = (value: string, at: number) =>
        typeof values[at] === 'number' ? Number(value) : value;
      expect(values).toEqual(expected.getAll(name).map(typed));
    }
  });
});

describe('a pointer', () => {
  test('finds the same in text as in a value, through arrays too, and takes nothing else away', () => {
    const name = fc.constantFrom('a', '0', '1', '01', '', 'length');
    const { tree } = fc.letrec((tie) => ({
      tree: fc.oneof(
        { maxDepth: 3 },
        fc.constantFrom(0, null, '', '[1]'),
        fc.array(tie('tree'), { maxLength: 2 }),
        fc.dictionary(name, tie('tree')),
      ),
    }));
    forAll(fc.tuple(tree, fc.array(name, { maxLength: 2 })), ([a, steps]) => {
      const text = JSON.stringify({ a });
      const pointer = ['/a', ...steps].join('/');
      const found = textAt(text, pointer);
      expect(JSON.stringify(valueAt({ a }, pointer))).toBe(found);
      expect(textWithout(text, pointer) === text).toBe(found === undefined);
    });
  });

  test("does not find an array's length, and takes nothing away when it finds nothing", () => {
    expect(valueAt({ a: [7] }, '/a/length')).toBeUndefined();
    expect(textWithout('{"a":5,"b":1}', '/a/x')).toBe('{"a":5,"b":1}');
  });
});

test('a damaged compressed body gives bytes within the limit, or a refusal', () => {
  const packed = fc
    .tuple(json, fc.constantFrom(gzipSync, deflateSync, deflateRawSync))
    .map(([text, pack]) => pack(text.repeat(3)));
  forAll(damaged(packed), (bytes) => {
    const compression = bytes[0] === 0x1f ? 'gzip' : 'deflate';
    const plain = valueOrOwnError(Refusal, () => inflate(bytes, compression, 200));
    expect(plain?.length ?? 0).toBeLessThanOrEqual(200);
  });
});

test('an ISO time exists when Luxon says so, and is the same instant', () => {
  const two = (most: number) => fc.nat(most).map((n) => String(n).padStart(2, '0'));
  const parts = fc.tuple(
    fc.constantFrom('0000', '0099', '1900', '2000', '2026', '2028', '9999'),
    two(13),
    fc.oneof(two(32), fc.constantFrom('29', '30', '31')),
    fc.tuple(two(23), two(60), two(60)),
    fc.constantFrom('', '.5', ',25', '.123456'),
    fc.constantFrom('', 'Z', '+09', '-0330', '+05:45'),
    fc.boolean(),
  );
  forAll(parts, ([year, month, day, clock, fraction, zone, isCompact]) => {
    const date = [year, month, day].join(isCompact ? '' : '-');
    const text = `${date}T${clock.join(isCompact ? '' : ':')}${fraction}${zone}`;
    const time = readIsoTime(text);
    const instant = time ? time.shown - (time.offset ?? 0) : Number.NaN;
    expect(instant).toBe(DateTime.fromISO(text, { zone: 'utc' }).toMillis());
  });
});

test('a duration is the sum of its parts, and any other text is a duration or is refused', () => {
  const units = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };
  const part = fc.tuple(fc.nat(1000), fc.constantFrom(...Object.keys(units)));
  const parts = fc.array(part, { minLength: 1, maxLength: 4 });
  const noise = tokenSoup(['1s', '.', '0', '9'.repeat(400), 'ms', 'd', '-', 'e']);
  forAll(fc.tuple(parts, noise), ([all, more]) => {
    const text = all.map(([halves, unit]) => `${halves / 2}${unit}`).join('');
    const sum = all.reduce((ms, [halves, unit]) => ms + (halves / 2) * units[unit], 0);
    expect(readDuration(text)).toBe(Math.round(sum));

    const other = valueOrOwnError(Refusal, () => readDuration(text + more)) ?? 0;
    expect(Number.isSafeInteger(other) && other >= 0).toBe(true);
  });
});

test('a request for history with a slip in it is refused, or has steps that can be worked out', () => {
  const cursor = writeCursor({ done: 'a', within: { place: 'b', at: 1, id: 'c' } });
  const right = {
    source: ['/acme/devices/a/:default', '@kind=fridge/:default'],
    fields: ['a,b.c'],
    from: ['0', '0001-01-01', '2026-03-29T02:30'],
    to: ['999999999999999', '9999-12-31T23:59:59-12:00'],
    step: ['1s', '7h', '1d', '999w', '999mo'],
    statistics: ['min, sum'],
    timeZone: ['Europe/Berlin', 'Pacific/Apia'],
    limit: ['10'],
    after: [cursor],
  };
  const requests = fc.record(
    Object.fromEntries(Object.entries(right).map(([name, all]) => [name, fc.constantFrom(...all)])),
  );
  const slips = fc
    .constantFrom(...Object.keys(right))
    .chain((name) =>
      damaged(fc.constantFrom(...right[name]).map((text) => Buffer.from(text as string))).map(
        (bytes) => ({ [name]: bytes.toString() }),
      ),
    );
  forAll(fc.tuple(requests, slips), ([given, slip]) => {
    expect(readHistoryRequest(given).cursor.done).toBe('a');
    const read = valueOrOwnError(Refusal, () => readHistoryRequest({ ...given, ...slip }));
    if (read) {
      expect(read.from).toBeLessThanOrEqual(read.to);
      expect(read.startOf?.(1.8e12) ?? 0).toBeLessThanOrEqual(1.8e12);
    }
  });
});

test('a topic filter matches as its pattern does, and two overlap when a topic matches both', () => {
  const filter = fc
    .tuple(
      fc.array(fc.constantFrom('a', '', '+'), { maxLength: 2 }),
      fc.constantFrom('a', '+', '#'),
    )
    .map(([levels, last]) => [...levels, last].join('/'));
  const longer = (all: string[]) => all.flatMap((topic) => [`${topic}/a`, `${topic}/`]);
  const first = ['a', ''];
  const topics = [...first, ...longer(first), ...longer(longer(first))];

  forAll(fc.tuple(filter, filter), ([one, other]) => {
    const pattern = one.replaceAll('+', '[^/]*').replace('/#', '(/.*)?').replace('#', '.*');
    const matched = topics.filter((topic) => filterMatches(one, topic));
    expect(matched).toEqual(topics.filter((topic) => new RegExp(`^${pattern}$`).test(topic)));
    expect(filtersOverlap(one, other)).toBe(matched.some((topic) => filterMatches(other, topic)));
  });
});

test('a Range of a million spaces is passed over without a search of each pair of them', () => {
  expect(readRange(`bytes=${' '.repeat(1e6)}x`)).toBeUndefined();
  expect(readRange('bytes = 1 - 2')).toEqual({ first: 1, last: 2 });
});
