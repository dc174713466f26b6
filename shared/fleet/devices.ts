import { SYSTEM_IDENTITY, sha256 } from '../base/ids.js';
import type { Soon } from '../base/pace.js';
import { Refusal } from '../base/refusal.js';
import { remembered } from '../base/remembered.js';
import { type Change, type ChangeOptions, Collection } from '../config/collection.js';
import type { Position } from '../store/position.js';
import { companyOf, devicePath, deviceStreamOf } from '../streams/paths.js';
import type { Streams } from '../streams/streams.js';
import type { Job } from '../timers/timers.js';
import {
  type Cause,
  DEVICE_STREAMS,
  type Device,
  deviceAliases,
  deviceId,
  devicePlaces,
  LOOSE_IDENTIFIERS,
} from './device.js';
import { reportLoss, withoutIdentifier } from './identifier-claims.js';
import { changesAccess } from './passes.js';
import { type Errand, type RevocationParts, Revocations } from './revocations.js';
import { mayBecome, maySend, noticesOfChange, offline, simIdOf } from './sim.js';
import { SIM_STREAM, type Status } from './sim-states.js';

/** After this long a change's notices have been posted, unless its process was cut off. */
const POST_CHECK_MS = 5 * 60_000;
const EXPIRY_STATUS: Record<string, Status> = {
  deactivate: 'inactive',
  suspend: 'suspended',
  terminate: 'terminated',
};

interface Parts extends RevocationParts {
  streams: Streams;
}

type DeviceRef = { company: string; id: string };

const ownerOf = remembered((path): { company: string; id?: string } => {
  const [company, name] = [companyOf(path), deviceStreamOf(path)?.device];
  return { company, id: name && deviceId(company, name) };
});

/**
 * The registry. Every change to a SIM, whoever makes it, becomes an event in the device's `:sim`
 * stream.
 */
export class Devices extends Collection<Device> {
  readonly revocations: Revocations;
  private readonly posting: Job<DeviceRef>;
  private readonly expiring: Job<DeviceRef>;

  constructor(private readonly parts: Parts) {
    const sharedAliases = [...LOOSE_IDENTIFIERS];
    super({ name: 'device', aliases: deviceAliases, sharedAliases, placesOf: devicePlaces }, parts);
    this.revocations = new Revocations(parts);
    this.posting = parts.timers.define('post', async ({ company, id }) => {
      // Changing nothing still posts the notices that the device's row holds.
      await this.change(company, id, () => undefined);
    });
    this.expiring = parts.timers.define('expire', (ref, { due }) => this.expire(ref, due));
  }

  named(company: string, name: string): Promise<Device | undefined> {
    return this.get(company, deviceId(company, name));
  }

  withKey(key: string): Promise<Device | undefined> {
    return this.parts.cache.conclude('key', key, () => this.byAlias('key', sha256(key)));
  }

  knownWithKey(key: string): Device | undefined {
    return this.parts.cache.concluded('key', key);
  }

  /** Those of the device whose stream a path is. */
  tagsOf(path: string): Soon<Device['tags']> {
    const { company, id } = ownerOf(path);
    if (id === undefined) {
      return undefined;
    }
    const known = this.known(company, id);
    return known ? known.tags : this.get(company, id).then((device) => device?.tags);
  }

  /** The device whose stream a path is. */
  owning(path: string): Promise<Device | undefined> {
    const { company, id } = ownerOf(path);
    return id === undefined ? Promise.resolve(undefined) : this.get(company, id);
  }

  /** A new device, with its streams. */
  async add(value: Device, maker: 'api' | 'system'): Promise<Device> {
    await this.change(value.company, value.id, (entry) => {
      if (entry) {
        throw new Refusal(409, `a device called ${value.name} exists already`);
      }
      return { value, maker };
    });
    for (const stream of DEVICE_STREAMS) {
      await this.parts.streams.ensure(devicePath(value.company, value.name, stream));
    }
    return value;
  }

  /** `edit` returns its argument to change nothing. Resolves to nothing if the device is gone. */
  edit(
    { company, id }: DeviceRef,
    cause: Cause,
    edit: (device: Device) => Device,
    quiet?: boolean,
  ): Promise<Device | undefined> {
    const change: Change<Device> = (entry) => {
      const value = entry && edit(entry.value);
      return entry && value && value !== entry.value
        ? { ...entry, value: { ...value, lastEditDate: this.parts.clock.now() } }
        : undefined;
    };
    return this.change(company, id, change, { cause, quiet });
  }

  /**
   * With no transactions, a change and its notices go into one row, from which the notices are then
   * posted.
   */
  override async change(
    company: string,
    id: string,
    change: Change<Device>,
    options: ChangeOptions & { cause?: Cause } = {},
  ): Promise<Device | undefined> {
    const { clock, writer } = this.parts;
    const { cause = { by: 'folder' } } = options;
    let errand: Errand | undefined;
    const noting: Change<Device> = async (entry) => {
      const next = await change(entry);
      if (!next) {
        return undefined;
      }

      const prepared = await this.prepare(entry?.value, next.value);
      const { device: named } = prepared;
      errand = prepared.errand;
      const value = maySend(named.status) ? named : offline(named, clock.now());
      const notices = entry ? noticesOfChange(entry.value, value) : [];
      if (
        notices.length === 0 &&
        (!value.expiryTime || value.expiryTime === entry?.value.expiryTime)
      ) {
        return { ...next, value };
      }

      await this.posting.at(clock.now() + POST_CHECK_MS, id, { company, id });
      const fresh = notices.map((notice) => ({ notice, cause, position: writer.sequencer.next() }));
      return {
        ...next,
        value: { ...value, unposted: [...(entry?.value.unposted ?? []), ...fresh] },
      };
    };
    const device = await super.change(company, id, noting, options);
    if (errand) {
      await this.revocations.announce(errand);
    }
    return device?.unposted ? this.flush(device) : device;
  }

  /**
   * Ends its connections and switches its certificates off. Its twin and shadows stay until another
   * device takes its name, so a record that is put back with its `creationDate` has them again.
   */
  override async remove(company: string, id: string): Promise<void> {
    const device = (await this.entry(company, id))?.value;
    if (!device) {
      return;
    }
    await this.revocations.expect(device);
    await this.revocations.noteRemoval(device);
    await super.remove(company, id);
    await this.revocations.announce(device);
  }

  /** Removes a device for good. Its streams and their events stay. */
  async erase(device: Device): Promise<void> {
    await this.remove(device.company, device.id);
    await this.revocations.erase(device);
  }

  /** Posting at the same position again adds nothing. */
  async post(
    device: Device,
    notice: object,
    position: Position,
    { by, event, reaction, lineage }: Cause,
  ): Promise<void> {
    const stream = await this.parts.streams.ensure(
      devicePath(device.company, device.name, SIM_STREAM),
    );
    const elems = JSON.stringify({ imsi: device.imsi, simId: simIdOf(device), ...notice, by });
    const provenance = {
      creatorId: SYSTEM_IDENTITY,
      origin: { via: 'system', cause: event, reaction },
      lineage,
    } as const;
    await this.parts.writer.appendOnce(stream, { elems }, provenance, position, true);
  }

  /** The record to store, and the errand to announce if it changes who may connect. */
  private async prepare(
    before: Device | undefined,
    after: Device,
  ): Promise<{ device: Device; errand?: Errand }> {
    const { namedFrom, used } = before
      ? { namedFrom: before.namedFrom, used: false }
      : await this.revocations.makeWayFor(after);
    const device = namedFrom === after.namedFrom ? after : { ...after, namedFrom };
    if (!(before ? changesAccess(before, after) : used)) {
      return { device };
    }

    const { company, id, name } = device;
    const disconnect = before?.key !== undefined && before.key !== after.key;
    await this.revocations.expect(device);
    return { device, errand: { company, id, name, disconnect } };
  }

  private async flush(device: Device): Promise<Device | undefined> {
    const { company, id, expiryTime, unposted = [] } = device;
    for (const { notice, position, cause } of unposted) {
      await this.post(device, notice, position, cause);
    }
    if (expiryTime) {
      await this.expiring.at(expiryTime, id, { company, id });
    }
    const clear: Change<Device> = (entry) => {
      const same =
        entry &&
        entry.value.expiryTime === expiryTime &&
        entry.value.unposted?.at(-1)?.position === unposted.at(-1)?.position;
      return same ? { ...entry, value: { ...entry.value, unposted: undefined } } : undefined;
    };
    return super.change(company, id, clear, { quiet: true });
  }

  protected override async giveUp(device: Device, field: string, alias: string): Promise<void> {
    await this.edit(device, { by: 'folder' }, (one) => withoutIdentifier(one, field, alias));
    await reportLoss(this.parts, device, field);
  }

  private async expire(ref: DeviceRef, due: number): Promise<void> {
    await this.edit(ref, { by: 'expiry' }, (device) => {
      if (device.expiryTime !== due) {
        return device;
      }
      const { expiryAction = 'doNothing', terminationEnabled } = device;
      const wanted =
        expiryAction === 'terminate' && !terminationEnabled
          ? 'suspended'
          : EXPIRY_STATUS[expiryAction];
      const status = wanted && mayBecome(device.status, wanted) ? wanted : device.status;
      const expired = {
        ...device,
        status,
        expiredAt: due,
        expiryTime: undefined,
        expiryAction: undefined,
      };
      return expiryAction === 'deleteSession' ? offline(expired, due) : expired;
    });
  }
}
