import { quote } from '../base/refusal.js';
import type { SettingsFile } from '../config/settings-schema.js';
import { reviewDeadEnds } from './dead-ends.js';
import type { FleetFacts } from './fleet-facts.js';
import type { DeclaredFleet } from './fleet-review.js';
import { namedIdOf, reviewSavedIds } from './saved-ids.js';
import { reviewScript } from './script-review.js';
import { checkScriptSizes } from './script-sizes.js';
import type { Report, Seen } from './seen.js';

export type { Report, Seen };

interface Holder {
  label: string;
  /** The object's id, if its file gives one of several versions. */
  versionOf?: string;
}

/**
 * Finds the mistakes that show only when a folder's objects are compared. `facts` stand for the
 * devices, if those are not among the objects.
 */
export function crossCheck(
  objects: Seen[],
  company: string,
  settings: SettingsFile,
  facts?: FleetFacts,
): DeclaredFleet {
  checkScriptSizes(objects);
  const fleet = reviewDeadEnds(objects, company, settings, facts);
  reviewClashes(objects, company);
  reviewSavedIds(objects);

  const rules = objects.filter(({ section }) => section.folder !== 'devices');
  const streams = new Set(
    rules.flatMap(({ section, whole, valid }) => [
      String(valid.path),
      ...((whole && section.streams?.(whole, company)) ?? []),
    ]),
  );
  const exists = (path: string): boolean => streams.has(path) || fleet.hasStream(company, path);

  const known = new Set(rules.flatMap(({ section, valid }) => section.knownAs?.(valid) ?? []));
  const counts = new Map<string, number>();
  for (const { section, whole, valid, report } of objects) {
    for (const field of ['js', 'routingScript']) {
      const script = valid[field];
      const writes = field === 'js' && !section.atEdge ? { company, exists } : undefined;
      const warnings = script && typeof script === 'string' ? reviewScript(script, writes) : [];
      for (const message of warnings) {
        report({ severity: 'warning', path: [field], message });
      }
    }
    for (const [path, wanted] of (whole && section.refersTo?.(whole)) ?? []) {
      const [noun, ...name] = wanted.split(' ');
      if (!known.has(wanted)) {
        report({
          severity: 'warning',
          path,
          message: `no file defines the ${noun} ${quote(name.join(' '))}`,
        });
      }
    }
    const quota = whole && section.quota?.(whole, settings);
    if (!quota) {
      continue;
    }
    counts.set(quota.of, (counts.get(quota.of) ?? 0) + 1);
    if ((counts.get(quota.of) ?? 0) > quota.limit) {
      report({
        severity: 'error',
        path: [],
        message: `the ${quota.of} has ${quota.limit} ${section.noun}s already; ${quota.setting} raises the limit`,
      });
    }
  }
  return fleet;
}

/** No two objects of a kind may share a name, an id or an identifier. */
function reviewClashes(objects: Seen[], company: string): void {
  /** By a noun and a field, and then by the field's value. */
  const holders = new Map<string, Map<string, Holder>>();
  for (const { section, whole, valid, label, report } of objects) {
    const isDevice = section.folder === 'devices';
    // An id can come from other fields than the name, and then they clash on their own.
    const id = whole && !isDevice ? namedIdOf(section, whole, company) : undefined;
    const versionOf = section.givesVersions && valid.version !== undefined ? id : undefined;
    const claimant = { label, versionOf };

    const clashes = (field: string, value: unknown): boolean => {
      if (value === undefined) {
        return false;
      }
      const spelling = isDevice ? String(value).toLowerCase() : String(value);
      const space = `${section.noun} ${field}`;
      const byValue = holders.get(space) ?? new Map<string, Holder>();
      const holder = byValue.get(spelling);
      if (!holder) {
        holders.set(space, byValue.set(spelling, claimant));
        return false;
      }

      const isOtherVersion = versionOf && holder.versionOf === versionOf && field !== 'version';
      if (!isOtherVersion) {
        const same = field === 'version' ? 'id and version' : field;
        const message = `${holder.label} has the same ${same}; each ${section.noun} needs its own`;
        report({ severity: 'error', path: [field], message });
      }
      return !isOtherVersion;
    };

    // One clash is enough for an object.
    const unique = [section.nameField, ...(section.unique ?? [])];
    if (!unique.some((field) => clashes(field, valid[field])) && !clashes('id', id)) {
      clashes('version', versionOf && `${versionOf} ${valid.version}`);
    }
  }
}
