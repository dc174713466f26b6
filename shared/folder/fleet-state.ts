import { createHash, type Hash } from 'node:crypto';
import { GLOBAL } from '../access/companies.js';
import type { Entry } from '../config/collection.js';
import type { Core } from '../core.js';
import type { Device } from '../fleet/device.js';
import type { Range } from '../ports/store.js';
import { OBJECTS, VERSIONS } from '../store/rows/config.js';
import { DELETIONS, REMOVED_OBJECTS } from '../store/rows/folder.js';
import { type FleetOutcome, readProgress } from './apply.js';
import { replacedKeyOf } from './device-succession.js';

/**
 * A digest of all in the store that decides what applying the same devices again would do. It
 * leaves out what a fleet changes by running, such as sessions and statuses, which applying
 * ignores. There is none after a run that was cut off, or while the folder spans companies.
 */
export async function fleetState(core: Core, outcome: FleetOutcome): Promise<string | undefined> {
  const { company } = await core.settings.get();
  const { companies, unfinished } = await readProgress(core);
  if (unfinished || companies.some((name) => name !== company)) {
    return undefined;
  }

  const hash = createHash('sha256').update(company);
  for (const range of rangesBesideDevices(core, company)) {
    for await (const { pk, sk, data, expires } of core.store.query(range)) {
      hash.update(JSON.stringify([pk, sk, data, expires]));
    }
  }
  // With no warning, each of the folder's names is that of a device which the folder has made.
  await addDevices(hash, core, company, { ofOtherMakers: outcome.warnings.length > 0 });
  return hash.digest('hex');
}

/** What devices refer to, with its versions, and what has been deleted or removed. */
function rangesBesideDevices({ devices, twins }: Core, company: string): Range[] {
  const referred = [twins.blueprints.kind.name, twins.edgeActions.kind.name];
  return [
    ...referred.flatMap((kind) => [
      { pk: OBJECTS.partitionOf(kind, company) },
      { pk: VERSIONS.allOf(kind, company, '').pk },
    ]),
    DELETIONS.allOf(devices.kind.name, GLOBAL),
    REMOVED_OBJECTS.allOf(devices.kind.name, company),
  ];
}

async function addDevices(
  hash: Hash,
  { store, devices }: Core,
  company: string,
  { ofOtherMakers }: { ofOtherMakers: boolean },
): Promise<void> {
  // Not through the collection, whose extra steps for each row would double the time.
  for await (const row of store.query({ pk: OBJECTS.partitionOf(devices.kind.name, company) })) {
    const { value, maker, digest }: Entry<Device> = JSON.parse(row.data);
    if (maker === 'folder' || ofOtherMakers) {
      hash.update(`${row.sk} ${maker} ${digest} ${value.formerId} ${replacedKeyOf(value)}\n`);
    }
  }
}
