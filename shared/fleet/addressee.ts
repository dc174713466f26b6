import type { StreamEvent } from '../streams/event.js';
import { type Device, EARLIER_DEVICE, predates } from './device.js';
import type { Devices } from './devices.js';

type Addressee = { device: Device; absence?: undefined } | { device?: undefined; absence: string };

/** The device that an event in one of its streams is meant for, or why there is none. */
export async function addresseeOf(devices: Devices, event: StreamEvent): Promise<Addressee> {
  const device = await devices.owning(event.path);
  if (!device) {
    return { absence: 'there is no such device' };
  }
  return predates(event.position, device) ? { absence: EARLIER_DEVICE } : { device };
}
