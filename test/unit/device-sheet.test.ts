import { isUtf8 } from 'node:buffer';
import fc from 'fast-check';
import iconv from 'iconv-lite';
import { expect, test } from 'vitest';
import { readDeviceSheet } from '../../shared/fleet/device-sheet.js';
import { checkFolder } from '../../shared/folder/check.js';
import { decodeSheet, SheetError } from '../../shared/wire/spreadsheet.js';
import { folderWith } from '../support/files.js';
import { damaged, forAll, tokenSoup, valueOrOwnError } from '../support/property.js';

const devicesIn = (bytes: Buffer | string) => readDeviceSheet(Buffer.from(bytes)).devices;
const table = (name: string, delimiter = ',', end = '\r\n') =>
  ['NAME,Display Name', `a,${name}`, ''].join(end).replaceAll(',', delimiter);

test.each([
  ['UTF-8 with a BOM', 'Café 水', Buffer.from(`\ufeff${table('Café 水')}`)],
  ['UTF-16 with tabs', '水', iconv.encode(`\ufeff${table('水', '\t')}`, 'utf-16le')],
  ['UTF-16, big-endian and unmarked', '水', iconv.encode(table('水'), 'utf-16be')],
  [
    'windows-1252 with semicolons',
    'Müller’s Café €',
    iconv.encode(table('Müller’s Café €', ';'), 'windows-1252'),
  ],
  ['Shift_JIS', '東京のポンプ', iconv.encode(table('東京のポンプ'), 'shift_jis')],
  ['windows-1251', 'Насос', iconv.encode(table('Насос'), 'windows-1251')],
  ['old Mac line ends', 'x', table('x', ',', '\r')],
  ['a sep= line', 'x', `sep=|\r\n${table('x', '|')}`],
  [
    'a title, blank rows and empty columns',
    'x',
    'Order 7;;\n;;\n name ; display_name ;\n\n a ; "x" ;\n;;\n',
  ],
])('%s is read', (_what, displayName, bytes) =>
  expect(devicesIn(bytes)).toEqual([{ name: 'a', displayName }]),
);

test('a guessed code page is said, and can be overruled', () => {
  const bytes = iconv.encode(table('Łódź'), 'windows-1250');
  expect(readDeviceSheet(bytes).findings).toMatchObject([
    { severity: 'warning', message: expect.stringContaining('windows-1252') },
  ]);
  expect(readDeviceSheet(bytes, 'windows-1250')).toMatchObject({
    devices: [{ displayName: 'Łódź' }],
    findings: [],
  });
});

test('digits that were kept as text come out plain', () => {
  expect(devicesIn('name,imei,imsi\na,"=""012345678901234""",\'001010000000001')).toEqual([
    { name: 'a', imei: '012345678901234', imsi: '001010000000001' },
  ]);
});

test.each([
  ['', 'the file is empty'],
  ['a,b\n1,2', 'NAME column'],
  ['name\na\n"b\nc', 'row 3: a quoted cell is not closed'],
  ['PK\x03\x04', 'workbook'],
])('%j is refused', (text, message) => expect(() => devicesIn(text)).toThrow(message));

test('`check` gives the row and the column', () => {
  const { problems } = checkFolder(
    folderWith({ 'devices/all.csv': 'name,imei,colour\na,"3,52653E+14",\nb,12,\na,,,x' }),
  );
  expect(problems.map(({ severity, line, column }) => [severity, line, column])).toEqual([
    ['warning', 1, 3],
    ['error', 2, 2],
    ['error', 3, 2],
    ['error', 4, 1],
    ['error', 4, 4],
  ]);
});

test('any bytes give devices or a refusal', () => {
  forAll(
    tokenSoup([
      'name',
      'tag.__proto__',
      ',',
      ';',
      '"',
      '\n',
      '\r',
      '\0',
      'imei',
      '1E+5',
      '\ufeff',
      'sep=',
      'name,imei\n',
    ]),
    (text) => {
      const sheet = valueOrOwnError(SheetError, () =>
        readDeviceSheet(Buffer.from(text, text.length % 2 ? 'latin1' : 'utf8')),
      );
      expect(
        sheet?.devices.every((device) => Object.getPrototypeOf(device) === Object.prototype) ??
          true,
      ).toBe(true);
    },
  );
});

test.each([
  ['gbk', '冷库'],
  ['gbk', '北京仓库一号'],
  ['gbk', 'A区'],
  ['big5', '台北倉庫'],
  ['cp949', '펌프'],
  ['cp949', '서울 냉장고 1층'],
])('%s text such as %s is refused with its row, and read once it is named', (encoding, text) => {
  const bytes = iconv.encode(table(text), encoding);
  expect(() => devicesIn(bytes)).toThrow(/row 2: .*Chinese or Korean.*CSV UTF-8/);
  expect(readDeviceSheet(bytes, encoding).devices).toEqual([{ name: 'a', displayName: text }]);
});

test.each(['Café', 'Насос', '東京', '\ufeff'])(
  'UTF-8 with %j and one stray byte is refused at that row',
  (text) => {
    const good = Buffer.from(text === '\ufeff' ? text + table('x') : table(text));
    const bytes = Buffer.concat([good, Buffer.from('b,caf\xe9\r\n', 'latin1')]);
    expect(() => devicesIn(bytes)).toThrow('row 3: the file looks like UTF-8');
    expect(() => readDeviceSheet(bytes, 'utf-8')).toThrow('row 3: a byte in this row is not utf-8');
  },
);

test.each([
  ['shift_jis', '大島'],
  ['shift_jis', '東京 ﾎﾟﾝﾌﾟｾﾝｻｰ'],
  ['windows-1251', 'МОСКВА'],
  ['windows-1251', 'БРАЗИЛИЯ'],
  ['windows-1251', 'Цеха'],
  ['windows-1251', 'Счётчик №2 (кВт)'],
  ['windows-1252', 'ESTAÇÃO'],
  ['windows-1252', 'Größe 5 m³ ±2 °C'],
  ['windows-1252', 'Jäätelö «été»'],
  ['utf-32le', '水'],
])('%s text such as %s is not taken for another script', (encoding, displayName) => {
  expect(devicesIn(iconv.encode(table(displayName), encoding))).toEqual([
    { name: 'a', displayName },
  ]);
});

test.each([
  ['name,key\n', [], '1:1 no device is listed'],
  ['name,metadata.n\na,2\nTotal,2', ['a'], '3:1 "Total" looks like a row of totals, and is left'],
  ['name,key\na,\nGrand total:,1\nb,', ['a', 'b'], '3:1 "Grand total:" looks like'],
  ['tag.x,name\n,a\n合計,1', ['a'], '3:1 "合計" looks like'],
  ['name\na\ntotal', ['a', 'total'], '3:1 "total" looks like a row of totals, and is read as'],
  ['name;metadata.max\na;7,5\nb;8,5', ['a', 'b'], '2:2 metadata.max: "7,5" has a comma'],
  ['name,tag.max\na,"7,5"', ['a'], '2:2 tag.max: "7,5" has a comma'],
  ['name,metadata.max,description\na,7,5,', ['a'], '2:2 the row has more cells'],
  ['name;metadata.max\na;1.200', ['a'], '2:2 metadata.max: "1.200" is read as 1.2'],
  ['name,metadata.min\na,−18', ['a'], '2:2 metadata.min: "−18" is read as text'],
  ['name,metadata.on\na,FALSE', ['a'], '2:2 metadata.on: "FALSE" is read as text'],
  ['name,metadata.n\na,1\nb,n/a\nc,2', ['a', 'b', 'c'], '3:2 metadata.n: "n/a" is read as text'],
  ['name,tag.a,TAG.A\na,1,2', ['a'], '1:3 "TAG.A" differs from an earlier heading only in case'],
])('%j gets one warning', (text, names, warning) => {
  const { devices, findings } = readDeviceSheet(Buffer.from(text));
  expect(devices.map(({ name }) => name)).toEqual(names);
  expect(findings.map((one) => `${one.severity} ${one.row}:${one.column} ${one.message}`)).toEqual([
    expect.stringContaining(`warning ${warning}`),
  ]);
});

test('a device called Total that has a key, and a long id in metadata, are read as written', () => {
  const text = 'name,key,metadata.id\nTotal,the-key-of-the-meter,89012345678901234567';
  expect(readDeviceSheet(Buffer.from(text))).toMatchObject({
    devices: [{ name: 'Total', metadata: { id: '89012345678901234567' } }],
    findings: [],
  });
});

const sheets = fc
  .record({
    names: fc.array(
      fc.constantFrom('Müller; "Café"', 'a,\r\nb', 'Насос', '東京のポンプ', 'x\ty', 'sep=,'),
      { minLength: 1, maxLength: 3 },
    ),
    delimiter: fc.constantFrom(',', ';', '\t'),
    end: fc.constantFrom('\r\n', '\n', '\r'),
    title: fc.constantFrom([], ['Order 7', '']),
  })
  .map(({ names, delimiter, end, title }) => {
    const rows = names.map((name, at) => `d${at}${delimiter}"${name.replaceAll('"', '""')}"`);
    return { names, text: [...title, `Name${delimiter}Display Name`, ...rows, '', ''].join(end) };
  });

test('cells come back through any delimiter, line end and form of Unicode', () => {
  const encodings = fc.constantFrom('utf-8', 'utf-16le', 'utf-16be', 'utf-32le', 'utf-32be');
  forAll(fc.tuple(sheets, encodings, fc.boolean()), ([{ names, text }, encoding, addBOM]) => {
    const devices = devicesIn(iconv.encode(text, encoding, { addBOM }));
    expect(devices.map(({ displayName }) => displayName)).toEqual(names);
  });
});

test('a damaged file in any code page is refused, or its guess is said', () => {
  const encodings = fc.constantFrom('windows-1252', 'windows-1251', 'shift_jis', 'gbk', 'utf-8');
  const files = fc.tuple(sheets, encodings).map(([{ text }, to]) => iconv.encode(text, to));
  forAll(damaged(files), (bytes) => {
    const sheet = valueOrOwnError(SheetError, () => readDeviceSheet(bytes));
    if (sheet && !isUtf8(bytes)) {
      expect(sheet.findings).not.toEqual([]);
    }
  });
});

test('a code page is guessed without a search of each pair of letters in a long word', () => {
  const text = `name,note\na,${'Насос '.repeat(9)}я${'a'.repeat(1e6)}я`;
  expect(decodeSheet(iconv.encode(text, 'windows-1251'), undefined).guessed).toBe('windows-1251');
});

test('a limit on rows counts the blank ones between devices, and not those at the end', () => {
  const read = (text: string) => readDeviceSheet(Buffer.from(text), undefined, 4).devices;
  expect(read(`name,imei\na,\n\nb,\n${',\n\n'.repeat(300_000)}`)).toHaveLength(2);
  expect(() => read(`name,imei\na,${'\n'.repeat(1e6)}b,`)).toThrow('row 5: a file has at most 4');
});
