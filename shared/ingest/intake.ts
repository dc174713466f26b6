import { SYSTEM_IDENTITY } from '../base/ids.js';
import { LIMITS } from '../base/limits.js';
import { messageOf, Refusal } from '../base/refusal.js';
import type { StoresAndPorts } from '../engine/stores-and-ports.js';
import { isSim } from '../fleet/sim.js';
import { DEFAULT_SPEED_CLASS } from '../fleet/sim-states.js';
import type { Traffic, Usage } from '../fleet/usage.js';
import { SERVICE_NAMES, type ServiceName } from '../ports/gate.js';
import type { Position } from '../store/position.js';
import type { Origin, StreamEvent } from '../streams/event.js';
import { devicePath } from '../streams/paths.js';
import type { Stream } from '../streams/streams.js';
import { CATCHING_UP } from '../streams/writer.js';
import { Answers } from './answers.js';
import { beamEntryFor } from './beam.js';
import { contentOf } from './content.js';
import { entriesOf } from './entries.js';
import { FORWARD_ENTRY, type Forwarded, forward, isForwarded } from './forwarding.js';
import type { Admitted, Answer, Message } from './message.js';
import type { Entry } from './placement.js';
import { ReadingWriter, type Written } from './reading-writer.js';
import { type HowToRead, readMessage, rulesFor } from './readings.js';
import { DeviceRefusal, type Refusals } from './refusals.js';
import type { Excess, Throttle } from './throttle.js';

/** What the services that the device does not wait for answer, once the message is stored. */
const STORED_STATUS: Record<Exclude<ServiceName, Forwarded>, number> = {
  funnel: 204,
  harvest: 201,
};

export interface TakeOptions {
  origin?: Partial<Origin>;
  /** For a message that may come twice: the second time, nothing is stored or sent again. */
  position?: Position;
  /** The caller relays it, so none of the group's services gets it. */
  relayed?: boolean;
  /** It comes through Soracom, which has already applied its Binary Parser. */
  parsed?: boolean;
  /** What to do if its sender is over its rate. Default: `refuse`. */
  excess?: Excess;
}

export interface Taken {
  /** The latest of the message's events. */
  event: StreamEvent;
  /** Of readings, for a batch or a message that has come before. */
  counts?: { stored: number; duplicates: number };
  /** In the order of the Unified Endpoint's reply. */
  answers: Answer[];
  /** How long to wait before reading the sender's next message. */
  pauseMs?: number;
}

function tooLarge(): Refusal {
  return new Refusal(413, `a message is at most ${LIMITS.messageBytes} bytes`);
}

export function servicesFor({ routes }: Admitted, message: Message): ServiceName[] {
  const enabled: Record<ServiceName, unknown> = {
    beam: beamEntryFor(routes, message),
    funnel: routes.funnel,
    funk: routes.funk,
    harvest: routes.harvest,
  };
  return SERVICE_NAMES.filter(
    (name) => enabled[name] && (message.entry === 'unified' || message.entry === name),
  );
}

/** Stores an admitted message, meters it, and only then sends it on. */
export class Intake {
  private readonly writer: ReadingWriter;
  private readonly answers: Answers;

  constructor(
    private readonly base: StoresAndPorts,
    private readonly usage: Usage,
    private readonly throttle: Throttle,
    private readonly refusals: Refusals,
  ) {
    this.writer = new ReadingWriter(base);
    this.answers = new Answers(base);
  }

  async take(from: Admitted, message: Message, options: TakeOptions = {}): Promise<Taken> {
    const { device, routes } = from;
    const { relayed, parsed, excess } = options;
    if (message.body.length > LIMITS.messageBytes) {
      throw tooLarge();
    }
    const settings = this.base.settings.known() ?? (await this.base.settings.get());
    const overrun = this.throttle.chargeAt(settings.rates, device, message.protocol, excess);
    if (overrun instanceof Promise) {
      return overrun;
    }

    const services = relayed ? [] : servicesFor(from, message);
    const rules = rulesFor(from, settings);
    const how: HowToRead = {
      routes,
      // A TCP relay's bytes are pieces of a stream, not messages.
      rules: relayed && message.protocol === 'tcp' ? undefined : rules,
      harvest: services.includes('harvest') ? routes.harvest : undefined,
      header: message.http?.headers['x-soracom-timestamp'],
      now: this.base.clock.now(),
      parse: !parsed && !relayed,
      keepAnyway: excess === 'take',
    };
    const arrival = { device: device.name, message, services, origin: options.origin };
    const entries = entriesOf(readMessage(message, how), arrival);

    const written = await this.store(from, entries, message, options.position);
    const { event, stored, duplicates } = written;
    this.base.metrics?.count('messages', event.origin.via);
    if (overrun) {
      await overrun.noted;
    }

    const counts = entries.length > 1 || duplicates > 0 ? { stored, duplicates } : undefined;
    const answers =
      services.length === 0 ? [] : await this.answer(from, message, services, written, how);
    return { event, answers, counts, pauseMs: overrun?.pauseMs };
  }

  private async store(
    from: Admitted,
    entries: Entry[],
    { id, body, protocol }: Message,
    position?: Position,
  ): Promise<Written> {
    const { cache, streams } = this.base;
    const { device } = from;
    const ensure = (): Promise<Stream> =>
      streams.ensure(devicePath(device.company, device.name, ':default'));
    const stream =
      cache.concluded<Stream>('default stream', device.id) ??
      (await cache.conclude('default stream', device.id, ensure));
    // Before metering, which would count a message that is going to be sent again.
    if (this.base.overloaded?.(stream.path)) {
      throw new DeviceRefusal(503, CATCHING_UP, device);
    }

    const traffic = { up: body.length, upPackets: 1, messages: 1 };
    const first = entries[0] as Entry;
    const plain = entries.length === 1 && (id ?? first.id ?? position) === undefined;
    if (plain && !this.writer.isBusyWith(device)) {
      // Metering starts before the append, so that on one machine both share a disk flush.
      const metering = this.meter(from, traffic);
      try {
        const provenance = { creatorId: SYSTEM_IDENTITY, origin: first.origin };
        const event = await this.base.writer.append(stream, first.draft, provenance);
        return { event, stored: 1, duplicates: 0, warnings: [] };
      } finally {
        if (metering) {
          await metering;
        }
      }
    }

    // Only what is new is counted, so that a retry costs the device neither its rate nor its cap.
    const written = await this.writer.write(stream, { device, entries, id, position });
    if (written.stored > 0) {
      await this.throttle.chargeMore(device, written.stored - 1);
      await this.meter(from, traffic);
    }
    for (const warning of written.warnings) {
      await this.refusals.note({ status: 409, refused: warning }, { via: protocol }, device);
    }
    return written;
  }

  private async answer(
    from: Admitted,
    message: Message,
    services: ServiceName[],
    { event, stored, identity }: Written,
    { parse, rules }: HowToRead,
  ): Promise<Answer[]> {
    const send = async (due: Forwarded[]): Promise<Answer[]> => {
      const content = contentOf(message, from.routes, { parse, readings: rules !== undefined });
      const replies = await forward(this.base, due, from, message, content, event);
      const down = replies.reduce((sum, reply) => sum + reply.body.length, 0);
      if (down > 0) {
        await this.meter(from, { down, downPackets: 1 });
      }
      return replies;
    };

    const waited = services.filter(isForwarded);
    let replies: Answer[] = [];
    if (waited.length > 0 && identity !== undefined) {
      replies = await this.answers.once(from, message, identity, waited, send);
    } else if (waited.length > 0) {
      const forwardedBefore = stored === 0 && (await this.base.traces.has(event, FORWARD_ENTRY));
      replies = forwardedBefore ? [] : await send(waited);
    }

    return services.flatMap((service) =>
      isForwarded(service)
        ? replies.filter((reply) => reply.service === service)
        : [{ service, status: STORED_STATUS[service], headers: {}, body: Buffer.alloc(0) }],
    );
  }

  /**
   * A stored message is acknowledged even if it could not be counted: sending it again would double
   * it.
   */
  meter(
    { device, groupId, imsi }: Admitted,
    traffic: Partial<Traffic> & { messages?: number },
  ): Promise<void> | undefined {
    if (!isSim(device)) {
      return undefined;
    }
    const { clock, log } = this.base;
    const use = {
      device,
      groupId,
      imsi: imsi ?? device.simId ?? '',
      speedClass: device.speedClass ?? DEFAULT_SPEED_CLASS,
      at: clock.now(),
    };

    return this.usage
      .add({ ...use, ...traffic })
      .catch((error: unknown) =>
        log.error('usage could not be metered', { error: messageOf(error) }),
      );
  }
}
