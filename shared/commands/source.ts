import { reasonOf } from '../base/refusal.js';
import { Turns } from '../base/turns.js';
import {
  COMMAND_REACTION,
  type Command,
  deadlineOf,
  hasEnded,
  isOverdue,
  RESEND_MS,
} from '../engine/commands/command.js';
import { describeFinding } from '../engine/commands/notices.js';
import type {
  CallOutcome,
  Effect,
  Outcome,
  Reaction,
  ReactionSource,
  Service,
  Trigger,
} from '../engine/reaction.js';
import type { StoresAndPorts } from '../engine/stores-and-ports.js';
import { addresseeOf } from '../fleet/addressee.js';
import type { Device } from '../fleet/device.js';
import type { Reports } from '../fleet/reports.js';
import { maySend } from '../fleet/sim.js';
import { timeOf } from '../store/position.js';
import type { StreamEvent } from '../streams/event.js';
import { deviceStreamOf } from '../streams/paths.js';
import { formOf } from './form.js';
import { overtakenBy } from './overtaken.js';
import type { PlainDevices } from './plain-devices.js';

type Request = 'accept' | 'remind' | 'expire';

const call = (request: Request): Effect => ({ type: 'call', service: 'command', request });
const TO_AGENT: Effect = { type: 'call', service: 'twin', request: 'resend' };

interface Parts extends StoresAndPorts {
  reports: Reports;
  plainDevices: PlainDevices;
}

/** Makes each event in a device's `:command` a waiting command, and ends it at its timeout. */
export class CommandSource implements ReactionSource {
  readonly kind = COMMAND_REACTION.kind;
  readonly byPathAlone = true;
  private readonly turns = new Turns();
  private readonly reaction: Reaction = {
    ref: COMMAND_REACTION,
    edition: COMMAND_REACTION.id,
    react: (trigger) => this.react(trigger),
  };

  constructor(private readonly parts: Parts) {}

  listeningTo(path: string): Reaction[] {
    return path.endsWith('/:command') && deviceStreamOf(path) ? [this.reaction] : [];
  }

  async find(): Promise<Reaction> {
    return this.reaction;
  }

  readonly service: Service = async (request, { event }) => {
    const { devices, commands, plainDevices } = this.parts;
    const { device, absence } = await addresseeOf(devices, event);
    if (!device) {
      return { answer: absence };
    }

    if (request === 'accept') {
      return this.accept(device, event);
    }
    if (request === 'expire') {
      await commands.expire(device, event.position);
    }
    // A command that has expired may have been holding later ones up.
    await plainDevices.offer(device);
    return { answer: request === 'expire' ? 'its time is over' : 'it is offered again' };
  };

  private async react({ event, wake }: Trigger): Promise<Outcome> {
    const { devices, commands, reports } = this.parts;
    const { device, absence } = await addresseeOf(devices, event);
    if (!device) {
      return { effects: [], logs: [absence] };
    }

    const hasAgent = Boolean(await reports.fact(device, 'seen'));
    if (wake === undefined) {
      const sending = hasAgent ? [call('accept'), TO_AGENT] : [call('accept')];
      return { effects: [...sending, ...this.resend(0), ...this.expiry(event)] };
    }

    const command = await commands.get(device, event.position);
    if (command && hasEnded(command)) {
      // A process may have been cut off between the command's end and its notice.
      const listed = await commands.open.of(device);
      const unfinished = listed.some(({ position }) => position === event.position);
      return { effects: unfinished ? [call('expire')] : [] };
    }
    if (wake === 'expire') {
      return { effects: [call('expire')] };
    }
    // A plain device's subscription sets its commands going, so one more look is enough for it.
    return { effects: hasAgent ? [TO_AGENT, ...this.resend(Number(wake))] : [call('remind')] };
  }

  private resend(round: number): Effect[] {
    const ms = RESEND_MS[round];
    if (ms === undefined) {
      return [];
    }
    return [{ type: 'timer', at: this.parts.clock.now() + ms, wake: round + 1 }];
  }

  private expiry(event: StreamEvent): Effect[] {
    const until = deadlineOf(event);
    if (until === undefined) {
      return [];
    }
    return [{ type: 'timer', at: Math.max(until, timeOf(event.position) + 1), wake: 'expire' }];
  }

  private async accept(device: Device, event: StreamEvent): Promise<CallOutcome> {
    const { commands, plainDevices, clock } = this.parts;
    const command = await this.enlist(device, event);
    if (!command.lineage) {
      return { failure: { kind: 'error', message: command.reason ?? 'loop limit' }, loop: true };
    }
    await commands.announce(device, command);
    if (hasEnded(command)) {
      return { answer: describeFinding(command) };
    }

    // Its timer may have gone off while this call was waiting to be tried again.
    if (isOverdue(command, clock.now())) {
      await commands.expire(device, event.position);
      return { answer: 'its time is over' };
    }
    if (!maySend(device.status)) {
      return { answer: `it waits, because the device is ${device.status}` };
    }
    if (!command.forAgent) {
      await plainDevices.offer(device);
    }
    return { answer: 'it waits for the device' };
  }

  /** Lists a command together with any earlier ones that it has overtaken on its way here. */
  private async enlist(device: Device, event: StreamEvent): Promise<Command> {
    const release = await this.turns.take([device.id]);
    try {
      const earlier: Command[] = [];
      for (const overtaken of await overtakenBy(this.parts, device, event)) {
        earlier.push(await this.record(device, overtaken));
      }
      const command = await this.record(device, event);
      await this.parts.commands.enlist(device, [...earlier, command]);
      return command;
    } finally {
      release();
    }
  }

  private async record(device: Device, event: StreamEvent): Promise<Command> {
    const { commands, reports } = this.parts;
    if (await reports.fact(device, 'seen')) {
      return commands.record(device, event, { forAgent: true });
    }

    const routing = await formOf(this.parts, device, event).then(
      ({ topic }) => ({ topic }),
      (error: unknown) => ({ fault: reasonOf(error) }),
    );
    return commands.record(device, event, routing);
  }
}
