import type { Outcome, Reaction, ReactionSource, Trigger } from '../engine/reaction.js';
import type { StoresAndPorts } from '../engine/stores-and-ports.js';
import { type Device, EARLIER_DEVICE, predates } from '../fleet/device.js';
import { SIM_STREAM } from '../fleet/sim-states.js';
import type { Uptime } from '../rules/uptime.js';
import { timeOf } from '../store/position.js';
import type { StreamEvent } from '../streams/event.js';
import { companyOf } from '../streams/paths.js';
import { callsOf, fire, type Occasion } from './firing.js';
import type { RuleProperties } from './properties.js';
import type { Rule } from './rules.js';
import { watchSilence } from './silence.js';
import { type Handler, type Handlers, ruleOf } from './store.js';

type NoticeElems = Record<string, unknown> & {
  type: string;
  handlerId?: string;
  at?: number;
  mark?: string;
  addedImsi?: string;
};

/**
 * Only the registry's own notices count. A script that writes to the same stream cannot pass for
 * it.
 */
export function noticeIn(event: StreamEvent | undefined): NoticeElems | undefined {
  return event?.origin.via === 'system' && event.path.endsWith(`/${SIM_STREAM}`)
    ? JSON.parse(event.elems)
    : undefined;
}

/** Soracom's event handlers, as reactions. */
export class HandlerSource implements ReactionSource {
  readonly kind = 'handler';

  constructor(
    private readonly base: StoresAndPorts,
    private readonly handlers: Handlers,
    private readonly uptime: Uptime,
  ) {}

  listeningTo(path: string, event?: StreamEvent): Promise<Reaction[]> | Reaction[] {
    const notice = noticeIn(event);
    // The sweep has already matched the target, with the group that the bytes were counted in.
    if (notice?.handlerId) {
      return this.find(companyOf(path), notice.handlerId).then((one) => (one ? [one] : []));
    }
    if (notice) {
      return this.applyingOn(path, notice.type as Rule['on']);
    }
    if (!event?.origin.device) {
      return [];
    }

    // Every device's message comes this way.
    const { cache } = this.base;
    return (
      cache.concluded<Reaction[]>('silence', path) ??
      cache.conclude('silence', path, () => this.applyingOn(path, 'silence'))
    );
  }

  private async applyingOn(path: string, on: Rule['on']): Promise<Reaction[]> {
    const device =
      (await this.handlers.anyOn(companyOf(path), on)) && (await this.base.devices.owning(path));
    if (!device) {
      return [];
    }
    return (await this.handlers.applyingTo(device))
      .filter((handler) => ruleOf(handler).on === on)
      .map((handler) => this.reactionOf(handler));
  }

  async find(company: string, id: string): Promise<Reaction | undefined> {
    const handler = await this.handlers.get(company, id);
    return handler && this.reactionOf(handler);
  }

  async all(company: string): Promise<Reaction[]> {
    return (await this.handlers.list(company)).map((handler) => this.reactionOf(handler));
  }

  private reactionOf(handler: Handler): Reaction {
    const { id, name, version, status } = handler;
    return {
      ref: { kind: this.kind, id, name, version },
      edition: `${id} ${version} ${handler.createdAt}`,
      disabledBy: status === 'active' ? undefined : 'user',
      react: async (trigger) => {
        const device = await this.base.devices.owning(trigger.event.path);
        if (device && !predates(trigger.event.position, device)) {
          return this.react(handler, device, trigger);
        }
        // A silence watch ends here. If the device is put back, its next message must start one.
        if (typeof trigger.wake === 'string') {
          await this.base.latches.release(trigger.wake);
        }
        return { effects: [], logs: [device ? EARLIER_DEVICE : 'the device has been removed'] };
      },
    };
  }

  private async react(handler: Handler, device: Device, trigger: Trigger): Promise<Outcome> {
    if (trigger.remaking) {
      return { effects: await callsOf(this.base, handler, device, trigger.wake as Occasion) };
    }

    const rule = ruleOf(handler);
    const notice = noticeIn(trigger.event);
    const passed = (why: string): Outcome => ({ effects: [], logs: [why] });
    if (rule.on === 'silence') {
      const applies =
        !trigger.wake ||
        (await this.handlers.applyingTo(device)).some(({ id }) => id === handler.id);
      if (applies) {
        return watchSilence(this.base, this.uptime, handler, device, trigger, notice?.at);
      }
      // If the device comes back, it must be watched again.
      await this.base.latches.release(String(trigger.wake));
      return passed('the device has left the target');
    }

    if (notice?.type !== rule.on) {
      return passed('the handler has another rule now');
    }
    const facts: NoticeElems = {
      ...notice,
      imsi: notice.addedImsi ?? notice.imsi,
      hasImei: notice.imei !== undefined,
    };

    for (const [property, member] of Object.entries(
      'matches' in rule ? (rule.matches ?? {}) : {},
    )) {
      const wanted = handler.ruleConfig.properties[property as keyof RuleProperties];
      if (wanted !== undefined && String(wanted) !== String(facts[member])) {
        return passed(`${member} is ${facts[member]}, not ${wanted}`);
      }
    }

    const air =
      rule.on === 'session'
        ? (await this.base.groups.resolve(device.company, device.group))?.configuration.SoracomAir
        : undefined;
    if (String(air?.sessionEventEnabled) === 'false') {
      return passed("the group's sessionEventEnabled is false");
    }

    const { position } = trigger.event;
    return fire(this.base, handler, device, {
      at: notice.at ?? timeOf(position),
      by: position,
      mark: notice.mark,
      facts,
    });
  }
}
