import { isRecord } from '../base/records.js';
import type { DeviceFields } from '../fleet/device-schema.js';
import type { TwinFields } from '../fleet/twin-schema.js';
import { fieldsIn, type Seen } from './seen.js';

type DeviceFile = Partial<DeviceFields>;

/** All that the review of a folder's other objects needs to know of its devices. It is plain JSON. */
export interface FleetFacts {
  /** In lower case, one for each device. */
  names: string[];
  tags: [tag: string, values: string[]][];
  /** Every IMSI and SIM ID. */
  simNumbers: string[];
  /** The groups that have members. */
  groups: [name: string, hasSim: boolean][];
  observations: string[];
}

export const isSim = ({ imsi, simId }: DeviceFile): boolean => Boolean(imsi ?? simId);

/** The names of a blueprint's or a device's observations. */
export function observationsOf({ observations }: Partial<TwinFields>): string[] {
  const byResource: unknown[] = isRecord(observations) ? Object.values(observations) : [];
  return byResource.filter(isRecord).flatMap((named) => Object.keys(named));
}

export function factsOf(objects: Seen[]): FleetFacts {
  const devices = fieldsIn<DeviceFields & TwinFields>(objects, 'devices');
  const tagValues = new Map<string, Set<string>>();
  const simNumbers: (string | undefined)[] = [];
  const groups = new Map<string, boolean>();

  for (const device of devices) {
    const { tags = {}, imsi, simId, subscriptions = [], group } = device;
    for (const [tag, value] of Object.entries(tags)) {
      tagValues.set(tag, (tagValues.get(tag) ?? new Set<string>()).add(value));
    }
    simNumbers.push(imsi, simId, ...subscriptions.map((one) => one.imsi));
    if (group) {
      groups.set(group, groups.get(group) || isSim(device));
    }
  }

  return {
    names: devices.map(({ name = '' }) => name.toLowerCase()),
    tags: [...tagValues].map(([tag, values]) => [tag, [...values]]),
    simNumbers: simNumbers.filter((number) => number !== undefined),
    groups: [...groups],
    observations: [...new Set(devices.flatMap(observationsOf))],
  };
}
