import { dirname } from 'node:path';
import { z } from 'zod';
import { isRecord, own } from '../base/records.js';
import type { SettingsFile } from '../config/settings-schema.js';
import { type FieldPath, validate } from '../config/validation.js';
import { ScriptSyntaxError } from '../sandbox/script.js';
import type { Report, Seen } from './cross-check.js';
import type { FolderInputs } from './inputs.js';
import { masksIn, replaceSecrets, standIn } from './secrets.js';
import type { Section } from './section.js';
import type { SheetFile } from './sheet-file.js';
import type { SourceFile } from './source-file.js';

const SHORT_KEY = 16;

/** What all the objects of one sub-folder are read against. */
interface Surroundings {
  inputs: FolderInputs;
  section: Section;
  company: string;
  settings: SettingsFile;
  /** The sub-folder's files that nothing has read yet. An object takes its script from them. */
  unread: Set<string>;
}

/** An object as it is written, and where. */
export interface Declared {
  input: unknown;
  stem: string;
  file: SourceFile | SheetFile;
  base: FieldPath;
}

/** Completes and checks one object. Nothing if it is no object at all. */
export function readObject(
  { inputs, section, company, settings, unread }: Surroundings,
  { input, stem, file, base }: Declared,
): Seen | undefined {
  if (!isRecord(input)) {
    file.report(base, { severity: 'error', path: [], message: 'expected an object' });
    return undefined;
  }

  const object: Record<string, unknown> = {
    [section.nameField]: section.defaultName(stem, company),
    ...input,
  };
  for (const field of section.workedOut ?? []) {
    delete object[field];
  }

  const script = attachScript(
    inputs,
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
    inputs.problems.push({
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

  const resolved = inputs.resolveEnvironment(object, section.secrets, report) as Record<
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
    : (section.review?.(valid, company, settings) ?? []);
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

  return {
    section,
    whole,
    valid,
    planned: resolved,
    faulty: [...findings, ...reviewed].some(({ severity }) => severity === 'error'),
    file,
    label: `${object[section.nameField]} in ${file.name}`,
    report,
  };
}

/** Reads the object's `.js` file into it, and returns that file's name. */
function attachScript(
  inputs: FolderInputs,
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
  const file = inputs.open(folder === '.' ? name : `${folder}/${name}`);
  object.js = file.text ?? 'function () {}';
  return file.name;
}

export function takesScript({ schema }: Section): boolean {
  return schema instanceof z.ZodObject && 'js' in schema.shape;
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
