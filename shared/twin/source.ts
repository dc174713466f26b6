import { own } from '../base/records.js';
import { deadlineOf, RESEND_MS } from '../engine/commands/command.js';
import { descend } from '../engine/loops.js';
import type { Effect, Reaction, ReactionSource, Service, Trigger } from '../engine/reaction.js';
import { addresseeOf } from '../fleet/addressee.js';
import type { Device } from '../fleet/device.js';
import { timeOf } from '../store/position.js';
import type { StreamEvent } from '../streams/event.js';
import { deviceStreamOf } from '../streams/paths.js';
import type { EdgeCloud } from './edge-cloud.js';
import type { TwinParts } from './parts.js';

type Request = 'command' | 'resend' | 'expire' | 'configure';

const call = (request: Request): Effect => ({ type: 'call', service: 'twin', request });

function changesTwin(event: StreamEvent | undefined): boolean {
  return (
    event?.origin.via === 'system' &&
    own(own(JSON.parse(event.elems), 'details'), 'revision') instanceof Object
  );
}

/** Takes changes of a twin to the device, and has the service that sends an agent a command. */
export class TwinSource implements ReactionSource {
  readonly kind = 'twin';
  private readonly reactions: Record<string, Reaction>;

  constructor(
    private readonly parts: TwinParts,
    private readonly cloud: EdgeCloud,
  ) {
    const reaction = (
      id: string,
      name: string,
      effects: (device: Device, trigger: Trigger) => Promise<Effect[]>,
    ): Reaction => ({
      ref: { kind: this.kind, id, name, version: 1 },
      edition: id,
      react: async (trigger) => {
        const { device, absence } = await addresseeOf(parts.devices, trigger.event);
        return device
          ? { effects: await effects(device, trigger) }
          : { effects: [], logs: [absence] };
      },
    });
    const resend = (round: number): Effect[] =>
      RESEND_MS.slice(round, round + 1).map((ms) => ({
        type: 'timer',
        at: parts.clock.now() + ms,
        wake: round + 1,
      }));
    this.reactions = {
      // Only for the timers and runs that an earlier release left.
      command: reaction('command', 'Command', async (device, { event, wake }) => {
        const until = deadlineOf(event);
        const expiry: Effect[] =
          until === undefined
            ? []
            : [{ type: 'timer', at: Math.max(until, timeOf(event.position) + 1), wake: 'expire' }];
        if (wake === undefined) {
          return [call('command'), ...resend(0), ...expiry];
        }
        if (!(await cloud.commands.isWaiting(device, event.position))) {
          return [];
        }
        return wake === 'expire' ? [call('expire')] : [call('resend'), ...resend(Number(wake))];
      }),
      configuration: reaction('configuration', 'Configuration', async (device, { event, wake }) => {
        if (wake === undefined) {
          return [call('configure'), ...resend(0)];
        }
        const { revision } = await parts.twins.of(device);
        const outdated = JSON.parse(event.elems).details.revision.after !== revision;
        const waiting =
          (await parts.reports.fact(device, 'seen')) &&
          (await parts.reports.fact(device, 'applied'))?.revision !== revision;
        return waiting && !outdated ? [call('configure'), ...resend(Number(wake))] : [];
      }),
    };
  }

  listeningTo(path: string, event?: StreamEvent): Reaction[] {
    const listens = path.endsWith('/:inbox') && changesTwin(event) && deviceStreamOf(path);
    return listens ? [this.reactions.configuration as Reaction] : [];
  }

  async find(_company: string, id: string): Promise<Reaction | undefined> {
    return this.reactions[id];
  }

  readonly service: Service = async (request, { event }) => {
    const { cloud, parts } = this;
    const { device, absence } = await addresseeOf(parts.devices, event);
    if (!device) {
      return { answer: absence };
    }
    if (await parts.devices.revocations.isClearing(device)) {
      const message = 'an earlier device of this name has not been disconnected yet';
      return { failure: { kind: 'passing', message } };
    }

    if (request === 'expire') {
      return cloud.commands.expire(device, event.position);
    }
    if (request === 'command') {
      await cloud.commands.adopt(device, event);
    }
    if (request !== 'configure') {
      return cloud.commands.send(device, event.position);
    }
    const lineage = await descend(parts, event, 1, 2);
    await cloud.mirror.soon(device);
    // The device gets its configuration even at the end of a loop, and what answers the notice is
    // stopped.
    return {
      answer: await cloud.push(
        device,
        await parts.twins.of(device),
        'loop' in lineage ? event.lineage : lineage,
      ),
    };
  };
}
