import {
  closeSync,
  existsSync,
  fsyncSync,
  openSync,
  readFileSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { own } from '../../base/records.js';
import { Refusal } from '../../base/refusal.js';
import { contentsOf, JournalFault } from './journal-blocks.js';
import { examine } from './lmdb-file.js';

export const TABLES_FILE = 'data.mdb';
export const JOURNAL_FILE = 'journal';
export const FORMAT_1_JOURNAL = 'journal.mdb';
/** Made once the databases exist. It tells a folder that has lost them from a new one. */
const USED_FILE = 'used';

const RESTORE_SERVER =
  'put back a copy of the whole folder; or move the folder away, start again, and run `tidegate import` with your latest export';

function damaged(path: string, fault: string, restore: string): Refusal {
  return new Refusal(409, `${path} ${fault}. Nothing was changed. To restore, ${restore}.`);
}

export function lost(path: string, state: string, restore: string = RESTORE_SERVER): Refusal {
  return damaged(path, `is ${state}, although this folder has been used`, restore);
}

/** Turns a fault that `read` finds in a journal into the refusal to start. */
export function refusingDamage<T>(path: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw error instanceof JournalFault ? damaged(path, error.message, RESTORE_SERVER) : error;
  }
}

/**
 * Refuses an LMDB file that is damaged, and one that is missing or empty although it was made.
 * Says whether a table in it holds rows.
 */
function checkFile(path: string, wasMade: boolean, restore: string): boolean {
  const size = statSync(path, { throwIfNoEntry: false })?.size;
  if (!size) {
    if (wasMade) {
      throw lost(path, size === undefined ? 'missing' : 'empty', restore);
    }
    return false;
  }

  const { fault, holdsRows } = examine(path);
  if (fault) {
    throw damaged(path, fault, restore);
  }
  return holdsRows;
}

/**
 * Call it before anything is opened. A folder of 0.1.0 has no sign of use, but its journal was made
 * after its tables, and its tables got their rows from the journal.
 */
export function checkServerFolder(folder: string): void {
  const has = (name: string): boolean => existsSync(join(folder, name));
  const signs = [USED_FILE, JOURNAL_FILE, FORMAT_1_JOURNAL, `${FORMAT_1_JOURNAL}-lock`];
  const holdsRows = checkFile(join(folder, TABLES_FILE), signs.some(has), RESTORE_SERVER);
  const wasUsed = holdsRows || has(USED_FILE);
  if (has(FORMAT_1_JOURNAL)) {
    checkFile(join(folder, FORMAT_1_JOURNAL), wasUsed, RESTORE_SERVER);
    return;
  }

  const path = join(folder, JOURNAL_FILE);
  const bytes = has(JOURNAL_FILE) ? readFileSync(path) : undefined;
  if (bytes?.length) {
    refusingDamage(path, () => contentsOf(bytes));
  } else if (bytes || wasUsed) {
    throw lost(path, bytes ? 'empty' : `missing, and so is ${FORMAT_1_JOURNAL} of format 1`);
  }
}

export function checkAgentFolder(folder: string): void {
  const restore =
    'move the folder away and start again: the agent then gets its configuration from the server, and the readings that it had not sent are lost';
  checkFile(join(folder, TABLES_FILE), existsSync(join(folder, USED_FILE)), restore);
}

/** Call it once the files have been made. */
export function markUsed(folder: string, files: string[]): void {
  const path = join(folder, USED_FILE);
  if (existsSync(path)) {
    return;
  }

  // After a power cut, the sign must not be there without them.
  for (const name of files) {
    const file = openSync(join(folder, name), 'r+');
    fsyncSync(file);
    closeSync(file);
  }
  try {
    writeFileSync(path, '');
  } catch (error) {
    // A full disk must not stop a start. The next one makes the sign.
    if (own(error, 'code') !== 'ENOSPC') {
      throw error;
    }
  }
}
