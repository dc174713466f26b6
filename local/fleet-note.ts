import { existsSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { sha256 } from '../shared/base/ids.js';
import type { FleetOutcome } from '../shared/folder/apply.js';
import type { FleetReading } from '../shared/folder/fleet-reading.js';

export const FLEET_NOTE_FILE = 'applied-devices';

/** What a start learnt by reading and applying `devices/`. Without it a start only takes longer. */
export interface FleetNote {
  reading: FleetReading;
  outcome: FleetOutcome;
  /** The store's `fleetState` afterwards. */
  state: string;
}

/**
 * Tells this program from any other. The version would not, because every commit between two
 * releases has the same one. `codeUrl` is a built file, which names those that it imports by their
 * contents' hashes.
 */
export function programDigest(codeUrl: string): string {
  const require = createRequire(codeUrl);
  const { dependencies } = require('tidegate/package.json');
  // Many packages do not export their package.json.
  const manifests = Object.keys(dependencies).flatMap((name) => {
    const paths = (require.resolve.paths(name) ?? []).map((at) => join(at, name, 'package.json'));
    return paths.find(existsSync) ?? [];
  });

  const digests = [new URL(codeUrl), ...manifests].map((file) => sha256(readFileSync(file)));
  return sha256([process.version, ...digests].join());
}

/** Nothing if there is none, if it is damaged, or if another program wrote it. */
export function readFleetNote(folder: string, program: string): FleetNote | undefined {
  let text: string;
  try {
    text = readFileSync(join(folder, FLEET_NOTE_FILE), 'utf8');
  } catch {
    // The next one is written over it, and a failure to do so is logged.
    return undefined;
  }

  const [check, json = ''] = text.split('\n');
  return check === sha256(program + json) ? JSON.parse(json) : undefined;
}

export function writeFleetNote(folder: string, program: string, note: FleetNote): void {
  const path = join(folder, FLEET_NOTE_FILE);
  const json = JSON.stringify(note);
  writeFileSync(`${path}.new`, `${sha256(program + json)}\n${json}`, { mode: 0o600 });
  renameSync(`${path}.new`, path);
}
