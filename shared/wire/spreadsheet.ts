import { isUtf8 } from 'node:buffer';
import { CsvError, parse } from 'csv-parse/sync';
import iconv from 'iconv-lite';
import { quote, Refusal } from '../base/refusal.js';
import { guessCodePage } from './code-pages.js';

const DELIMITERS = [',', ';', '\t'];
/** How far down the header may be. */
const TITLE_ROWS = 10;

export interface Sheet {
  header: string[];
  /** `row` is the number that the spreadsheet shows. Blank rows are left out. */
  rows: { row: number; cells: string[] }[];
  headerRow: number;
  delimiter: string;
  /** The code page, if it had to be guessed. */
  guessed?: string;
}

export class SheetError extends Refusal {
  constructor(
    readonly reason: string,
    readonly row: number = 1,
    options?: ErrorOptions,
  ) {
    super(400, `row ${row}: ${reason}`, options);
  }
}

/** The encoding that a byte order mark shows, or the zero bytes beside a plain first letter. */
function wideEncoding(start: string): string | undefined {
  if (start.startsWith('\0\0')) {
    return 'utf-32be';
  }
  if (start.slice(2) === '\0\0') {
    return 'utf-32le';
  }
  if (start.startsWith('\xfe\xff') || start[0] === '\0') {
    return 'utf-16be';
  }
  return start.startsWith('\xff\xfe') || start[1] === '\0' ? 'utf-16le' : undefined;
}

/** The line of the first character that could not be decoded. */
function lineOfDamage(text: string): number {
  return text.slice(0, text.indexOf('\ufffd')).split(/\r\n?|\n/).length;
}

export function decodeSheet(
  bytes: Buffer,
  charset: string | undefined,
): { text: string; guessed?: string } {
  const start = bytes.toString('latin1', 0, 4);
  if (start === 'PK\x03\x04' || start === '\xd0\xcf\x11\xe0') {
    throw new SheetError('this is a workbook: save it as CSV');
  }
  if (charset && !iconv.encodingExists(charset)) {
    throw new SheetError(`no encoding is called ${quote(charset)}`);
  }

  const known = wideEncoding(start) ?? (charset || undefined);
  if (known) {
    const text = iconv.decode(bytes, known);
    if (known === charset && text.includes('\ufffd') && !isUtf8(bytes)) {
      throw new SheetError(`a byte in this row is not ${charset}`, lineOfDamage(text));
    }
    return { text };
  }
  if (isUtf8(bytes)) {
    return { text: iconv.decode(bytes, 'utf-8') };
  }

  const guess = guessCodePage(bytes);
  if ('doubt' in guess) {
    const reason = `${guess.doubt}. Save the file as "CSV UTF-8"`;
    throw new SheetError(reason, lineOfDamage(bytes.toString()));
  }
  return { text: iconv.decode(bytes, guess.encoding), guessed: guess.encoding };
}

function split(text: string, delimiter: string, to?: number): string[][] {
  return parse(text, {
    delimiter,
    record_delimiter: ['\r\n', '\n', '\r'],
    relax_column_count: true,
    relax_quotes: true,
    trim: delimiter !== '\t',
    to,
  });
}

/** `="0123"` and `'0123` are how people make a spreadsheet keep digits as text. */
const unwrap = (cell: string): string => cell.trim().replace(/^="(.*)"$|^'(\d+)$/s, '$1$2');

/** Spreadsheets save every row that was ever formatted, which may be very many. */
function withoutBlankEnd(text: string, delimiter: string): string {
  const blank = ` \t\r\n${delimiter}`;
  let end = text.length;
  for (let at = end - 1; at >= 0 && blank.includes(text.charAt(at)); at--) {
    if (text[at] === '\r' || text[at] === '\n') {
      end = at;
    }
  }
  return text.slice(0, end);
}

/** The library builds an error for each row that is not as wide as the first, which is slow. */
function rowsOf(text: string, delimiter: string, mostRows: number | undefined): string[][] {
  const rows = split(withoutBlankEnd(text, delimiter), delimiter, mostRows && mostRows + 1);
  if (mostRows && rows.length > mostRows) {
    throw new SheetError(`a file has at most ${mostRows} rows, counting blank ones`, rows.length);
  }
  return rows;
}

/**
 * Reads a CSV file as spreadsheets save it. The header is the first row that `isHeader` accepts.
 */
export function readSheet(
  bytes: Buffer,
  isHeader: (cells: string[]) => boolean,
  wanted: string,
  charset?: string,
  mostRows?: number,
): Sheet {
  const { text: whole, guessed } = decodeSheet(bytes, charset);
  const [hint = '', stated] = /^"?sep=(.)"?(?:\r\n|\n|\r)/i.exec(whole) ?? [];
  const text = whole.slice(hint.length);
  try {
    for (const delimiter of stated ? [stated] : DELIMITERS) {
      const at = headerIndex(text, delimiter, isHeader);
      if (at < 0) {
        continue;
      }
      const [header = [], ...body] = rowsOf(text, delimiter, mostRows)
        .slice(at)
        .map((cells) => cells.map(unwrap));
      const rows = body
        .map((cells, n) => ({ row: at + n + 2, cells }))
        .filter(({ cells }) => cells.some(Boolean));
      return { header, rows, headerRow: at + 1, delimiter, guessed };
    }
  } catch (error) {
    if (!(error instanceof CsvError)) {
      throw error;
    }
    throw new SheetError('a quoted cell is not closed', Number(error.records) + 1, {
      cause: error,
    });
  }
  throw new SheetError(
    text.trim()
      ? `none of the first ${TITLE_ROWS} rows is a header with ${wanted}`
      : 'the file is empty',
  );
}

/** Row by row, because a mistake further down must not hide the header. */
function headerIndex(
  text: string,
  delimiter: string,
  isHeader: (cells: string[]) => boolean,
): number {
  try {
    for (let at = 0; at < TITLE_ROWS; at++) {
      if (isHeader(split(text, delimiter, at + 1)[at]?.map(unwrap) ?? [])) {
        return at;
      }
    }
  } catch (error) {
    if (!(error instanceof CsvError)) {
      throw error;
    }
  }
  return -1;
}
