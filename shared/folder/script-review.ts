import { quote } from '../base/refusal.js';
import { type Mentions, mentions, ScriptSyntaxError } from '../sandbox/script.js';
import { normalPath, outsideCompany } from '../streams/paths.js';

const ABSENT = 'eval require module exports process setTimeout setInterval fetch'.split(' ');

/** Where a script's keys are streams: its company, and which streams exist. */
interface Writes {
  company: string;
  exists(path: string): boolean;
}

/** What would fail when the script runs, as far as its text shows. */
export function reviewScript(source: string, writes?: Writes): string[] {
  let found: Mentions;
  try {
    found = mentions(source);
  } catch (error) {
    if (error instanceof ScriptSyntaxError) {
      return [error.reason];
    }
    throw error;
  }

  const warnings = ABSENT.filter((name) => found.names.has(name)).map(
    (name) => `${name} is not available to scripts`,
  );
  if (found.usedEntry) {
    warnings.push(
      `${found.usedEntry} is the last function, so it gets the event, but another function calls it: if it is a helper, move it up`,
    );
  }
  return writes ? [...warnings, ...reviewKeys(found.keys, writes)] : warnings;
}

function reviewKeys(keys: Set<string>, { company, exists }: Writes): string[] {
  const warnings: string[] = [];
  for (const key of keys) {
    if (!/^\/[^/]+\/./.test(key) || key.length > 128) {
      continue;
    }
    const path = normalPath(key);
    const missing = `writes to ${quote(path)}, which no file creates: add it to streams/, or the action is disabled on its first event`;
    if (!exists(path)) {
      warnings.push(outsideCompany(path, company) ?? missing);
    }
  }
  return warnings;
}
