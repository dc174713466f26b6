import { DAY_MS } from '../base/durations.js';
import { mapPaced } from '../base/pace.js';
import { own } from '../base/records.js';
import { type Command, deadlineOf, type Finding } from '../engine/commands/command.js';
import type { StoresAndPorts } from '../engine/stores-and-ports.js';
import { type Device, predates } from '../fleet/device.js';
import type { Reports } from '../fleet/reports.js';
import { maySend } from '../fleet/sim.js';
import { timeOf } from '../store/position.js';
import { WAITING_COMMANDS } from '../store/rows/twin.js';
import type { StreamEvent } from '../streams/event.js';
import { devicePath, streamId } from '../streams/paths.js';

/** How far into the inbox the end of a command is looked for, if it has no row. */
const NOTICES_READ = 1000;

type Standing = Finding & { at?: number };

/** A command's event, with what is known of it. `at` is when it took its state. */
export interface CommandView extends Standing {
  event: StreamEvent;
  until?: number;
}

function standingOf(command: Command | undefined): Standing | undefined {
  if (command?.state === 'waiting' && command.inHand) {
    return { state: 'unknown', reason: 'its sending has begun, and has no outcome yet' };
  }
  return command;
}

/** Reads what has become of commands. */
export class CommandStates {
  constructor(private readonly parts: StoresAndPorts & { reports: Reports }) {}

  /** Newest first. An earlier device's are left out. */
  async latest(device: Device, limit: number): Promise<CommandView[]> {
    const { streams, timeline } = this.parts;
    const stream = await streams.at(devicePath(device.company, device.name, ':command'));
    const events: StreamEvent[] = [];
    const scan = stream ? timeline.scan(stream, { newestFirst: true, expected: limit }) : [];
    for await (const event of scan) {
      if (predates(event.position, device) || events.push(event) === limit) {
        break;
      }
    }
    return this.viewsOf(device, events);
  }

  async one(device: Device, id: string): Promise<CommandView | undefined> {
    const { timeline, commands } = this.parts;
    const stream = streamId(devicePath(device.company, device.name, ':command'));
    // A command goes on waiting after its event has left the stream.
    const event =
      (await timeline.get(stream, id)) ?? (await commands.get(device, id.slice(1)))?.event;
    if (!event || predates(event.position, device)) {
      return undefined;
    }
    return (await this.viewsOf(device, [event]))[0];
  }

  /** `events` are newest first. */
  private async viewsOf(device: Device, events: StreamEvent[]): Promise<CommandView[]> {
    const { commands } = this.parts;
    const stored = await mapPaced(events, 20, ({ position }) => commands.get(device, position));
    const oldestUnstored = events.findLast((_, at) => !stored[at]);
    const told = oldestUnstored && (await this.endsInInbox(device, oldestUnstored));

    return mapPaced([...events.entries()], 20, async ([index, event]) => {
      // With a hash, an earlier command had the same id.
      const end = told?.get(event.id);
      const ownEnd = (end?.at ?? 0) > timeOf(event.position) ? end : undefined;
      const standing =
        standingOf(stored[index]) ?? ownEnd ?? (await this.withoutRow(device, event));
      const { state, at } = standing;
      const isShutOut = state === 'waiting' && !maySend(device.status);
      const reason = isShutOut ? `the device is ${device.status}` : standing.reason;
      return { event, state, reason, at, until: deadlineOf(event) };
    });
  }

  /** By event id. The inbox outlasts a command's row, and has an earlier release's ends too. */
  private async endsInInbox(device: Device, since: StreamEvent): Promise<Map<unknown, Standing>> {
    const { streams, timeline } = this.parts;
    const inbox = await streams.at(devicePath(device.company, device.name, ':inbox'));
    const from = timeOf(since.position);
    const ends = new Map<unknown, Standing>();

    let left = NOTICES_READ;
    for await (const notice of inbox ? timeline.scan(inbox, { newestFirst: true, from }) : []) {
      const { action, details } = JSON.parse(notice.elems);
      const isEnd = action === 'COMMAND_COMPLETE' || action === 'COMMAND_FAULT';
      const eventId = own(details, 'eventId');
      if (isEnd && notice.origin.via === 'system' && !ends.has(eventId)) {
        const { state = action === 'COMMAND_FAULT' ? 'failed' : 'complete' } = details;
        const reason = details.reason ?? details.note;
        ends.set(eventId, { state, reason, at: timeOf(notice.position) });
      }
      if (--left === 0) {
        break;
      }
    }
    return ends;
  }

  private async withoutRow(device: Device, event: StreamEvent): Promise<Standing> {
    const { store, reports, traces, clock, commands } = this.parts;
    if (await store.get(WAITING_COMMANDS.key(device.id, event.position))) {
      const reason = 'an earlier release published it once, and kept no record of the outcome';
      return (await reports.fact(device, 'seen'))
        ? { state: 'waiting' }
        : { state: 'unknown', reason };
    }

    const isRecent = clock.now() - timeOf(event.position) < DAY_MS;
    if (isRecent && !(await traces.has(event))) {
      return { state: 'waiting' };
    }
    // Its reaction may have finished since the row was looked for.
    const command = await commands.get(device, event.position);
    return command ?? { state: 'unknown', reason: 'no record of its outcome is kept' };
  }
}
