import { normalAddress } from '../base/addresses.js';
import { Refusal } from '../base/refusal.js';
import type { StoresAndPorts } from '../engine/stores-and-ports.js';
import type { Device } from '../fleet/device.js';
import { mqttName, readMqttName } from '../fleet/device.js';
import type { Group } from '../fleet/groups.js';
import { imeiAllowed, imsisOf, isSim, maySend } from '../fleet/sim.js';
import type { Sender } from '../ports/gate.js';
import { derivedPosition, stampAt } from '../store/position.js';
import type { Admitted } from './message.js';
import { DeviceRefusal } from './refusals.js';
import { routesOf } from './routes.js';

/** How stale a device's key or status may be where several processes share the store. */
export const CONFIG_TOLERANCE_MS = 1000;
const MISMATCH_NOTICE_MS = 60_000;

/** Whether a message from this SIM activates it or brings it online. */
const startsSession = ({ status, session }: Device): boolean =>
  maySend(status) && (status !== 'active' || !session?.online);

const sameName = (a: string, b: string): boolean => a.toLowerCase() === b.toLowerCase();

/** Every entry point lets a device in through here. */
export class Admission {
  constructor(private readonly base: StoresAndPorts) {}

  async find(sender: Sender): Promise<Device | undefined> {
    const { cache, devices } = this.base;
    await cache.refresh(CONFIG_TOLERANCE_MS);
    if ('address' in sender) {
      const { address } = sender;
      return cache.conclude('address', address, () =>
        devices.byAlias('ipAddress', normalAddress(address)),
      );
    }
    const device = await devices.withKey(sender.key);
    if (sender.name === undefined || !device) {
      return device;
    }
    return sameName(sender.name, await this.mqttName(device)) ? device : undefined;
  }

  /** What `find` would give, if that is a device and needs no wait. */
  known(sender: Sender): Device | undefined {
    const { cache, devices, settings } = this.base;
    if (!cache.isFresh(CONFIG_TOLERANCE_MS)) {
      return undefined;
    }
    if ('address' in sender) {
      return cache.concluded('address', sender.address);
    }

    const device = devices.knownWithKey(sender.key);
    if (sender.name === undefined || !device) {
      return device;
    }
    const company = settings.known()?.company;
    const isNamed = company !== undefined && sameName(sender.name, mqttName(device, company));
    return isNamed ? device : undefined;
  }

  /** What `admit` gave this very record before, if nothing has changed since. */
  readmit(device: Device | undefined): Admitted | undefined {
    const earlier = device && this.base.cache.concluded<Admitted>('admitted', device.id);
    return earlier?.device === device ? earlier : undefined;
  }

  async mqttName(device: Device): Promise<string> {
    return mqttName(device, (await this.base.settings.get()).company);
  }

  /** The device whose certificate IoT Core has checked. */
  async admitThing(thing: string): Promise<Admitted> {
    const { cache, devices, settings } = this.base;
    await cache.refresh(CONFIG_TOLERANCE_MS);
    const { company, name } = readMqttName(thing, (await settings.get()).company);
    const device = await devices.named(company, name);
    if (!device) {
      throw new Refusal(401, 'no device has this name');
    }
    return this.admit(device);
  }

  async admitSender(sender: Sender): Promise<Admitted> {
    const device = this.known(sender) ?? (await this.find(sender));
    if (device) {
      return this.readmit(device) ?? (await this.admit(device));
    }
    throw new Refusal(
      401,
      'address' in sender
        ? `no device has the ipAddress ${normalAddress(sender.address)}`
        : 'no device has this key',
    );
  }

  /** `seen` holds what a carrier reports of the sender. Without it, the device's record is used. */
  async admit(known: Device, seen?: { imsi?: string; imei?: string }): Promise<Admitted> {
    const imei = seen?.imei ?? known.imei;
    if (maySend(known.status) && !imeiAllowed(known.imeiLock, imei)) {
      await this.postMismatch(known, imei);
      throw new DeviceRefusal(403, `the SIM of ${known.name} is locked to another IMEI`, known);
    }

    const device = isSim(known) && startsSession(known) ? await this.connect(known, imei) : known;
    if (!maySend(device.status)) {
      throw new DeviceRefusal(403, `the device ${device.name} is ${device.status}`, device);
    }

    const describe = async (): Promise<Admitted> => {
      const group = device.group === undefined ? undefined : await this.groupOf(device);
      const imsi = seen?.imsi && imsisOf(device).includes(seen.imsi) ? seen.imsi : device.imsi;
      const routes = routesOf(group?.configuration);
      return { device, groupId: group?.id, routes, readings: group?.readings, imsi, imei };
    };
    // The checks above read only the record, so they hold for as long as it is the cached one.
    const { cache, devices } = this.base;
    const lasts = !seen && device === known && devices.known(device.company, device.id) === device;
    return lasts ? cache.conclude('admitted', device.id, describe) : describe();
  }

  async groupOf({ company, group }: Device): Promise<Group | undefined> {
    const { groups, cache } = this.base;
    const known = await groups.resolve(company, group);
    if (known || group === undefined) {
      return known;
    }
    // A new device is seen at once, and its new group must be too, or its first messages would not
    // be forwarded.
    await cache.refresh();
    return groups.resolve(company, group);
  }

  /** The notice's position follows from the minute, so a flood of mismatches posts one a minute. */
  private async postMismatch(device: Device, imei: string | undefined): Promise<void> {
    const { devices, clock } = this.base;
    const now = clock.now();
    const minute = stampAt(now - (now % MISMATCH_NOTICE_MS));
    const position = derivedPosition(minute, `${imei} ${device.imeiLock}`);
    await devices.post(device, { type: 'imeiMismatch', imei }, position, { by: 'device' });
  }

  /** Makes a SIM active and online. Its stored record may be newer, so that is checked again. */
  private async connect(device: Device, imei: string | undefined): Promise<Device> {
    const { devices, clock } = this.base;
    const session = { online: true, at: clock.now(), imei };
    const edit = (stored: Device): Device =>
      startsSession(stored) ? { ...stored, status: 'active', session } : stored;
    const quiet = device.status === 'active';
    return (await devices.edit(device, { by: 'device' }, edit, quiet)) ?? device;
  }
}
