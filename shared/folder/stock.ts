import type { Entry, Maker } from '../config/collection.js';
import { isOctaveId } from '../config/former-ids.js';
import { Deletions } from './deletions.js';
import { type Removed, RemovedObjects, type Stored } from './removed.js';
import { inBatches, type Run } from './run.js';
import type { Section } from './section.js';

type Fields = Record<string, unknown>;
type Value = { id: string };

/** With more files than this, reading all objects in pages is cheaper than looking each one up. */
const MOST_LOOKED_UP = 2000;

/** What the store holds of one kind of object before a folder is applied. */
export interface Stock<T extends { id: string }> {
  /** The folder's own objects, by `placeOf`. */
  stored: Map<string, Stored<T>>;
  /** Those whose files went earlier, likewise. */
  removed: Map<string, Removed<T>>;
  /** Who made the other objects of the folder's company, by id. */
  others: Map<string, Maker>;
  deletions: Deletions;
}

/** Some kinds have the same ids in every company. */
export const placeOf = (company: string, id: string): string => `${company} ${id}`;

export async function readStock(
  run: Run,
  section: Section,
  files: Fields[],
): Promise<Stock<Value>> {
  const { core, edit, companies, lease } = run;
  const collection = section.collection(core);
  const stock: Stock<Value> = {
    stored: new Map(),
    removed: new Map(),
    others: new Map(),
    deletions: await Deletions.read(core, collection.kind.name),
  };

  // Where nothing is ever removed, only what the files name matters, and a fleet has three streams
  // for each device. But a run that was cut off may have left a saved id that finds nothing.
  const looksUp = !section.prunes && !run.followsCutOff && files.length <= MOST_LOOKED_UP;

  for (const company of companies) {
    const entries = looksUp
      ? await entriesNamed(run, section, company, files)
      : collection.entries(company);
    for await (const { value, maker, digest } of entries) {
      await lease.renew();
      if (maker === 'folder') {
        stock.stored.set(placeOf(company, value.id), { value, maker, digest, company });
      } else if (company === edit.company) {
        stock.others.set(value.id, maker);
      }
    }
    for (const removed of await new RemovedObjects(core, collection).all(company)) {
      stock.removed.set(placeOf(company, removed.value.id), removed);
    }
  }
  return stock;
}

/** The objects that have the files' names, or their saved ids. */
async function entriesNamed(
  run: Run,
  section: Section,
  company: string,
  files: Fields[],
): Promise<Entry<Value>[]> {
  const collection = section.collection(run.core);
  const savedIds = files.map(({ id }) => id).filter(isOctaveId);
  const holders = await inBatches(run, savedIds, (id) =>
    collection.byAlias('formerId', `${company} ${id}`),
  );

  const ids = new Set([
    ...files.map((fields) => section.idOf(fields, company)),
    ...savedIds,
    ...holders.flatMap((holder) => holder?.id ?? []),
  ]);
  const entries = await inBatches(run, [...ids], (id) => collection.entry(company, id));
  return entries.filter((entry) => entry !== undefined);
}
