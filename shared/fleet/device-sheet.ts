import { plainName } from '../access/companies.js';
import { own } from '../base/records.js';
import { quote } from '../base/refusal.js';
import type { Finding } from '../config/validation.js';
import { describeFinding } from '../config/validation.js';
import { readSheet, type Sheet } from '../wire/spreadsheet.js';
import { DEVICE_NAME } from './device-schema.js';
import { columnSlip, hasDecimalCommas, splitNumberAt, totalLabel } from './sheet-slips.js';

/** Fields by heading, in upper case and without spaces or signs. */
const COLUMNS: Record<string, string> = {
  ...Object.fromEntries(
    'name displayName description imei fsn key group imsi simId msisdn ipAddress status speedClass blueprint'
      .split(' ')
      .map((field) => [field.toUpperCase(), field]),
  ),
  ICCID: 'simId',
  BLUEPRINTID: 'blueprintId.id',
  BLUEPRINTVERSION: 'blueprintId.version',
  DEPLOYFIRMWARE: 'deployFirmware',
};
const DIGIT_FIELDS = ['imei', 'fsn', 'imsi', 'simId', 'msisdn'];
const SCIENTIFIC = /^\d([.,]\d+)?E\+\d+$|^\d[.,]\d+E\d+$/i;

export interface CellFinding extends Pick<Finding, 'severity' | 'message'> {
  row: number;
  column: number;
}

export interface DeviceSheet {
  devices: Record<string, unknown>[];
  findings: CellFinding[];
  /** Places a finding about one of `devices` at its cell. */
  locate(device: number, finding: Finding): CellFinding;
  /** Where the heading of a field's column is. */
  headingOf(path: string[]): Pick<CellFinding, 'row' | 'column'>;
}

function pathOf(heading: string): string[] | undefined {
  const [, kind, key] = /^(tags?|metadata)\s*\.\s*(.+)$/is.exec(heading) ?? [];
  if (kind && key) {
    return [/^t/i.test(kind) ? 'tags' : 'metadata', key];
  }
  return (
    own(
      COLUMNS,
      heading
        .normalize('NFKC')
        .toUpperCase()
        .replace(/[\s_-]/g, ''),
    ) as string | undefined
  )?.split('.');
}

function cellValue([field]: string[], cell: string): unknown {
  if (field === 'name') {
    return DEVICE_NAME.test(cell) ? cell : plainName(cell);
  }
  if (field === 'deployFirmware' || field === 'status') {
    return cell.normalize('NFKC').toLowerCase();
  }
  // As a number, an id of this length would lose its last digits.
  if (/^\d+$/.test(cell) && !Number.isSafeInteger(Number(cell))) {
    return cell;
  }
  try {
    return field === 'metadata' ? JSON.parse(cell) : cell;
  } catch {
    return cell;
  }
}

export function describeCell({ row, column, message }: CellFinding): string {
  const letters = (n: number): string =>
    n > 0 ? letters(Math.floor((n - 1) / 26)) + String.fromCharCode(65 + ((n - 1) % 26)) : '';
  return `row ${row}, column ${letters(column)}: ${message}`;
}

type Row = Sheet['rows'][number];

class SheetReader implements DeviceSheet {
  readonly devices: Record<string, unknown>[];
  readonly findings: CellFinding[] = [];
  private readonly rows: Row[];
  private readonly paths: (string[] | undefined)[];
  private readonly keys: (string | undefined)[];
  /** Cells that a spreadsheet has rounded, by row and column. */
  private readonly spoilt = new Map<string, CellFinding>();

  constructor(private readonly sheet: Sheet) {
    this.paths = sheet.header.map(pathOf);
    this.keys = this.paths.map((path) => path?.join('.'));
    this.reviewEncoding();
    this.reviewHeader();

    this.rows = sheet.rows.filter((row) => !this.leavesOut(row));
    this.devices = this.rows.map((row) => this.readRow(row));
    this.reviewColumns();
    if (this.rows.length === 0) {
      const message = 'no device is listed under the header: add rows, or remove the file';
      this.note('warning', sheet.headerRow, 0, message);
    }
  }

  readonly locate = (device: number, finding: Finding): CellFinding => {
    const row = this.rows[device]?.row ?? this.sheet.headerRow;
    const exact = this.keys.indexOf(finding.path.join('.'));
    const ofField = this.paths.findIndex((path) => path && path[0] === finding.path[0]);
    const at = exact < 0 ? ofField : exact;

    // The same finding again, which a reader drops, rather than a second complaint about the cell.
    return (
      this.spoilt.get(`${row} ${at}`) ?? {
        severity: finding.severity,
        row,
        column: Math.max(at, 0) + 1,
        message: describeFinding(finding),
      }
    );
  };

  headingOf(path: string[]): Pick<CellFinding, 'row' | 'column'> {
    return { row: this.sheet.headerRow, column: this.keys.indexOf(path.join('.')) + 1 };
  }

  private note(
    severity: Finding['severity'],
    row: number,
    at: number,
    message: string,
  ): CellFinding {
    const finding = { severity, row, column: at + 1, message };
    this.findings.push(finding);
    return finding;
  }

  /** The warning quotes a cell, so that a wrong guess is seen at once. It never quotes a key. */
  private reviewEncoding(): void {
    const { guessed, header, rows } = this.sheet;
    if (!guessed) {
      return;
    }

    const sample = [header, ...rows.map(({ cells }) => cells)]
      .flatMap((cells) => cells.filter((_, at) => this.keys[at] !== 'key'))
      .find((cell) => /\P{ASCII}/u.test(cell));
    const doubtful = sample ? quote(sample) : 'any text';
    const message = `the file is not UTF-8 and was read as ${guessed}; if ${doubtful} is wrong, save it as "CSV UTF-8"`;
    this.note('warning', 1, 0, message);
  }

  private reviewHeader(): void {
    const { header, headerRow } = this.sheet;
    const folded = this.keys.map((key) => key?.toLowerCase());
    for (const [at, heading] of header.entries()) {
      const key = this.keys[at];
      if (heading && !key) {
        const message = `${quote(heading)} is not a column that Tidegate uses; it is ignored`;
        this.note('warning', headerRow, at, message);
      } else if (key && this.keys.indexOf(key) < at) {
        this.note('error', headerRow, at, `${quote(heading)} is given twice`);
      } else if (key && folded.indexOf(folded[at]) < at) {
        const message = `${quote(heading)} differs from an earlier heading only in case, and makes a second value: keep one`;
        this.note('warning', headerRow, at, message);
      }
    }
  }

  /** A meter may well be called "total", so such a row goes only where a spreadsheet puts one. */
  private leavesOut({ row, cells }: Row): boolean {
    const label = totalLabel(cells);
    if (!label) {
      return false;
    }

    const at = cells.indexOf(label);
    const isName = this.keys[at] === 'name' && DEVICE_NAME.test(label);
    const closesSheet = row === this.sheet.rows.at(-1)?.row && label !== label.toLowerCase();
    const leftOut = !isName || closesSheet;
    const fate = leftOut ? 'is left out' : 'is read as a device';
    const message = `${quote(label)} looks like a row of totals, and ${fate}: delete the row, or give it a KEY if it is a device`;
    this.note('warning', row, at, message);
    return leftOut;
  }

  private readRow({ row, cells }: Row): Record<string, unknown> {
    const { header } = this.sheet;
    const split = splitNumberAt(cells, header.length);
    if (split !== undefined) {
      const message =
        'the row has more cells than the header; if a decimal comma has split this number, write a point';
      this.note('warning', row, split, message);
    }

    const device: Record<string, unknown> = {};
    for (const [at, cell] of cells.entries()) {
      const path = this.paths[at];
      if (cell && !header[at]) {
        this.note('error', row, at, 'the cell has no heading; is a comma not quoted?');
      }
      if (!cell || !path) {
        continue;
      }

      const [field = '', key] = path;
      this.reviewCell(row, at, field, cell);
      const value = cellValue(path, cell);
      device[field] = key === undefined ? value : { ...(device[field] as object), [key]: value };
    }
    return device;
  }

  private reviewCell(row: number, at: number, field: string, cell: string): void {
    const heading = this.sheet.header[at];
    if (DIGIT_FIELDS.includes(field) && SCIENTIFIC.test(cell)) {
      const message = `${heading}: the spreadsheet rounded this to ${cell}; format the column as text and enter it again`;
      this.spoilt.set(`${row} ${at}`, this.note('error', row, at, message));
    }
  }

  private reviewColumns(): void {
    const decimalCommas = hasDecimalCommas(this.sheet);
    for (const [at, path] of this.paths.entries()) {
      const column = this.rows.map(({ cells }) => cells[at] ?? '');
      const slip = columnSlip(path?.[0] ?? '', column, decimalCommas);
      if (slip) {
        const row = this.rows[slip.index]?.row ?? this.sheet.headerRow;
        this.note('warning', row, at, `${this.sheet.header[at]}: ${slip.message}`);
      }
    }
  }
}

/**
 * Reads a CSV file of devices into the objects that a JSON file would hold. Their fields are not
 * checked here.
 */
export function readDeviceSheet(bytes: Buffer, charset?: string, mostRows?: number): DeviceSheet {
  const isHeader = (cells: string[]): boolean => cells.some((cell) => pathOf(cell)?.[0] === 'name');
  return new SheetReader(readSheet(bytes, isHeader, 'a NAME column', charset, mostRows));
}
