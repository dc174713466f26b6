import { companyId } from '../config/authorship.js';
import { type Device, declaredDevice, deviceId } from '../fleet/device.js';
import type { DeviceFields } from '../fleet/device-schema.js';
import { maySend } from '../fleet/sim.js';
import { someOf } from './applied.js';
import type { Deletion } from './deletions.js';
import { isOtherDevice, marksOf } from './device-identity.js';
import { forgetRevoked, noteRevoked, revokedAt } from './revoked-keys.js';
import type { Past, Situation, Succession } from './succession.js';

/** The key in a device's file, if the device no longer has it. */
export function replacedKeyOf({ key, declared }: Device): string | undefined {
  return declared?.key === key ? undefined : declared?.key;
}

/** Keeps a file from bringing back a revoked key, a deleted device or a SIM that was stopped. */
export class DeviceSuccession implements Succession<DeviceFields, Device> {
  lookedFurther = false;
  private readonly keysInUse: Set<string | undefined>;
  private readonly keysInFiles: Set<string | undefined>;
  /** Data of an earlier release has no list of revoked keys, but its devices show these. */
  private readonly keysReplaced: Set<string | undefined>;
  /** The devices that may not send and that no file names any more, by their identifiers. */
  private readonly stopped = new Map<string, Device>();

  constructor(private readonly situation: Situation<DeviceFields, Device>) {
    const { files, stored, removed, edit } = situation;
    const earlier = [...removed, ...stored].map(({ value }) => value);
    this.keysInUse = new Set(stored.map(({ value }) => value.key));
    this.keysInFiles = new Set(files.map(({ key }) => key));
    this.keysReplaced = new Set(earlier.map(replacedKeyOf));

    const declared = new Set(files.map(({ name }) => deviceId(edit.company, name)));
    const gone = [...removed, ...stored.filter(({ value }) => !declared.has(value.id))];
    for (const { value } of gone.filter((one) => !maySend(one.value.status))) {
      for (const mark of marksOf(value)) {
        this.stopped.set(mark, value);
      }
    }
  }

  deletionName({ name }: DeviceFields): string {
    return name.toLowerCase();
  }

  /** Editing a tag, or adding a column to a CSV file, must not let a stolen device in again. */
  async staysDeleted(fields: DeviceFields, _digest: string, deletion: Deletion): Promise<boolean> {
    const { declared = {} } = deletion;
    if (fields.key !== undefined) {
      this.lookedFurther ||= fields.key !== declared.key;
      return fields.key === declared.key || this.isRevoked(fields.key);
    }
    return !isOtherDevice(fields, declared);
  }

  continues(fields: DeviceFields, earlier: Device): boolean {
    return !isOtherDevice(fields, earlier, earlier.declared ?? {});
  }

  /** Its twin does not move: it has the one that it left in this company, or else its file's. */
  moved(device: Device, removed: Device | undefined): Device {
    const { company } = this.situation.edit;
    const twinDigest = removed?.declared?.twinDigest;
    return {
      ...device,
      id: deviceId(company, device.name),
      company,
      companyId: companyId(company),
      creationDate: removed?.creationDate ?? device.creationDate,
      declared: device.declared && { ...device.declared, twinDigest },
      unposted: undefined,
    };
  }

  async build(fields: DeviceFields, past: Past<Device>): Promise<Device> {
    const { core, edit } = this.situation;
    const { before, reinstated } = past;
    const device = declaredDevice(fields, edit, before);
    const key = await this.keyFor(fields, device, past);

    if (reinstated && fields.key) {
      await forgetRevoked(core, fields.key);
    }
    if (before) {
      await this.noteReplacedKey(before, key);
    }
    // A key that passes to another device is not revoked, and neither is one that is only left out.
    if (key && before?.key !== key && !this.keysInFiles.has(before?.key)) {
      await noteRevoked(core, before?.key);
    }

    const isNew = !before?.declared && !reinstated;
    return { ...device, key, status: (isNew && this.formerStatus(fields)) || device.status };
  }

  async leaving(device: Device, until: number): Promise<void> {
    await this.noteReplacedKey(device, device.key);
    await this.situation.core.leftovers.clearAt(until, device);
  }

  review(devices: Device[]): void {
    const names = devices.filter(replacedKeyOf).map(({ name }) => name);
    if (names.length > 0) {
      this.situation.warn(
        `the key that the folder gives ${someOf(names)} has been revoked, and stays so: take it ` +
          'out, give a new one, or go back to it with `tidegate apply --reinstate NAME`',
      );
    }
  }

  /** `device` is what the file alone would make of it. */
  private async keyFor(
    fields: DeviceFields,
    device: Device,
    { before, removedAt, reinstated }: Past<Device>,
  ): Promise<string | undefined> {
    if (reinstated && fields.key) {
      return fields.key;
    }

    const held = await this.stillValid(before?.key, removedAt);
    if (device.key === before?.key) {
      return held;
    }
    if (device.key === undefined) {
      // A file takes away only the key that it gave.
      return before?.key === before?.declared?.key ? undefined : held;
    }
    if (await this.isRevoked(device.key)) {
      return this.keysInFiles.has(held) ? undefined : held;
    }
    return device.key;
  }

  /** While a device was removed, another may have had its key and lost it. */
  private async stillValid(
    key: string | undefined,
    removedAt: number | undefined,
  ): Promise<string | undefined> {
    if (key === undefined || removedAt === undefined) {
      return key;
    }
    const revoked = await revokedAt(this.situation.core, key);
    return revoked !== undefined && revoked >= removedAt ? undefined : key;
  }

  private async isRevoked(key: string): Promise<boolean> {
    if (this.keysInUse.has(key)) {
      return false;
    }
    return this.keysReplaced.has(key) || (await revokedAt(this.situation.core, key)) !== undefined;
  }

  /** The record that shows the key as replaced is about to go. */
  private async noteReplacedKey(device: Device, next: string | undefined): Promise<void> {
    const replaced = replacedKeyOf(device);
    if (replaced !== next && !this.keysInUse.has(replaced)) {
      await noteRevoked(this.situation.core, replaced);
    }
  }

  /** A mistyped name makes a new device of the same SIM, which must not switch that SIM on. */
  private formerStatus(fields: DeviceFields): Device['status'] | undefined {
    const former = marksOf(fields)
      .map((mark) => this.stopped.get(mark))
      .find(Boolean);
    if (!former) {
      return undefined;
    }
    const fileDecides = fields.status !== former.declared?.status && former.status !== 'terminated';
    if (fileDecides) {
      return undefined;
    }

    this.situation.warn(
      `device ${fields.name} is ${former.status}, as it was when it was called ${former.name}`,
    );
    return former.status;
  }
}
