import { existsSync, readdirSync, statSync } from 'node:fs';
import { dirname, join, parse } from 'node:path';
import { z } from 'zod';
import { isRecord, own } from '../base/records.js';
import { messageOf } from '../base/refusal.js';
import { nearest } from '../base/spelling.js';
import { fingerprintOf } from '../config/referenced-secrets.js';
import { DEFAULT_COMPANY } from '../config/settings-defaults.js';
import { SETTINGS_SECRETS, type SettingsFile, settingsSchema } from '../config/settings-schema.js';
import { type FieldPath, validate, withoutNulls } from '../config/validation.js';
import { ScriptSyntaxError } from '../sandbox/script.js';
import { crossCheck, type Report, type Seen } from './cross-check.js';
import type { FleetFacts } from './fleet-facts.js';
import type { DeclaredFleet } from './fleet-review.js';
import { TESTS_FOLDER } from './scenarios.js';
import { masksIn, mayBeShown, replaceSecrets, standIn } from './secrets.js';
import type { Section } from './section.js';
import { type Plan, SECTIONS } from './sections.js';
import { SheetFile } from './sheet-file.js';
import { type Problem, SourceFile } from './source-file.js';
import { holdsConfiguration, mayBeMisnamedText } from './unread.js';

export const SETTINGS_FILE = 'tidegate.json';
const SHORT_KEY = 16;

export interface ReadOptions {
  env?: Record<string, string | undefined>;
  /** Whether `{"secret"}` references are left in the plan, for a deployment to resolve. */
  allowAwsSecrets?: boolean;
  /** Whether a secret that is not at hand is made up, for a run that sends nothing. */
  standIns?: boolean;
}

export interface FolderReport {
  plan: Plan;
  settings: SettingsFile;
  problems: Problem[];
}

export class FolderReader {
  readonly referenced = new Set<string>();
  readonly problems: Problem[] = [];
  private settings: SettingsFile = {};
  readonly seen: Seen[] = [];
  /** Once the folder has been read. */
  fleet: DeclaredFleet | undefined;
  /** What was read: each sub-folder's names, each file's digest, and the keys' and settings' variables. */
  readonly sources = {
    listings: new Map<string, string[]>(),
    digests: new Map<string, string | undefined>(),
    hiddenVariables: new Set<string>(),
  };
  private readonly unread: Record<string, string[]> = {};

  constructor(
    readonly root: string,
    private readonly options: ReadOptions,
    private company: string = DEFAULT_COMPANY,
  ) {}

  /** With `facts`, which then stand for the devices, `devices/` is left out. */
  read(facts?: FleetFacts): Omit<FolderReport, 'problems'> {
    const settings = this.readSettings();
    const present = SECTIONS.filter((section) => existsSync(join(this.root, section.folder)));
    const wanted = present.filter(({ folder }) => !facts || folder !== 'devices');
    const sections = Object.fromEntries(
      wanted.map((section) => [section.folder, this.readSection(section)]),
    );
    this.fleet = crossCheck(this.seen, this.company, this.settings, facts);

    const known = [SETTINGS_FILE, TESTS_FOLDER, ...SECTIONS.map((section) => section.folder)];
    const entries = readdirSync(this.root);
    for (const name of entries.filter((entry) => !known.includes(entry))) {
      const slip = nearest(name, known);
      if (slip) {
        this.note('warning', name, `not read; did you mean "${slip}"?`);
      }
      if (
        slip &&
        present.some(({ folder }) => folder === slip) &&
        entries.includes(slip) &&
        holdsConfiguration(this.root, name)
      ) {
        this.noteUnread(slip, `${name}/ is not read`);
      }
    }

    const unread = Object.keys(this.unread).length > 0 ? { unread: this.unread } : {};
    return { plan: { settings, sections, ...unread }, settings: this.settings };
  }

  private readSettings(): unknown {
    if (!existsSync(join(this.root, SETTINGS_FILE))) {
      return undefined;
    }
    const file = this.open(SETTINGS_FILE);
    const report: Report = (finding) => file.report([], finding);
    const input = this.resolveEnvironment(withoutNulls(file.json()), SETTINGS_SECRETS, report);
    if (input === undefined) {
      return undefined;
    }

    const { value = {}, findings } = validate(
      settingsSchema,
      replaceSecrets(input, SETTINGS_SECRETS, standIn),
    );
    findings.forEach(report);
    this.settings = value;
    const company = own(input, 'company');
    if (typeof company === 'string') {
      this.company = company.toLowerCase();
    }
    return input;
  }

  /** With `only`, it reads that one file, which is directly in the root. */
  readSection(section: Section, only?: string): unknown[] {
    const prefix = only ? '' : `${section.folder}/`;
    const folder = join(this.root, prefix);
    if (!statSync(folder.replace(/(?<=.)[/\\]$/, '')).isDirectory()) {
      this.note('error', section.folder, 'expected a folder');
      return [];
    }

    const listed = this.list(folder, section.folder);
    this.sources.listings.set(section.folder, listed);
    for (const name of listed.filter(mayBeMisnamedText)) {
      this.noteUnread(section.folder, `${prefix}${name} is not read`);
    }

    const names = listed.filter((name) => !/^\.|\.(md|txt)$|~$/i.test(name));
    const unread = new Set(names.filter((name) => !/\.jsonc?$/i.test(name)));
    const objects: unknown[] = [];
    const sheets =
      section.folder === 'devices' ? names.filter((name) => /\.[ct]sv$/i.test(name)) : [];
    for (const name of names.filter((one) => !unread.has(one) && one === (only ?? one))) {
      const file = this.open(prefix + name);
      const content = file.json();
      if (content === undefined) {
        unread.delete(`${parse(name).name}.js`);
      }
      const found = objectsIn(content);
      if (found.length === 0) {
        this.noteUnread(section.folder, `${file.name} holds no ${section.noun}`);
      }
      for (const [at, [base, input]] of found.entries()) {
        const stem = parse(name).name + (found.length > 1 ? `-${at + 1}` : '');
        objects.push(
          this.readObject(section, { input: withoutNulls(input), stem, file, base }, unread),
        );
      }
    }

    for (const name of sheets) {
      unread.delete(name);
      const file = new SheetFile(join(folder, name), `${section.folder}/${name}`, this.problems);
      this.sources.digests.set(file.name, file.digest);
      if (file.devices.length === 0) {
        this.noteUnread(section.folder, `${file.name} holds no ${section.noun}`);
      }
      for (const [at, input] of file.devices.entries()) {
        objects.push(this.readObject(section, { input, stem: '', file, base: [at] }, unread));
      }
    }

    for (const name of unread) {
      const message = name.endsWith('.js')
        ? 'not read: no JSON file here has the same name'
        : 'not read: only .json files are';
      this.note('warning', `${section.folder}/${name}`, message);
      // A script that is left over from a removed object declares nothing.
      if (!name.endsWith('.js') || !takesScript(section)) {
        this.noteUnread(section.folder, `${prefix}${name} is not read`);
      }
    }
    return objects;
  }

  private list(path: string, folder: string): string[] {
    try {
      return readdirSync(path).sort();
    } catch (error) {
      this.note('error', folder, `cannot be read: ${messageOf(error)}`);
      return [];
    }
  }

  private noteUnread(folder: string, reason: string): void {
    this.unread[folder] ??= [];
    this.unread[folder].push(reason);
  }

  private readObject(
    section: Section,
    {
      input,
      stem,
      file,
      base,
    }: { input: unknown; stem: string; file: SourceFile | SheetFile; base: FieldPath },
    unread: Set<string>,
  ): unknown {
    if (!isRecord(input)) {
      return file.report(base, { severity: 'error', path: [], message: 'expected an object' });
    }
    const object: Record<string, unknown> = {
      [section.nameField]: section.defaultName(stem, this.company),
      ...input,
    };
    for (const field of section.workedOut ?? []) {
      delete object[field];
    }
    const script = this.attachScript(
      section,
      object,
      [`${stem}.js`, `${object.name}.js`],
      unread,
      dirname(file.name),
    );
    const report: Report = (finding) => {
      if (!script || finding.path[0] !== 'js') {
        return file.report(base, finding);
      }
      const {
        line = 1,
        column = 1,
        reason = finding.message,
      } = finding.cause instanceof ScriptSyntaxError ? finding.cause : {};
      this.problems.push({
        severity: finding.severity,
        file: script,
        line,
        column,
        message: reason,
      });
    };
    if (script && 'js' in input) {
      file.report(base, {
        severity: 'error',
        path: ['js'],
        message: `${script} gives the script too; remove one`,
      });
    }

    const resolved = this.resolveEnvironment(object, section.secrets, report) as Record<
      string,
      unknown
    >;
    const checked = replaceSecrets(resolved, section.secrets, standIn);
    const { value: whole, findings } = validate(section.schema, checked);
    const valid = whole ?? validFields(section, checked);
    const failed = findings
      .filter(({ severity }) => severity === 'error')
      .map(({ path }) => String(path[0]));
    // A target that failed its own check is not also missing.
    const reviewed = failed.some((field) => field.startsWith('target'))
      ? []
      : (section.review?.(valid, this.company, this.settings) ?? []);
    [...findings, ...reviewed, ...masksIn(object)].forEach(report);
    if (typeof resolved.key === 'string') {
      if (resolved.key.length < SHORT_KEY) {
        report({
          severity: 'warning',
          path: ['key'],
          message: `easy to guess: use ${SHORT_KEY} random characters or more`,
        });
      }
      resolved.key = { sha256: valid.key };
    }
    this.seen.push({
      section,
      whole,
      valid,
      planned: resolved,
      faulty: [...findings, ...reviewed].some(({ severity }) => severity === 'error'),
      file,
      label: `${object[section.nameField]} in ${file.name}`,
      report,
    });
    return resolved;
  }

  /** Reads the object's `.js` file into it, and returns that file's name. */
  private attachScript(
    section: Section,
    object: Record<string, unknown>,
    names: string[],
    unread: Set<string>,
    folder: string,
  ): string | undefined {
    const name = takesScript(section) ? names.find((one) => unread.delete(one)) : undefined;
    if (!name) {
      return undefined;
    }
    const file = this.open(folder === '.' ? name : `${folder}/${name}`);
    object.js = file.text ?? 'function () {}';
    return file.name;
  }

  private resolveEnvironment(object: unknown, where: RegExp | undefined, report: Report): unknown {
    return replaceSecrets(object, where, ({ from, name }, path) => {
      const value = from === 'env' && own(this.options.env ?? process.env, name);
      if (value) {
        if (mayBeShown(where)) {
          this.referenced.add(fingerprintOf(String(value)));
        } else {
          this.sources.hiddenVariables.add(name);
        }
        return value;
      }
      if (this.options.standIns) {
        return standIn({ from, name }, path);
      }
      if (from === 'env') {
        report({ severity: 'error', path, message: `the environment variable ${name} is not set` });
      } else if (!this.options.allowAwsSecrets) {
        report({
          severity: 'error',
          path,
          message: 'only `cdk deploy` reads {"secret"}: use {"env": "NAME"} here',
        });
      }
      return { [from]: name };
    });
  }

  private open(name: string): SourceFile {
    const file = new SourceFile(join(this.root, name), name, this.problems);
    this.sources.digests.set(name, file.digest);
    return file;
  }

  private note(severity: Problem['severity'], file: string, message: string): void {
    this.problems.push({ severity, file, line: 1, column: 1, message });
  }
}

function takesScript({ schema }: Section): boolean {
  return schema instanceof z.ZodObject && 'js' in schema.shape;
}

/**
 * A file holds one object, an array of them, or either inside the envelope that Octave's API
 * returns.
 */
function objectsIn(content: unknown): [FieldPath, unknown][] {
  const base = own(content, 'head') && own(content, 'body') ? ['body'] : [];
  const body = base.length > 0 ? own(content, 'body') : content;
  if (Array.isArray(body)) {
    return body.map((object, at) => [[...base, at], object]);
  }
  return body === undefined ? [] : [[base, body]];
}

/**
 * The fields that pass on their own, so that one mistake does not hide those found by comparing
 * objects.
 */
function validFields(section: Section, input: unknown): Record<string, unknown> {
  const shape: Record<string, z.ZodType> =
    section.schema instanceof z.ZodObject ? section.schema.shape : {};
  return Object.fromEntries(
    Object.entries(shape).map(([name, field]) => [name, field.safeParse(own(input, name)).data]),
  );
}
