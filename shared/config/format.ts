import { Refusal } from '../base/refusal.js';
import type { Store } from '../ports/store.js';
import { FORMAT } from '../store/rows/host.js';

/** Of the rows, and so of an export and of the table on AWS. */
export const FORMAT_VERSION = 1;
/** Of one machine's data folder. It has the same rows, and a journal that format 1 did not have. */
export const FOLDER_FORMAT_VERSION = 2;

/**
 * Refuses a store that a later release wrote, and marks any other with `version`. True if the mark
 * is new.
 */
export async function checkFormat(
  store: Store,
  version: number = FORMAT_VERSION,
): Promise<boolean> {
  const found = Number((await store.get(FORMAT.key))?.data ?? 0);
  if (found < version) {
    await store.put({ ...FORMAT.key, data: String(version) });
    return true;
  }
  if (found !== version) {
    throw new Refusal(
      409,
      `the data has format version ${found} and this release reads ${version}: upgrade Tidegate`,
    );
  }
  return false;
}
