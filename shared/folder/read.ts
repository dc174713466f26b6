import { existsSync, readdirSync, statSync } from 'node:fs';
import { join, parse } from 'node:path';
import { own } from '../base/records.js';
import { nearest } from '../base/spelling.js';
import { DEFAULT_COMPANY } from '../config/settings-defaults.js';
import { SETTINGS_SECRETS, type SettingsFile, settingsSchema } from '../config/settings-schema.js';
import { type FieldPath, validate, withoutNulls } from '../config/validation.js';
import { crossCheck, type Report, type Seen } from './cross-check.js';
import type { FleetFacts } from './fleet-facts.js';
import type { DeclaredFleet } from './fleet-review.js';
import { FolderInputs, type ReadOptions } from './inputs.js';
import { type Declared, readObject, takesScript } from './read-object.js';
import { TESTS_FOLDER } from './scenarios.js';
import { replaceSecrets, standIn } from './secrets.js';
import type { Section } from './section.js';
import { type Plan, SECTIONS } from './sections.js';
import type { Problem } from './source-file.js';
import { holdsConfiguration, mayBeMisnamedText } from './unread.js';

export const SETTINGS_FILE = 'tidegate.json';

export interface FolderReport {
  plan: Plan;
  settings: SettingsFile;
  problems: Problem[];
}

/** Walks a configuration folder, and gathers what its files declare into a plan. */
export class FolderReader {
  readonly inputs: FolderInputs;
  private settings: SettingsFile = {};
  readonly seen: Seen[] = [];
  /** Once the folder has been read. */
  fleet: DeclaredFleet | undefined;
  private readonly unread: Record<string, string[]> = {};

  constructor(
    readonly root: string,
    options: ReadOptions,
    private company: string = DEFAULT_COMPANY,
  ) {
    this.inputs = new FolderInputs(root, options);
  }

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
        this.inputs.note('warning', name, `not read; did you mean "${slip}"?`);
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
    const file = this.inputs.open(SETTINGS_FILE);
    const report: Report = (finding) => file.report([], finding);
    const input = this.inputs.resolveEnvironment(
      withoutNulls(file.json()),
      SETTINGS_SECRETS,
      report,
    );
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
      this.inputs.note('error', section.folder, 'expected a folder');
      return [];
    }

    const listed = this.inputs.list(folder, section.folder);
    this.inputs.sources.listings.set(section.folder, listed);
    for (const name of listed.filter(mayBeMisnamedText)) {
      this.noteUnread(section.folder, `${prefix}${name} is not read`);
    }

    const names = listed.filter((name) => !/^\.|\.(md|txt)$|~$/i.test(name));
    const unread = new Set(names.filter((name) => !/\.jsonc?$/i.test(name)));
    const { inputs, company, settings } = this;
    const objects: unknown[] = [];
    const take = (declared: Declared): void => {
      const seen = readObject({ inputs, section, company, settings, unread }, declared);
      objects.push(seen?.planned);
      if (seen) {
        this.seen.push(seen);
      }
    };

    const sheets =
      section.folder === 'devices' ? names.filter((name) => /\.[ct]sv$/i.test(name)) : [];
    for (const name of names.filter((one) => !unread.has(one) && one === (only ?? one))) {
      const file = this.inputs.open(prefix + name);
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
        take({ input: withoutNulls(input), stem, file, base });
      }
    }

    for (const name of sheets) {
      unread.delete(name);
      const file = this.inputs.openSheet(`${section.folder}/${name}`);
      if (file.devices.length === 0) {
        this.noteUnread(section.folder, `${file.name} holds no ${section.noun}`);
      }
      for (const [at, input] of file.devices.entries()) {
        take({ input, stem: '', file, base: [at] });
      }
    }

    for (const name of unread) {
      const message = name.endsWith('.js')
        ? 'not read: no JSON file here has the same name'
        : 'not read: only .json files are';
      this.inputs.note('warning', `${section.folder}/${name}`, message);
      // A script that is left over from a removed object declares nothing.
      if (!name.endsWith('.js') || !takesScript(section)) {
        this.noteUnread(section.folder, `${prefix}${name} is not read`);
      }
    }
    return objects;
  }

  private noteUnread(folder: string, reason: string): void {
    this.unread[folder] ??= [];
    this.unread[folder].push(reason);
  }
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
