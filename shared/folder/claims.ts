import { Refusal } from '../base/refusal.js';
import { type Alias, Aliases } from '../config/aliases.js';
import type { Collection } from '../config/collection.js';
import type { Core } from '../core.js';

const textOf = ([field, alias]: Alias): string => `${field} ${alias}`;

function uniqueAliases<T extends { id: string }>({ kind }: Collection<T>, value: T): Alias[] {
  return (kind.aliases?.(value) ?? []).filter(([field]) => !kind.sharedAliases?.includes(field));
}

/**
 * Which of the folder's objects will have each key, IMSI or webhook once it is applied. The store
 * cannot tell meanwhile: objects are written side by side, and may swap what they have.
 */
export class Claims<T extends { id: string }> {
  private readonly holders = new Map<string, { id: string; label: string }>();

  constructor(private readonly collection: Collection<T>) {}

  /** Notes what a stored object keeps when it becomes `next`. */
  keep(value: T, next: T, label: string): void {
    const held = uniqueAliases(this.collection, value).map(textOf);
    const kept = next === value ? held : uniqueAliases(this.collection, next).map(textOf);
    const holder = { id: value.id, label };
    for (const alias of held.filter((one) => kept.includes(one))) {
      this.holders.set(alias, holder);
    }
  }

  /** Refuses if another object has anything that `value` gains. */
  take(value: T, stored: T | undefined, label: string): void {
    const held = new Set(stored ? uniqueAliases(this.collection, stored).map(textOf) : []);
    const gained = uniqueAliases(this.collection, value).filter((one) => !held.has(textOf(one)));

    for (const alias of gained) {
      const [field] = alias;
      const holder = this.holders.get(textOf(alias));
      if (holder && holder.id !== value.id) {
        throw new Refusal(409, `${field}: ${holder.label} already has this ${field}`);
      }
    }
    for (const alias of gained) {
      this.holders.set(textOf(alias), { id: value.id, label });
    }
  }
}

/**
 * If applying is cut off while a key passes between two objects, and the earlier folder is then
 * applied again, the key's first holder is unchanged but no longer found by it. This mends that.
 */
export async function mendAliases<T extends { id: string }>(
  core: Core,
  collection: Collection<T>,
  company: string,
  value: T,
): Promise<void> {
  for (const [field, alias] of uniqueAliases(collection, value)) {
    if (await collection.byAlias(field, alias)) {
      continue;
    }
    await new Aliases(collection.kind.name, core).claim([field, alias], { company, id: value.id });
    await core.cache.announce();
  }
}
