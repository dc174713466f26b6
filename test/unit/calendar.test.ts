import { parse } from 'csv-parse/sync';
import fc from 'fast-check';
import { DateTime } from 'luxon';
import { expect, test } from 'vitest';
import { Refusal } from '../../shared/base/refusal.js';
import { Calendar, readStep } from '../../shared/history/calendar.js';
import { CsvFormat } from '../../shared/history/formats.js';
import { forAll, tokenSoup, valueOrOwnError } from '../support/property.js';

const startOf = (zone: string, step: string, time: string) => {
  const calendar = new Calendar(zone);
  return calendar.write(calendar.starts(readStep(step))(Date.parse(time))).replace(':00.000', '');
};

test.each([
  // The hour that comes twice is two steps; a longer step takes both in.
  ['Europe/Berlin', '1h', '2026-10-25T02:30+02:00', '2026-10-25T02:00+02:00'],
  ['Europe/Berlin', '1h', '2026-10-25T02:30+01:00', '2026-10-25T02:00+01:00'],
  ['Europe/Berlin', '6h', '2026-10-25T05:59+01:00', '2026-10-25T00:00+02:00'],
  ['Europe/Berlin', '6h', '2026-10-25T06:00+01:00', '2026-10-25T06:00+01:00'],
  ['Europe/Berlin', '1d', '2026-10-25T23:59+01:00', '2026-10-25T00:00+02:00'],
  ['Europe/Berlin', '24h', '2026-03-29T23:59+02:00', '2026-03-29T00:00+01:00'],
  // The clocks jump over the start of a step.
  ['Europe/Berlin', '2h', '2026-03-29T03:10+02:00', '2026-03-29T03:00+02:00'],
  ['America/Santiago', '1d', '2026-09-06T12:00-03:00', '2026-09-06T01:00-03:00'],
  // Midnight comes twice, and the day once.
  ['America/Havana', '1d', '2026-11-01T00:30-05:00', '2026-11-01T00:00-04:00'],
  ['Asia/Kolkata', '1h', '2026-06-01T10:10+05:30', '2026-06-01T10:00+05:30'],
  ['Asia/Kathmandu', '30m', '2026-06-01T10:40+05:45', '2026-06-01T10:30+05:45'],
  ['Australia/Lord_Howe', '1h', '2026-10-04T02:45+11:00', '2026-10-04T02:30+11:00'],
  ['Australia/Lord_Howe', '1h', '2026-04-05T01:45+10:30', '2026-04-05T01:00+11:00'],
  ['America/St_Johns', '1w', '2026-11-01T23:00-03:30', '2026-10-26T00:00-02:30'],
  ['Pacific/Chatham', '3mo', '2026-06-30T23:00+12:45', '2026-04-01T00:00+13:45'],
  ['UTC', '1mo', '2028-02-29T23:59Z', '2028-02-01T00:00Z'],
])('in %s, the step of %s at %s starts at %s', (zone, step, time, start) => {
  expect(startOf(zone, step, time)).toBe(start);
});

test("days, weeks and months start where Luxon's do, and a step starts within itself", () => {
  const zones = ['Europe/Berlin', 'America/St_Johns', 'Australia/Lord_Howe', 'America/Santiago'];
  const calendars = new Map(zones.map((zone) => [zone, new Calendar(zone)]));
  const times = fc.integer({ min: Date.UTC(2026, 0), max: Date.UTC(2027, 0) });
  forAll(fc.tuple(fc.constantFrom(...zones), times), ([zone, time]) => {
    const calendar = calendars.get(zone);
    for (const [step, unit] of Object.entries({ '1d': 'day', '1w': 'week', '1mo': 'month' })) {
      const start = DateTime.fromMillis(time, { zone }).startOf(unit as 'day');
      expect(calendar.starts(readStep(step))(time)).toBe(start.toMillis());
    }
    const starts = calendar.starts(readStep('8h'));
    expect([starts(time) <= time, starts(starts(time))]).toEqual([true, starts(time)]);
    expect(calendar.read(calendar.write(time))).toBe(time);
  });
});

test('a time without an offset is in the zone, and a date that does not exist is refused', () => {
  const tokyo = new Calendar('Asia/Tokyo');
  const given = [
    '2026-05-01',
    '2026-05-01 00:00',
    '2026-05-01T00:00:00 09:00',
    '2026-04-30T15:00Z',
  ];
  expect(new Set(given.map((text) => tokyo.read(text)))).toEqual(
    new Set([Date.parse('2026-04-30T15:00Z')]),
  );
  for (const text of [
    '2026-02-30',
    'yesterday',
    '2026-05-01T25:00',
    '2026-05-01T00:00+99',
    '1e3',
    '-5',
  ]) {
    expect(() => tokyo.read(text), text).toThrow(Refusal);
  }
});

test('any text is a time and a step, or is refused', () => {
  const calendar = new Calendar('Europe/Berlin');
  const tokens = [
    '2026-03-29',
    '0000-01-01',
    'T02:30',
    ':00',
    '.5',
    'Z',
    '+01',
    '1',
    '99',
    'mo',
    'h',
  ];
  forAll(tokenSoup(tokens), (text) => {
    expect(valueOrOwnError(Refusal, () => calendar.read(text))).not.toBeNaN();
    const step = valueOrOwnError(Refusal, () => readStep(text));
    expect(step && calendar.starts(step)(1.8e12)).not.toBeNaN();
  });
});

test("a device's text is one cell of CSV, and never a formula", () => {
  forAll(
    tokenSoup(['=', '+', '-', '@', '\t', '\r', '\n', '"', ',', ';', ' ', '1', 'a']),
    (text) => {
      const format = new CsvFormat([text], undefined, new Calendar('UTC'));
      const subject = { path: '/a', device: null, place: '', since: '' };
      format.add(subject, { at: 0, id: '', cells: new Map([[text, JSON.stringify(text)]]) });
      const [header, row, ...more]: string[][] = parse(format.take(), { bom: true });

      expect([header[2], more]).toEqual([row[2], []]);
      expect([text, `'${text}`]).toContain(row[2]);
      expect(row[2]).not.toMatch(/^\s*[=+@-]/);
    },
  );
});
