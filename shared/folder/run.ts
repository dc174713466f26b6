import { allFinished } from '../base/pace.js';
import type { Edit } from '../config/authorship.js';
import type { Core } from '../core.js';
import type { Applied } from './applied.js';
import type { Lease } from './lease.js';

/** How many objects are written at once. */
const WIDTH = 100;

/** What the sections share while one folder is applied. */
export interface Run {
  core: Core;
  edit: Edit;
  lease: Lease;
  /** Where the folder may have objects: its company, and those that it named before. */
  companies: string[];
  /** Whether the last run did not finish. */
  followsCutOff: boolean;
  /** The names, in lower case, that the operator has asked to reinstate. */
  reinstate: Set<string>;
  /** What the folder's objects refer to, each as a noun and a name. */
  referredTo: Set<string>;
  applied: Applied;
}

export async function inBatches<T, R>(
  { lease }: Run,
  items: T[],
  work: (item: T) => Promise<R>,
): Promise<R[]> {
  const results: R[] = [];
  for (let at = 0; at < items.length; at += WIDTH) {
    await lease.renew();
    results.push(...(await allFinished(items.slice(at, at + WIDTH).map(work))));
  }
  return results;
}
