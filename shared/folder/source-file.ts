import { isUtf8 } from 'node:buffer';
import { readFileSync, statSync } from 'node:fs';
import {
  findNodeAtLocation,
  getNodeValue,
  type Node,
  type ParseError,
  parseTree,
} from 'jsonc-parser';
import { sha256 } from '../base/ids.js';
import { LIMITS } from '../base/limits.js';
import { messageOf } from '../base/refusal.js';
import { describeFinding, type FieldPath, type Finding } from '../config/validation.js';
import { describeFault } from '../wire/json-text.js';

export interface Problem {
  severity: Finding['severity'];
  file: string;
  line: number;
  column: number;
  message: string;
}

export function describeProblem({ severity, file, line, column, message }: Problem): string {
  return `${file}:${line}:${column} ${severity === 'warning' ? 'warning: ' : ''}${message}`;
}

export function encodingOf(bytes: Buffer): string {
  if (bytes[0] === 0xfe || (bytes[0] === 0 && bytes.length > 1)) {
    return 'utf-16be';
  }
  return bytes[0] === 0xff || bytes[1] === 0 ? 'utf-16le' : 'utf-8';
}

export function readLimited(path: string): Buffer {
  if (statSync(path).size > LIMITS.configFileBytes) {
    throw new Error(`it is larger than ${LIMITS.configFileBytes} bytes`);
  }
  return readFileSync(path);
}

/** A file of a configuration folder. It reports what is wrong in it by line and column. */
export class SourceFile {
  /** Absent if the file could not be read. */
  text: string | undefined;
  /** Of the bytes that were read. */
  readonly digest: string | undefined;
  private tree: Node | undefined;
  private lineStarts: number[] | undefined;

  constructor(
    path: string,
    readonly name: string,
    private readonly problems: Problem[],
  ) {
    try {
      const bytes = readLimited(path);
      this.digest = sha256(bytes);
      this.decode(bytes);
    } catch (error) {
      this.reportAt(0, 'error', `cannot be read: ${messageOf(error)}`);
    }
  }

  /** The value, with comments and trailing commas allowed; undefined if the file is not JSON. */
  json(): unknown {
    if (this.text === undefined) {
      return undefined;
    }
    const errors: ParseError[] = [];
    try {
      this.tree = parseTree(this.text, errors, { allowTrailingComma: true });
      // One slip sets off more errors on its line, and those only mislead.
      const lines = new Set<number>();
      for (const { error, offset } of errors.slice(0, 20)) {
        const { line } = this.place(offset);
        if (!lines.has(line)) {
          this.reportAt(
            offset,
            'error',
            this.text.trim() ? describeFault(error) : 'the file is empty',
          );
        }
        lines.add(line);
      }
      if (errors.length > 0 || !this.tree) {
        return undefined;
      }
      this.inspect(this.tree, 0);
      return getNodeValue(this.tree);
    } catch (error) {
      if (!(error instanceof RangeError)) {
        throw error;
      }
      this.reportAt(0, 'error', `the JSON nests deeper than ${LIMITS.jsonDepth} levels`);
      return undefined;
    }
  }

  /**
   * `base` leads to the object that the finding is about. A missing field is reported at its
   * parent.
   */
  report(base: FieldPath, finding: Finding): void {
    const { severity } = finding;
    this.problems.push({
      severity,
      file: this.name,
      ...this.locate([...base, ...finding.path]),
      message: describeFinding(finding),
    });
  }

  locate(path: FieldPath): { line: number; column: number } {
    let node: Node | undefined;
    for (let length = path.length; this.tree && !node && length >= 0; length--) {
      node = findNodeAtLocation(this.tree, path.slice(0, length));
    }
    return this.place((node?.parent?.type === 'property' ? node.parent : node)?.offset ?? 0);
  }

  private reportAt(offset: number, severity: Problem['severity'], message: string): void {
    this.problems.push({ severity, file: this.name, ...this.place(offset), message });
  }

  private place(offset: number): { line: number; column: number } {
    this.lineStarts ??= [
      0,
      ...Array.from((this.text ?? '').matchAll(/\r\n?|\n/g), (end) => end.index + end[0].length),
    ];

    // By halving, because a fleet's file can have a warning on each of its many lines.
    let line = 0;
    for (let end = this.lineStarts.length; end - line > 1; ) {
      const middle = (line + end) >> 1;
      if ((this.lineStarts[middle] ?? 0) <= offset) {
        line = middle;
      } else {
        end = middle;
      }
    }
    return { line: line + 1, column: offset - (this.lineStarts[line] ?? 0) + 1 };
  }

  private decode(bytes: Buffer): void {
    const encoding = encodingOf(bytes);
    this.text = new TextDecoder(encoding, { fatal: encoding !== 'utf-8' }).decode(bytes);
    const wide = this.text.startsWith('\0');
    if (!wide && (encoding !== 'utf-8' || isUtf8(bytes))) {
      return;
    }
    this.reportAt(
      wide ? 0 : this.text.indexOf('\ufffd'),
      'error',
      'the file is neither UTF-8 nor UTF-16: save it as UTF-8',
    );
    this.text = undefined;
  }

  private inspect(node: Node, depth: number): void {
    if (depth > 2 * LIMITS.jsonDepth) {
      throw new RangeError('too deep');
    }
    const seen = new Set<string>();
    for (const child of node.children ?? []) {
      const name: string | undefined =
        child.type === 'property' ? child.children?.[0]?.value : undefined;
      if (name !== undefined && seen.has(name)) {
        this.reportAt(child.offset, 'error', `${name}: given twice; remove one`);
      }
      if (name !== undefined) {
        seen.add(name);
      }
      this.inspect(child, depth + 1);
    }
  }
}
