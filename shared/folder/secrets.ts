import { isRecord } from '../base/records.js';
import { fingerprintOf } from '../config/referenced-secrets.js';
import { MASK, mapTexts } from '../config/secret-fields.js';
import { SETTINGS_SECRETS } from '../config/settings-schema.js';
import type { FieldPath, Finding } from '../config/validation.js';
import { type Plan, SECTIONS } from './sections.js';

export type SecretReference = { from: 'env' | 'secret'; name: string };

type Replace = (reference: SecretReference, path: FieldPath) => unknown;

/**
 * Replaces the references at the paths that `where` matches. Elsewhere `{"env": "prod"}` is
 * ordinary data.
 */
export function replaceSecrets(
  value: unknown,
  where: RegExp | undefined,
  replace: Replace,
  path: FieldPath = [],
): unknown {
  if (where && Array.isArray(value)) {
    return value.map((item, at) => replaceSecrets(item, where, replace, [...path, at]));
  }
  if (!where || !isRecord(value)) {
    return value;
  }

  const entries = Object.entries(value);
  const [from, name] = entries[0] ?? [];
  if (
    entries.length === 1 &&
    (from === 'env' || from === 'secret') &&
    typeof name === 'string' &&
    where.test(path.join('.'))
  ) {
    return replace({ from, name }, path);
  }

  for (const entry of entries) {
    const [key, member] = entry;
    if (typeof member === 'object') {
      entry[1] = replaceSecrets(member, where, replace, [...path, key]);
    }
  }
  return Object.fromEntries(entries);
}

/**
 * What is checked in place of a secret that is not at hand. It is unique to the name, and of the
 * form that its field wants.
 */
export function standIn({ from, name }: SecretReference, path: FieldPath): string {
  const text = `${from}-${Buffer.from(name).toString('hex')}`;
  const field = String(path.at(-1));
  if (field === 'headers') {
    return '{}';
  }
  return /^(url|resourceUrl|smtp)$/.test(field)
    ? `${field === 'smtp' ? field : 'https'}://secret.invalid/${text}`
    : text;
}

/** False for settings, which no route shows, and for device keys, which are hashed. */
export function mayBeShown(where: RegExp | undefined): boolean {
  return SECTIONS.some(({ folder, secrets }) => secrets === where && folder !== 'devices');
}

/** A file that was saved from the API has masks where its secrets were. */
export function masksIn(object: unknown): Finding[] {
  const findings: Finding[] = [];
  mapTexts(object, (text, path) => {
    if (text === MASK) {
      const message = "this is the API's mask, and would be used as it stands: give the real value";
      findings.push({ severity: 'warning', path, message });
    }
  });
  return findings;
}

export function replacePlanSecrets(plan: Plan, replace: Replace): Plan {
  const referenced = new Set(plan.referenced);
  const noting: Replace = (reference, path) => {
    const value = replace(reference, path);
    if (typeof value === 'string') {
      referenced.add(fingerprintOf(value));
    }
    return value;
  };

  const sections = Object.entries(plan.sections).map(([folder, objects]) => {
    const where = SECTIONS.find((section) => section.folder === folder)?.secrets;
    const replacing = mayBeShown(where) ? noting : replace;
    return [folder, objects.map((object) => replaceSecrets(object, where, replacing))];
  });
  return {
    ...plan,
    referenced: [...referenced],
    settings: replaceSecrets(plan.settings, SETTINGS_SECRETS, replace),
    sections: Object.fromEntries(sections),
  };
}

/** The Secrets Manager secrets that a plan names. */
export function secretsNamedBy(plan: Plan): string[] {
  const names = new Set<string>();
  replacePlanSecrets(plan, ({ name }) => names.add(name));
  return [...names];
}
