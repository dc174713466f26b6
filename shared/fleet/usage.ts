import { DAY_MS } from '../base/durations.js';
import { randomHex } from '../base/ids.js';
import { allFinished, mapPaced } from '../base/pace.js';
import type { Ports } from '../ports/index.js';
import { type Counts, type Row, readAll } from '../ports/store.js';
import { FLEET_USAGE, SUBSCRIBER_USAGE, USAGE_MARKS, USAGE_SLOTS } from '../store/rows/usage.js';
import type { Device } from './device.js';
import { slotOf, UsageSlots } from './usage-slots.js';

export const MEBIBYTE = 1024 * 1024;

const LATE_MS = 2 * 86_400_000;

export interface Traffic {
  up: number;
  down: number;
  upPackets: number;
  downPackets: number;
}

const NO_TRAFFIC: Traffic = { up: 0, down: 0, upPackets: 0, downPackets: 0 };

/** Traffic as Soracom's API spells it. */
export type TrafficStats = Partial<
  Record<`${'upload' | 'download'}${'Byte' | 'Packet'}SizeTotal`, number>
>;

export function trafficIn(stats: TrafficStats): Traffic {
  const count = (value: unknown): number =>
    Number.isSafeInteger(Number(value)) ? Math.max(0, Number(value)) : 0;
  const [up, down] = [count(stats.uploadByteSizeTotal), count(stats.downloadByteSizeTotal)];
  return {
    up,
    down,
    upPackets: count(stats.uploadPacketSizeTotal),
    downPackets: count(stats.downloadPacketSizeTotal),
  };
}

export interface Use extends Partial<Traffic> {
  device: Device;
  imsi: string;
  groupId: string | undefined;
  speedClass: string;
  at: number;
  /** Messages that Tidegate itself took. */
  messages?: number;
}

/** Says that a subscriber's usage on a day has changed since the rules last looked. */
export interface UsageChange {
  company: string;
  deviceId: string;
  imsi: string;
  groupId?: string;
  at: number;
}

export interface FleetDay {
  up: number;
  down: number;
  messages: number;
  /** Subscribers that had traffic. */
  sims: number;
}

/** `2028-02-29`, in UTC. A month is its first seven characters. */
export const dayOf = (at: number): string => new Date(at).toISOString().slice(0, 10);
export const bytesIn = (all: Iterable<{ up: number; down: number }>): number =>
  [...all].reduce((sum, one) => sum + one.up + one.down, 0);

/** Counters are named `<outer> <inner>`. */
function unpack<T extends object>(
  all: [label: string, counts: Counts][],
  empty: T,
  outer: (label: string, name: string) => string,
): Map<string, T> {
  const unpacked = new Map<string, Counts>();
  for (const [label, packed] of all) {
    for (const [name, count] of Object.entries(packed)) {
      const [first = '', inner] = name.split(' ');
      if (!inner || count <= 0) {
        continue;
      }
      const counts = unpacked.get(outer(label, first)) ?? ({ ...empty } as Counts);
      counts[inner] = (counts[inner] ?? 0) + count;
      unpacked.set(outer(label, first), counts);
    }
  }
  return unpacked as Map<string, T>;
}

const countersOf = (row: Row): [string, Counts] => [row.sk, JSON.parse(row.data)];

function pack(outer: string, counts: Record<string, number | undefined>): Counts {
  return Object.fromEntries(
    Object.entries(counts).flatMap(([name, count]) => (count ? [[`${outer} ${name}`, count]] : [])),
  );
}

/** Meters SIMs: one row for each subscriber and day, and sharded rows for each group and month. */
export class Usage {
  private readonly slots: UsageSlots;

  /** `watched` tells whether any rule of a company looks at usage. */
  constructor(
    private readonly ports: Ports,
    private readonly watched: (company: string) => Promise<boolean>,
  ) {
    this.slots = new UsageSlots(ports);
  }

  /** Bytes count for the group that the SIM is in at the time, wherever it goes later. */
  async add({ device, imsi, groupId, speedClass, at, messages, ...traffic }: Use): Promise<void> {
    const { store } = this.ports;
    const { company } = device;
    const day = dayOf(at);
    const fleetKey = FLEET_USAGE.key(company, day.slice(0, 7), groupId ?? '', device.id);
    const toFleet = (counts: Partial<FleetDay>): Promise<Counts> =>
      store.add(fleetKey, pack(day.slice(8), counts));
    const added = { additions: 1, ...pack(speedClass, traffic) };
    const adding = [store.add(SUBSCRIBER_USAGE.key(company, imsi, day), added)];
    if (traffic.up || traffic.down || messages) {
      adding.push(toFleet({ up: traffic.up, down: traffic.down, messages }));
    }
    const [totals = {}] = await allFinished(adding);

    const following: Promise<unknown>[] = [
      this.slots.note({ company, imsi, day, at, added, totals }),
    ];
    if (totals.additions === 1) {
      following.push(toFleet({ sims: 1 }));
    }
    await allFinished(following);
    await this.markForRules({ company, deviceId: device.id, imsi, groupId, at });
  }

  private async markForRules(use: UsageChange): Promise<void> {
    if (!(await this.watched(use.company))) {
      return;
    }

    // Figures for a day long past can still raise this month's total, but must not fire that day's
    // rules.
    const now = this.ports.clock.now();
    const change = { ...use, at: use.at > now - LATE_MS && use.at < now ? use.at : now };
    const { at, deviceId, imsi, groupId = '' } = change;
    await this.ports.store.put({
      ...USAGE_MARKS.key(dayOf(at), deviceId, imsi, groupId),
      data: JSON.stringify(change),
      rev: randomHex(8),
    });
  }

  /** A subscriber's traffic by `<day> <speed class>`, from one day or month to another. */
  async ofSubscriber(
    company: string,
    imsi: string,
    from: string,
    to: string,
  ): Promise<Map<string, Traffic>> {
    const rows = await readAll(this.ports.store, SUBSCRIBER_USAGE.between(company, imsi, from, to));
    return unpack(rows.map(countersOf), NO_TRAFFIC, (day, speedClass) => `${day} ${speedClass}`);
  }

  /** A subscriber's traffic by `<slot's start, in ISO 8601> <speed class>`, between two times. */
  async ofSlots(
    company: string,
    imsi: string,
    from: number,
    to: number,
  ): Promise<Map<string, Traffic>> {
    const { store, clock } = this.ports;
    const earliest = Math.max(from, clock.now() - USAGE_SLOTS.life.ms);
    const latest = Math.min(to, clock.now() + DAY_MS);
    const days: string[] = [];
    for (let at = earliest - (earliest % DAY_MS); at <= latest; at += DAY_MS) {
      days.push(dayOf(at));
    }

    const slotsOfDays = await mapPaced(days, 8, (day) =>
      this.slots.of({ company, imsi, day }, async () => {
        const [row] = await readAll(store, SUBSCRIBER_USAGE.between(company, imsi, day, day));
        return row ? JSON.parse(row.data) : {};
      }),
    );
    const inRange = slotsOfDays
      .flatMap((slots) => [...slots])
      .filter(([slot]) => slot >= slotOf(from) && slot <= to)
      .map(([slot, counts]): [string, Counts] => [new Date(slot).toISOString(), counts]);
    return unpack(inRange, NO_TRAFFIC, (slot, speedClass) => `${slot} ${speedClass}`);
  }

  /** A month's totals by day, for a group or for the whole company. */
  async ofFleet(company: string, month: string, groupId?: string): Promise<Map<string, FleetDay>> {
    const ranges = FLEET_USAGE.ofMonth(company, month, groupId);
    const shards = await allFinished(ranges.map((range) => readAll(this.ports.store, range)));
    const rows = shards
      .flat()
      .filter((row) => groupId === undefined || FLEET_USAGE.groupOf(row) === groupId);
    const empty = { up: 0, down: 0, messages: 0, sims: 0 };
    return unpack(rows.map(countersOf), empty, (_key, day) => `${month}-${day}`);
  }
}
