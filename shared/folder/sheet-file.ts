import { sha256 } from '../base/ids.js';
import { messageOf } from '../base/refusal.js';
import type { FieldPath, Finding } from '../config/validation.js';
import type { CellFinding, DeviceSheet } from '../fleet/device-sheet.js';
import { readDeviceSheet } from '../fleet/device-sheet.js';
import { SheetError } from '../wire/spreadsheet.js';
import type { Problem } from './source-file.js';
import { readLimited } from './source-file.js';

/**
 * A CSV file of devices. Its problems give the row as the line, and the cell's number as the
 * column.
 */
export class SheetFile {
  /** Of the bytes that were read. */
  readonly digest: string | undefined;
  private readonly sheet: DeviceSheet | undefined;
  private readonly reported = new Set<CellFinding>();
  private readonly warned = new Set<string>();

  constructor(
    path: string,
    readonly name: string,
    private readonly problems: Problem[],
  ) {
    try {
      const bytes = readLimited(path);
      this.digest = sha256(bytes);
      this.sheet = readDeviceSheet(bytes);
      for (const finding of this.sheet.findings) {
        this.note(finding);
      }
    } catch (error) {
      const { row = 1, reason = `cannot be read: ${messageOf(error)}` } =
        error instanceof SheetError ? error : {};
      this.note({ severity: 'error', row, column: 1, message: reason });
    }
  }

  get devices(): object[] {
    return this.sheet?.devices ?? [];
  }

  report([device]: FieldPath, finding: Finding): void {
    if (this.sheet) {
      this.note(this.sheet.locate(Number(device), finding));
    }
  }

  /** Warns at a column's heading, once however many rows it concerns. */
  warnOfColumn(path: string[], message: string): void {
    if (this.sheet && !this.warned.has(message)) {
      this.note({ severity: 'warning', ...this.sheet.headingOf(path), message });
    }
    this.warned.add(message);
  }

  private note(finding: CellFinding): void {
    const { severity, row: line, column, message } = finding;
    if (!this.reported.has(finding)) {
      this.problems.push({ severity, file: this.name, line, column, message });
    }
    this.reported.add(finding);
  }
}
