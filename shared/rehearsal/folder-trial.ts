import { own } from '../base/records.js';
import { messageOf } from '../base/refusal.js';
import type { CorePorts } from '../core.js';
import type { TwinFields } from '../fleet/twin-schema.js';
import { missingPins } from '../folder/given-versions.js';
import { FolderReader } from '../folder/read.js';
import { labelOf, nameOf } from '../folder/section.js';
import type { Plan } from '../folder/sections.js';
import type { Seen } from '../folder/seen.js';
import type { Problem } from '../folder/source-file.js';
import { applyToNothing } from './dry-run.js';

/** What the API makes can be named only by its id. */
const BY_ID = /^(blueprint b|edge-action l)[0-9a-f]{24}$/;

/**
 * Applies a folder that has no errors to an empty store in memory, and gives what a server would
 * refuse. So `check` needs no second copy of the rules that applying enforces.
 */
export async function tryFolder(
  root: string,
  sandboxWorker: CorePorts['sandboxWorker'],
): Promise<Problem[]> {
  const reader = new FolderReader(root, { standIns: true });
  const { plan } = reader.read();
  const alreadyKnown = reader.inputs.problems.length;
  const uncertain = dependingOnServer(reader.seen);

  const pinned = reader.seen.filter(({ section }) => section.givesVersions);
  for (const object of uncertain) {
    for (const [path, message] of missingPins(object, pinned)) {
      object.report({ severity: 'error', path, message });
    }
  }
  if (reader.inputs.problems.length > alreadyKnown) {
    return reader.inputs.problems.slice(alreadyKnown);
  }

  for (const tried of [plan, without(plan, uncertain)]) {
    const refusal = await applyToNothing(tried, sandboxWorker).then(() => undefined, messageOf);
    if (refusal === undefined) {
      break;
    }

    const culprit = reader.seen.find((one) => refusal.startsWith(prefixOf(one)));
    if (!culprit) {
      return [{ severity: 'error', file: root, line: 1, column: 1, message: refusal }];
    }

    const reason = refusal.slice(prefixOf(culprit).length);
    if (!uncertain.has(culprit)) {
      culprit.report({ severity: 'error', path: [], message: reason });
      break;
    }
    const message = `${reason}; only a server that has it already accepts this folder`;
    culprit.report({ severity: 'warning', path: [], message });
  }
  return reader.inputs.problems.slice(alreadyKnown);
}

const prefixOf = ({ section, valid }: Seen): string => `${labelOf(section, valid)}: `;

/** The objects that name something which only a running server can have, or name such an object. */
function dependingOnServer(objects: Seen[]): Set<Seen> {
  const declared = new Set(objects.flatMap(({ section, valid }) => section.knownAs?.(valid) ?? []));
  const uncertainNames = new Set<string>();
  const isUncertain = ([, name]: [unknown, string]): boolean =>
    uncertainNames.has(name) || (BY_ID.test(name) && !declared.has(name));

  // An object comes after those that it needs.
  const found = new Set<Seen>();
  for (const object of objects) {
    const { section, valid } = object;
    if (pinsVersion(valid) || section.refersTo?.(valid).some(isUncertain)) {
      found.add(object);
      for (const name of section.knownAs?.(valid) ?? []) {
        uncertainNames.add(name);
      }
    }
  }
  return found;
}

function pinsVersion({ blueprintId, localActions = {} }: TwinFields): boolean {
  return [blueprintId, ...Object.values(localActions)].some((one) => one?.version !== undefined);
}

function without(plan: Plan, objects: Set<Seen>): Plan {
  const sections = { ...plan.sections };
  for (const section of new Set([...objects].map((one) => one.section))) {
    const ofSection = [...objects].filter((one) => one.section === section);
    const names = new Set(ofSection.map(({ valid }) => nameOf(section, valid)));
    sections[section.folder] = (sections[section.folder] ?? []).filter(
      (object) => !names.has(String(own(object, section.nameField))),
    );
  }
  return { ...plan, sections };
}
