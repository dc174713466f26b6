import { existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { FORMAT_1_JOURNAL, JOURNAL_FILE, lost, refusingDamage } from './folder-check.js';
import { type JournalMark, makeJournalFile } from './journal-file.js';
import { changesIn } from './journal-text.js';
import { openDurable } from './lmdb.js';
import { RecentWrites } from './recent-writes.js';
import type { Tables } from './tables.js';

/** Format 1 kept the same entries in an LMDB file, and removed those that the tables had. */
function writesOfFormat1(path: string): RecentWrites {
  const writes = new RecentWrites();
  const entries = openDurable(path, true);
  try {
    for (const { value } of [...entries.getRange()]) {
      for (const change of refusingDamage(path, () => changesIn(value))) {
        writes.apply(change);
      }
    }
  } finally {
    void entries.close();
  }
  return writes;
}

/**
 * Gives the tables' mark. A new folder, or one of format 1, first gets a journal. The commit of the
 * mark decides, so a start that is cut off anywhere here can be made again.
 */
export function startJournal(folder: string, tables: Tables): JournalMark {
  const path = join(folder, JOURNAL_FILE);
  const former = join(folder, FORMAT_1_JOURNAL);
  const hasFormer = existsSync(former);

  let mark = tables.journalMark();
  if (mark && !existsSync(path)) {
    throw lost(path, 'missing');
  }
  if (!mark && !hasFormer && !tables.isEmpty()) {
    throw lost(former, 'missing');
  }

  // Until the tables have anything from the new journal, an earlier release can still write here.
  if (!mark || (hasFormer && mark.through === 0)) {
    const writes = hasFormer ? writesOfFormat1(former) : new RecentWrites();
    mark = { id: makeJournalFile(path), through: 0 };
    tables.absorbAtOnce(writes, mark.id);
  }
  rmSync(former, { force: true });
  rmSync(`${former}-lock`, { force: true });
  return mark;
}
