import { statSync } from 'node:fs';
import { Refusal } from '../base/refusal.js';
import type { FleetFacts } from './fleet-facts.js';
import type { ReadOptions } from './inputs.js';
import { FolderReader, type FolderReport } from './read.js';
import { readScenarios, TESTS_FOLDER } from './scenarios.js';
import { describeProblem, type Problem } from './source-file.js';

/**
 * Reads a configuration folder and finds every mistake in it. The plan is fit to apply only if none
 * is an error.
 */
export function checkFolder(root: string, options: ReadOptions = {}): FolderReport {
  return reportOf(new FolderReader(root, options));
}

/** As `checkFolder`, but refuses a folder that has errors. */
export function loadFolder(root: string, options: ReadOptions = {}): FolderReport {
  return refuseErrors(checkFolder(root, options));
}

/** With `fleet`, which is what an earlier reading found, `devices/` is not read. */
export function reportOf(
  reader: FolderReader,
  fleet?: { facts: FleetFacts; problems: Problem[] },
): FolderReport {
  const { root } = reader;
  if (!statSync(root, { throwIfNoEntry: false })?.isDirectory()) {
    throw new Refusal(404, `${root} is not a folder; \`tidegate init ${root}\` makes one`);
  }

  const content = reader.read(fleet?.facts);
  const problems = [reader.inputs.problems, fleet?.problems ?? [], readScenarios(root).problems]
    .flat()
    .sort((a, b) => a.file.localeCompare(b.file) || a.line - b.line || a.column - b.column);
  const plan = { ...content.plan, referenced: [...reader.inputs.referenced] };
  return { ...content, plan, problems };
}

export function refuseErrors(report: FolderReport): FolderReport {
  // A mistake in a test must not keep a server from starting.
  const errors = report.problems.filter(
    ({ severity, file }) => severity === 'error' && !file.startsWith(`${TESTS_FOLDER}/`),
  );
  if (errors.length > 0) {
    throw new Refusal(400, errors.map(describeProblem));
  }
  return report;
}
