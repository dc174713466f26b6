import { createHash } from 'node:crypto';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { sha256 } from '../base/ids.js';
import { own } from '../base/records.js';
import { refuseErrors, reportOf } from './check.js';
import { devices } from './edge-sections.js';
import type { FleetFacts } from './fleet-facts.js';
import { FolderReader, type FolderReport } from './read.js';
import { fieldsIn } from './seen.js';
import { type Problem, readLimited } from './source-file.js';

const PREFIX = `${devices.folder}/`;
const IS_READ = /^[^.].*\.(jsonc?|[ct]sv)$/is;

/** What came of reading `devices/`. It holds for as long as both of its digests do. */
export interface FleetReading {
  /** Of the names in `devices/`, the bytes of its files, and the values of `variables`. */
  sources: string;
  variables: string[];
  /** Of what else in the folder decides how the devices are read. */
  context: string;
  facts: FleetFacts;
  problems: Problem[];
}

export interface FolderWithFleet {
  /** Its plan leaves out the devices that are in `checked`. */
  report: FolderReport;
  /** These two are absent if the folder has no devices. */
  reading?: FleetReading;
  checked?: Record<string, unknown>[];
}

/** As `loadFolder`, and tells what a later start needs in order not to read the devices. */
export function loadWithFleet(root: string): FolderWithFleet {
  const reader = new FolderReader(root, {});
  const report = refuseErrors(reportOf(reader));
  const { listings, digests, hiddenVariables } = reader.inputs.sources;
  const facts = reader.fleet?.facts;
  if (!facts?.names.length) {
    return { report };
  }

  // From the very bytes that were read, because a file may be rewritten at any moment.
  const variables = [...hiddenVariables];
  const listed = listings.get(devices.folder) ?? [];
  const sources = sourcesDigest(listed, (name) => digests.get(PREFIX + name), variables);
  const problems = report.problems.filter(({ file }) => file.startsWith(PREFIX));
  const context = contextDigest(reader, report);

  delete report.plan.sections[devices.folder];
  const checked = fieldsIn<Record<string, unknown>>(reader.seen, devices.folder);
  return { report, checked, reading: { sources, variables, context, facts, problems } };
}

/**
 * As `loadFolder`, but the plan leaves the devices out, and their warnings are those of the earlier
 * reading. Gives nothing if that reading no longer holds.
 */
export function loadAroundFleet(root: string, reading: FleetReading): FolderReport | undefined {
  if (presentSources(root, reading.variables) !== reading.sources) {
    return undefined;
  }

  const reader = new FolderReader(root, {});
  const report = reportOf(reader, reading);
  return contextDigest(reader, report) === reading.context ? refuseErrors(report) : undefined;
}

function presentSources(root: string, variables: string[]): string | undefined {
  const folder = join(root, PREFIX);
  const digestOf = (name: string): string | undefined =>
    IS_READ.test(name) ? sha256(readLimited(folder + name)) : undefined;
  try {
    return sourcesDigest(readdirSync(folder).sort(), digestOf, variables);
  } catch {
    // Reading the folder in full will say what is wrong.
    return undefined;
  }
}

function sourcesDigest(
  listed: string[],
  digestOf: (name: string) => string | undefined,
  variables: string[],
): string {
  const hash = createHash('sha256');
  for (const name of listed) {
    hash.update(`${name}\0${digestOf(name)}\0`);
  }
  hash.update(JSON.stringify(variables.map((name) => own(process.env, name))));
  return hash.digest('hex');
}

function contextDigest({ seen, fleet }: FolderReader, { plan, settings }: FolderReport): string {
  const groups = seen
    .filter(({ section }) => section.folder === 'groups')
    .map(({ section, valid }) => section.knownAs?.(valid));
  const twinParts = seen
    .filter(({ section }) => section.neededToApply)
    .map(({ section, planned }) => [section.folder, planned]);
  // A folder beside `devices/`, with nearly its name, keeps devices from being removed.
  const strays = plan.unread?.[devices.folder]?.filter((reason) => !reason.startsWith(PREFIX));

  return sha256(JSON.stringify([settings, groups, twinParts, strays ?? [], fleet?.respeltTags]));
}
