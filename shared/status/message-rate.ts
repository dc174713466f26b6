import type { Rights } from '../access/rights.js';
import { MINUTE_MS } from '../base/durations.js';
import { LIMITS } from '../base/limits.js';
import { mapPaced } from '../base/pace.js';
import type { Core } from '../core.js';
import type { Device } from '../fleet/device.js';
import { stampAt, timeOf } from '../store/position.js';
import { EVENTS } from '../store/rows/events.js';
import { devicePath, streamId } from '../streams/paths.js';

const MINUTES = 60;

/** Events in devices' `:default` streams, by their arrival. */
export interface MessageRate {
  /** The end of the last minute, which is the time of the request. */
  to: number;
  /** For each of the last 60 minutes, oldest first. */
  counts: number[];
  /** How many devices were counted. */
  devices: number;
  /** There are more devices, of which those counted are a sample. */
  sampled: boolean;
  /** How many of the oldest minutes are too low, because a busy device was not counted to the end. */
  short: number;
}

async function arrivalsOf({ store }: Core, device: Device, from: number): Promise<number[]> {
  const id = streamId(devicePath(device.company, device.name, ':default'));
  const range = { pk: EVENTS.partitionOf(id), from: stampAt(from), reverse: true };
  const keys = await store.keys(range, LIMITS.rateEvents);
  return keys.filter((key) => key >= (device.namedFrom ?? '')).map(timeOf);
}

/**
 * It is counted from the streams, so that no message pays a write for it. Devices are stored in
 * the order of a hash of their names, which makes the first of them a fair sample.
 */
export async function messageRateOf(core: Core, rights: Rights): Promise<MessageRate> {
  const sample: Device[] = [];
  let sampled = false;
  for await (const { value: device } of core.devices.entries(rights.company)) {
    if (!(await rights.may('eventRead', devicePath(device.company, device.name, ':default')))) {
      continue;
    }
    sampled = sample.length === LIMITS.rateDevices;
    if (sampled) {
      break;
    }
    sample.push(device);
  }

  const to = core.clock.now();
  const from = to - MINUTES * MINUTE_MS;
  const minuteOf = (at: number): number =>
    Math.min(MINUTES - 1, Math.floor((at - from) / MINUTE_MS));

  const counts = new Array<number>(MINUTES).fill(0);
  let short = 0;
  await mapPaced(sample, 25, async (device) => {
    const minutes = (await arrivalsOf(core, device, from)).map(minuteOf);
    for (const minute of minutes) {
      counts[minute] = (counts[minute] ?? 0) + 1;
    }
    if (minutes.length === LIMITS.rateEvents) {
      short = Math.max(short, (minutes.at(-1) ?? 0) + 1);
    }
  });
  return { to, counts, devices: sample.length, sampled, short };
}
