import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseScript } from '../../shared/sandbox/script.js';
import { eventFieldsJson, eventJson, type StreamEvent } from '../../shared/streams/event.js';
import { forAll } from '../support/property.js';

const BARE: StreamEvent = {
  id: 'e19000000000000abcdef0123',
  position: '19000000000000abcdef0123',
  streamId: 's1',
  path: '/acme/in',
  creatorId: 'i1',
  origin: { via: 'http' },
  elems: '{"n":1.50}',
};
const FULL: StreamEvent = {
  ...BARE,
  formerStreamId: 's0',
  metadata: '{"topic":"a"}',
  generatedDate: 5,
  hash: 'a "hash"',
  location: { lat: 1, lon: 2 },
  tags: { kind: 'pump' },
  lastEditDate: 6,
  lastEditorId: 'i2',
};

test.each([
  ['() => 1', []],
  ['({ elems, path: where, "id": id = 1 }) => [elems, where, id]', ['elems', 'path', 'id']],
  ['function (e) { return [e.elems.n, e["tags"].kind, e.elems.f()]; }', ['elems', 'tags']],
  ['function half(n) { return n / 2; }\nfunction main(e) { return half(e.elems.n); }', ['elems']],
  ['(e) => { const { hash } = e; return hash; }', ['hash']],
])('%s is given only %j', (source, fields) => {
  expect(parseScript(source).fields).toEqual(fields);
});

test.each([
  '(e) => e',
  '(e) => ({ e })',
  '(e) => ({ ...e })',
  '(e) => JSON.stringify(e)',
  '(e) => "hash" in e',
  '(e) => e["el" + "ems"]',
  '(e) => e.valueOf()',
  '(e) => { e.hash = function () { return this; }; return e.hash(); }',
  '(e) => { e.hash = function () { return this; }; return (e?.hash)(); }',
  '(e) => { const all = e; return all.id; }',
  '(e) => \\u0065',
  '({ elems, ...rest }) => rest',
  '(...all) => all[0]',
  '(e = {}) => e',
  'function () { return arguments[0]; }',
  'function ({ id }, all = arguments[0]) { return all; }',
  'let main = (e) => e.id; main = Object.assign.bind(null, {});',
])('%s is given the whole event', (source) => {
  expect(parseScript(source).fields).toBeUndefined();
});

test('each field alone is what it is in the whole event, and any other name gives the whole', () => {
  for (const event of [BARE, FULL]) {
    const names = Object.keys(JSON.parse(eventJson(event)));
    expect(eventFieldsJson(event, names)).toBe(eventJson(event));
    for (const name of names) {
      expect(Object.keys(JSON.parse(eventFieldsJson(event, [name])))).toEqual([name]);
    }
    expect(eventFieldsJson(event, ['id', '__proto__'])).toBe(eventJson(event));
  }
});

test('any script gives the same from its fields as from the whole event', () => {
  const name = fc.constantFrom('id', 'elems', 'tags', 'hash', 'n', 'valueOf', 'length');
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 4 },
      fc.constantFrom('e', 'e', 'e', 'x', 'arguments[0]', 'this'),
      name.map((key) => `e.${key}`),
      fc
        .tuple(tie('value'), tie('value'), name, fc.nat(11))
        .map(
          ([a, b, key, form]) =>
            [
              `${a}.${key}`,
              `(${a})?.${key}`,
              `${a}['${key}']`,
              `${a}[${b}]`,
              `${a}.${key}()`,
              `[${a}, ${b}]`,
              `({ ...${a} })`,
              `Object.keys(${a})`,
              `((e) => ${a})(${b})`,
              `(x = ${a})`,
              `(() => { const { ${key} } = ${a}; return ${key}; })()`,
              `(${a}.${key} = ${b})`,
            ][form],
        ),
    ),
  }));
  const parameters = fc.constantFrom('e', 'e', '{ elems: e }', '{ id, ...e }', 'y, e = y');

  let narrowed = 0;
  forAll(fc.tuple(parameters, value), ([first, body]) => {
    const source = `function (${first}) { let x; return ${body}; }`;
    const outcomeOf = (input: string) => {
      try {
        return JSON.stringify(new Function(`'use strict'; return ${source}`)()(JSON.parse(input)));
      } catch (error) {
        return (error as Error).name;
      }
    };
    if (outcomeOf(eventJson(FULL)) !== 'SyntaxError') {
      const input = eventFieldsJson(FULL, parseScript(source).fields);
      narrowed += Number(input !== eventJson(FULL));
      expect(outcomeOf(input)).toBe(outcomeOf(eventJson(FULL)));
    }
  });
  expect(narrowed).toBeGreaterThan(50);
});
