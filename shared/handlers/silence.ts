import { DAY_MS } from '../base/durations.js';
import type { Outcome, Trigger } from '../engine/reaction.js';
import type { StoresAndPorts } from '../engine/stores-and-ports.js';
import { type Device, stateKeyOf } from '../fleet/device.js';
import { Reports } from '../fleet/reports.js';
import { maySend } from '../fleet/sim.js';
import type { Vigil } from '../rules/rounds.js';
import type { Uptime } from '../rules/uptime.js';
import { timeOf } from '../store/position.js';
import { fire, latchOf } from './firing.js';
import type { Handler, Handlers } from './store.js';

/*
 * `DeviceSilenceRule`. A device has one timer, however often it speaks. A message sets it, or else
 * a notice from the handler's round. When it falls due it is set again for as long as there have
 * been later messages. Its `wake` names the latch that keeps a second timer from being set.
 */

const minutesOf = (handler: Handler): number => Number(handler.ruleConfig.properties.silentMinutes);

const watchOf = ({ id, createdAt, version }: Handler, device: Device): string =>
  `silence ${id} ${createdAt} ${version} ${stateKeyOf(device)}`;

/** Names the state that holds the mark of the last silence that was reported. */
const reportOf = ({ id, createdAt }: Handler, device: Device): string =>
  `silence reported ${id} ${createdAt} ${stateKeyOf(device)}`;

const markOf = (device: Device, last: number | undefined): string =>
  `${device.id} ${last ?? 'never'}`;

/** Starts a watch on a device that has none, unless its silence has been reported. */
async function visit(base: StoresAndPorts, handler: Handler, device: Device): Promise<void> {
  const { latches, states, clock } = base;
  const now = clock.now();
  if (!maySend(device.status) || (await latches.isHeld(watchOf(handler, device), { at: now }))) {
    return;
  }

  const last = await new Reports(base.store).lastSeen(device);
  const mark = markOf(device, last);
  // Format 1 kept the mark in the handler's latch alone.
  const reported =
    (await states.read(reportOf(handler, device))) === mark ||
    (await latches.isHeld(latchOf(handler, device), { at: Infinity, mark }));
  if (reported) {
    return;
  }

  // The edit may be what brought the device into the target.
  const at = Math.max(last ?? 0, handler.createdAt, device.lastEditDate);
  const notice = { type: 'watch', handlerId: handler.id, at };
  await base.devices.post(device, notice, base.writer.sequencer.next(), { by: 'handler' });
}

export async function vigilsOf(
  base: StoresAndPorts,
  handlers: Handlers,
  company: string,
): Promise<Vigil[]> {
  return (await handlers.activeOn(company, 'silence')).map((handler) => ({
    edition: `${company} ${handler.id} ${handler.createdAt} ${handler.version}`,
    silentMs: minutesOf(handler) * 60_000,
    visit: async (device) => {
      if (device && (await handlers.applyingTo(device)).some(({ id }) => id === handler.id)) {
        await visit(base, handler, device);
      }
    },
  }));
}

/** `from` is when the silence counts from, if a notice and not a message starts the watch. */
export async function watchSilence(
  base: StoresAndPorts,
  uptime: Uptime,
  handler: Handler,
  device: Device,
  { event, wake, id }: Trigger,
  from: number = timeOf(event.position),
): Promise<Outcome> {
  const { latches, states, clock } = base;
  const silentMinutes = minutesOf(handler);
  const watch = watchOf(handler, device);
  const watchFrom = async (start: number): Promise<Outcome> => {
    const due = Math.max(start + silentMinutes * 60_000, timeOf(event.position));
    // The latch outlasts its timer, but not for ever: a lost timer must not leave the device
    // unwatched.
    const ours = await latches.claim(watch, {
      at: clock.now(),
      until: due + DAY_MS,
      by: event.position,
    });
    return { effects: ours ? [{ type: 'timer', at: due, wake: watch, watch: true }] : [] };
  };
  if (!wake) {
    return watchFrom(from);
  }

  const lastMessage = async (): Promise<number | undefined> =>
    (await new Reports(base.store).lastSeen(device)) ??
    (event.origin.device ? timeOf(event.position) : undefined);
  const last = await lastMessage();
  // Time in which the server was down does not count as the device's silence.
  const start = Math.max(last ?? 0, from, await uptime.since());
  if (clock.now() < start + silentMinutes * 60_000) {
    return watchFrom(start);
  }
  await latches.release(watch);
  // A message that came just now found the latch still held, and set no timer.
  const latest = await lastMessage();
  if (latest !== last) {
    return watchFrom(latest ?? from);
  }
  if (!maySend(device.status)) {
    return { effects: [], logs: [`the device is ${device.status}, so its silence is expected`] };
  }

  // An edit can leave two timers for one silence.
  const mark = markOf(device, last);
  const first = await states.step(reportOf(handler, device), id, (held) => [mark, held !== mark]);
  if (!first) {
    return { effects: [], logs: ['this silence has been reported already'] };
  }
  const lastSeen = last === undefined ? 'never' : new Date(last).toISOString();
  const facts = { silentMinutes, lastSeen };
  return fire(base, handler, device, { at: clock.now(), by: event.position, mark, facts });
}
