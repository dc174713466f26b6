import { basename, dirname, resolve } from 'node:path';
import { own } from '../base/records.js';
import { Refusal } from '../base/refusal.js';
import { FolderReader } from './read.js';
import type { Section } from './section.js';
import { SECTIONS } from './sections.js';
import type { Problem } from './source-file.js';
import { describeProblem, SourceFile } from './source-file.js';

/** A field that only one kind of object has. */
const TELLING = {
  dialect: 'flows',
  if: 'alarms',
  silent: 'alarms',
  ruleConfig: 'event-handlers',
  periodicity: 'tasks',
  type: 'connectors',
};

/**
 * The objects of one file, wherever it is. A script stands for the JSON file of its name. Refuses a
 * file with errors.
 */
export function loadFile(
  given: string,
  company: string,
  kind?: string,
): { section: Section; objects: unknown[] } {
  const path = resolve(given.replace(/\.js$/, '.json'));
  const [root, name] = [dirname(path), basename(path)];
  const problems: Problem[] = [];
  const [first] = [new SourceFile(path, name, problems).json()].flat();
  const suggested =
    Object.entries(TELLING).find(([field]) => own(first, field) !== undefined)?.[1] ?? 'actions';
  const section = [kind, basename(root), suggested]
    .map((folder) => SECTIONS.find((one) => one.folder === folder))
    .find(Boolean) as Section;
  const reader = new FolderReader(root, { standIns: true }, company);
  const objects = problems.length > 0 ? [] : reader.readSection(section, name);
  const errors = [...problems, ...reader.inputs.problems].filter(
    ({ severity }) => severity === 'error',
  );
  if (errors.length > 0 || objects.length === 0) {
    throw new Refusal(
      400,
      errors.length > 0 ? errors.map(describeProblem) : `${name} holds no object`,
    );
  }
  return { section, objects };
}
