import { DAY_MS } from '../base/durations.js';
import { mapPaced } from '../base/pace.js';
import type { Core } from '../core.js';
import type { Device } from '../fleet/device.js';
import { imsisOf } from '../fleet/sim.js';
import type { Use } from '../fleet/usage.js';
import { dayOf } from '../fleet/usage.js';
import { timeOf } from '../store/position.js';
import type { StreamEvent } from '../streams/event.js';
import type { Stream } from '../streams/streams.js';

const MAX_EVENTS = 20_000;
const MAX_LENGTH = 48 * 1024 * 1024;

export type Happening = { at: number; event: StreamEvent } | { at: number; use: Use };

export interface History {
  /** Oldest first. */
  happenings: Happening[];
  /** From when it is whole. */
  from: number;
  /** Why that is later than was asked for. */
  limits: string[];
}

/** The stored events of some streams. If there are too many, it keeps the newest. */
export async function eventsSince(
  { timeline, keeping, clock }: Core,
  streams: Stream[],
  since: number,
  wanted: (event: StreamEvent) => boolean,
): Promise<History> {
  const history: History = { happenings: [], from: since, limits: [] };
  let events: StreamEvent[] = [];
  let length = 0;
  const keepNewest = (): void => {
    events.sort((a, b) => (a.position < b.position ? 1 : -1));
    length = 0;
    const end = events.findIndex((event, at) => {
      length += event.elems.length;
      return at === MAX_EVENTS || length > MAX_LENGTH;
    });
    if (end < 0) {
      return;
    }
    history.from = Math.max(history.from, timeOf((events[end] as StreamEvent).position));
    history.limits[0] = `only the newest ${end} events were used`;
    events = events.slice(0, end);
  };
  const trimmed: string[] = [];
  await mapPaced(streams, 25, async (stream) => {
    let count = 0;
    let oldest = Infinity;
    for await (const event of timeline.scanHistory(stream, {
      newestFirst: true,
      from: history.from,
    })) {
      [count, oldest] = [count + 1, timeOf(event.position)];
      if (oldest < history.from) {
        return;
      }
      if (!wanted(event)) {
        continue;
      }
      length += event.elems.length;
      if (events.push(event) > 2 * MAX_EVENTS || length > 2 * MAX_LENGTH) {
        keepNewest();
      }
    }
    const days = await keeping.shown(stream);
    if (count >= stream.capacity && since < clock.now() - days * DAY_MS) {
      trimmed.push(
        `${stream.path} keeps ${days} days and ${stream.capacity} events, which reach back to ${new Date(oldest).toISOString()}`,
      );
    }
  });
  keepNewest();
  history.limits.push(
    ...trimmed.slice(0, 5),
    ...(trimmed.length > 5 ? [`${trimmed.length - 5} more streams are at their capacity`] : []),
  );
  history.happenings = events.reverse().map((event) => ({ at: timeOf(event.position), event }));
  return history;
}

/**
 * Usage is kept by day, so each day's comes at its end. It starts with the month, because totals
 * do.
 */
export async function usageSince(
  { usage, groups, clock }: Core,
  devices: Device[],
  since: number,
): Promise<Happening[]> {
  const uses = await mapPaced(
    devices.flatMap((device) => imsisOf(device).map((imsi) => ({ device, imsi }))),
    25,
    async ({ device, imsi }) => {
      const groupId = (await groups.resolve(device.company, device.group))?.id;
      const days = await usage.ofSubscriber(
        device.company,
        imsi,
        dayOf(since).slice(0, 7),
        dayOf(clock.now()),
      );
      return [...days].map(([name, traffic]): Happening => {
        const [day = '', speedClass = ''] = name.split(' ');
        const at = Math.min(Date.parse(day) + 86_399_000, clock.now());
        return { at, use: { device, imsi, groupId, speedClass, at, ...traffic } };
      });
    },
  );
  return uses.flat();
}
