import { RateRefusal, Refusal, SetupError } from '../base/refusal.js';
import type { StoresAndPorts } from '../engine/stores-and-ports.js';
import type { Device } from '../fleet/device.js';
import { lapsesOf, passOf, revokedWithin } from '../fleet/passes.js';
import type { Usage } from '../fleet/usage.js';
import type { Sender } from '../ports/gate.js';
import {
  type DeviceRequest,
  entryPointOf,
  type Gate,
  type Paced,
  type Published,
  type Refused,
  refusalReply,
} from '../ports/gate.js';
import type { HttpReply } from '../ports/network.js';
import { derivedPosition, stampAt } from '../store/position.js';
import { streamId } from '../streams/paths.js';
import { Admission } from './admission.js';
import { beamEntryFor } from './beam.js';
import { CommandEntry, type WaitingCommands } from './command-entry.js';
import { FileCalls, type FileService } from './file-calls.js';
import { FORWARD_ENTRY, stepOf } from './forwarding.js';
import { datagramBody, isFramed } from './framing.js';
import { Intake, servicesFor, type TakeOptions } from './intake.js';
import { IotLifecycle } from './iot-lifecycle.js';
import { type Admitted, describedBy, type Message } from './message.js';
import { Metadata } from './metadata.js';
import { mqttSignIn } from './mqtt-sign-in.js';
import { MqttUpkeep } from './mqtt-upkeep.js';
import { messageFrom } from './published.js';
import { checkQuery, rulesFor } from './readings.js';
import { DeviceRefusal, Refusals, type Seen } from './refusals.js';
import { tcpRelay } from './relays.js';
import { onTheWire, overHttp, refusedBy, replyTo } from './replies.js';
import { knownSenderOf, type Signed, senderOf } from './request-sender.js';
import { Throttle } from './throttle.js';
import { Upstream } from './upstream.js';

type In<K extends keyof Gate> = Parameters<Gate[K]>[0];
type Out<K extends keyof Gate> = ReturnType<Gate[K]>;

/** Every way in for a device. No method rejects, unless it says so. */
export class DeviceGate implements Gate {
  readonly upstream: Upstream;
  readonly throttle: Throttle;
  readonly mqtt: MqttUpkeep;
  readonly lifecycle: IotLifecycle;
  /** Called when a device may have begun to hear what `handover` gives it. */
  onListening: ((device: Device) => Promise<void>) | undefined;
  private readonly admission: Admission;
  private readonly fileCalls: FileCalls;
  private readonly commandEntry: CommandEntry;
  private readonly intake: Intake;
  private readonly metadata: Metadata;
  private readonly refusals: Refusals;

  constructor(
    private readonly base: StoresAndPorts,
    usage: Usage,
    files: FileService,
    private readonly commands: WaitingCommands,
  ) {
    this.admission = new Admission(base);
    this.refusals = new Refusals(base);
    this.mqtt = new MqttUpkeep(base, this.refusals);
    this.throttle = new Throttle(base, this.refusals);
    this.intake = new Intake(base, usage, this.throttle, this.refusals);
    this.metadata = new Metadata(base, this.admission, this.intake, this.throttle, this.refusals);
    const { admission, intake, throttle, refusals } = this;
    this.fileCalls = new FileCalls({ files, admission, intake, throttle, refusals, base });
    this.commandEntry = new CommandEntry(commands, this.admission, this.intake, this.throttle);
    this.lifecycle = new IotLifecycle(base, this.refusals, (device) => this.onListening?.(device));
    this.upstream = new Upstream(base, this.admission, this.intake);
  }

  /** With `sender`, the caller has already proved the right to speak for that device. */
  async http(request: DeviceRequest, sender?: Device): Promise<HttpReply> {
    let device = sender;
    try {
      const {
        entry = 'ingest',
        rest = '/',
        byHost = false,
      } = entryPointOf(request.headers.host, request.target) ?? {};
      if (entry.startsWith('upstream/')) {
        return await this.upstream.http(entry, request);
      }
      // API Gateway sends these here only if the file's path starts like another entry point.
      if (entry === 'files') {
        throw new Refusal(404, "at this address, send the file's path after /files/");
      }
      if (entry === 'commands') {
        return await this.commandEntry.http({ ...request, target: rest });
      }
      if (entry === 'metadata') {
        return await this.metadata.http({ ...request, target: rest }, byHost);
      }

      // Beam takes any method, and `readings` a GET with a query. Both depend on the group.
      const { method, body } = request;
      const mustPost = method !== 'POST' && method !== 'PUT' && entry !== 'beam';
      const queried = method === 'GET' && rest.includes('?');
      if (mustPost && !byHost && !queried) {
        throw new Refusal(405, 'send the message with POST');
      }

      const given = { headers: request.headers, target: rest, address: request.address };
      const signed = sender
        ? ({ ...given, device: sender } as Signed)
        : (knownSenderOf(this.admission, given) ?? (await senderOf(this.admission, given, byHost)));
      const { headers, target } = signed;
      device = signed.device;
      const message: Message = {
        protocol: 'http',
        entry: entry === 'ingest' ? 'unified' : (entry as Message['entry']),
        body,
        http: { method, target, headers },
        ...describedBy(headers),
      };

      const from = this.admission.readmit(device) ?? (await this.admission.admit(device));
      if (mustPost && !(byHost && beamEntryFor(from.routes, message))) {
        checkQuery(message, rulesFor(from, await this.base.settings.get()));
      }

      const options: TakeOptions | undefined = sender && { origin: { via: 'api' } };
      // Beside the write, so that on AWS its read adds no time.
      const counting = this.commands.count(device);
      const taken = await this.intake.take(from, message, options);
      const waiting = counting instanceof Promise ? await counting : counting;
      return overHttp(replyTo(message, from.routes, taken.answers), taken, waiting);
    } catch (error) {
      const seen = { via: 'http', address: request.address ?? request.seenFrom };
      return refusalReply(await this.refused(error, seen, device));
    }
  }

  file(call: In<'file'>): Out<'file'> {
    return this.fileCalls.answer(call);
  }

  openTcp({ address, relayOnly, service }: In<'openTcp'>): Out<'openTcp'> {
    return this.refusing({ via: 'tcp', address }, async () => {
      const from = await this.admission.admitSender({ address });
      const { relay } = from.routes.beam;
      const anyMessage: Message = { protocol: 'tcp', entry: 'unified', body: Buffer.alloc(0) };
      const hasServices = servicesFor(from, anyMessage).length > 0;
      if (relay && (relayOnly || !(service || hasServices))) {
        return { relay: await tcpRelay(this.base, relay, from), pass: passOf(from.device) };
      }
      if (relayOnly) {
        throw new Refusal(
          400,
          "the device's group has no Beam entry for tcp://beam.soracom.io:8023",
        );
      }
      return { framed: isFramed(from.routes, service), pass: passOf(from.device) };
    });
  }

  socketMessage({ protocol, address, service, body }: In<'socketMessage'>): Out<'socketMessage'> {
    return this.refusing({ via: protocol, address }, async () => {
      const from = await this.admission.admitSender({ address });
      const message: Message = {
        protocol,
        entry: service ?? 'unified',
        body: protocol === 'udp' ? datagramBody(from.routes, body, service) : body,
      };
      const excess = protocol === 'tcp' ? 'slow' : 'refuse';
      const { answers, pauseMs } = await this.intake.take(from, message, { excess });
      return { reply: onTheWire(replyTo(message, from.routes, answers), protocol), pauseMs };
    });
  }

  openMqtt(shown: In<'openMqtt'>): Out<'openMqtt'> {
    const seen = { via: 'mqtt', address: shown.address };
    return this.refusing(seen, () => mqttSignIn(this.base, this.admission, shown));
  }

  async mqttMessage(message: In<'mqttMessage'>): Out<'mqttMessage'> {
    let from: Admitted | undefined;
    try {
      from = await this.admission.admitSender(message.sender);
      return await this.takeMqtt(from, message, { excess: 'slow' });
    } catch (error) {
      if (error instanceof SetupError) {
        return { status: 502, refused: error.message };
      }
      return this.refused(error, { via: 'mqtt', topic: message.topic }, from?.device);
    }
  }

  readonly mqttRefused: Gate['mqttRefused'] = (input) => this.mqtt.mqttRefused(input);
  readonly mqttResume: Gate['mqttResume'] = (input) => this.mqtt.mqttResume(input);
  readonly mqttKeep: Gate['mqttKeep'] = (input) => this.mqtt.mqttKeep(input);
  readonly mqttPresence: Gate['mqttPresence'] = (input) => this.mqtt.mqttPresence(input);
  readonly mqttBeat: Gate['mqttBeat'] = (input) => this.mqtt.mqttBeat(input);
  readonly mqttHanded: Gate['mqttHanded'] = (input) => this.mqtt.mqttHanded(input);

  mqttListening({ sender }: In<'mqttListening'>): Out<'mqttListening'> {
    return this.refusing({ via: 'mqtt' }, async () => {
      await this.onListening?.((await this.admission.admitSender(sender)).device);
      return {};
    });
  }

  /**
   * A message that AWS IoT Core took from a device's certificate. It may be handed over twice. Give
   * `at` if it is the same each time: the position then follows from it, which spares a write.
   */
  iotMessage(message: Published & { name: string; id: string; at?: number }): Out<'mqttMessage'> {
    return this.refusing({ via: 'mqtt' }, async () => {
      const { name, body, topic, id, at } = message;
      const from = await this.admission.admitThing(name);
      if (at === undefined) {
        return this.takeMqtt(from, { body, topic, id }, { excess: 'take' });
      }
      const position = derivedPosition(stampAt(at), id);
      return this.takeMqtt(from, { body, topic }, { position, excess: 'take' });
    });
  }

  /**
   * Admits and meters a message that another part of the product will take. Rejects if the device
   * may not send.
   */
  async vouch(sender: Sender | { thing: string }, bytes: number): Promise<Device> {
    const from = await ('thing' in sender
      ? this.admission.admitThing(sender.thing)
      : this.admission.admitSender(sender));
    await this.intake.meter(from, { up: bytes, upPackets: 1, messages: 1 });
    return from.device;
  }

  beforeRelay({ sender, protocol, body, topic, messageId }: In<'beforeRelay'>): Out<'beforeRelay'> {
    return this.refusing({ via: protocol }, async () => {
      const from = await this.admission.admitSender(sender);
      const origin = { services: ['beam'], topic: topic?.slice(0, 256) };
      const name = await this.admission.mqttName(from.device);
      const message = messageFrom({ body, topic, id: messageId }, name, 'beam');
      const { event, pauseMs } = await this.intake.take(
        from,
        { ...message, protocol },
        { relayed: true, origin, excess: 'slow' },
      );
      return { id: event.id, path: event.path, pauseMs };
    });
  }

  async badFrame({ address, via = 'tcp', ...refused }: In<'badFrame'>): Promise<void> {
    const device = await this.admission.find({ address }).catch(() => undefined);
    await this.refusals.note(refused, { via, address }, device);
  }

  /** Rejects if the store does. */
  async relayFailed({ id, path, error, ...message }: In<'relayFailed'>): Promise<void> {
    const event = await this.base.timeline.get(streamId(path), id);
    if (event) {
      const step = await stepOf(this.base, event, 'beam-relay', message, { error });
      await this.base.traces.write(event, [step], FORWARD_ENTRY);
    }
  }

  /** Rejects if the store does. */
  async lapsed({ passes }: In<'lapsed'>): Out<'lapsed'> {
    return { lapses: await lapsesOf(this.base.devices, passes) };
  }

  /** Rejects if the store does. */
  async revoked({ withinMs }: In<'revoked'>): Out<'revoked'> {
    return { devices: await revokedWithin(this.base, withinMs) };
  }

  private async takeMqtt(
    from: Admitted,
    published: Published,
    options: TakeOptions,
  ): Promise<Paced & { reply?: Buffer }> {
    const message = messageFrom(published, await this.admission.mqttName(from.device), 'unified');
    const { answers, pauseMs } = await this.intake.take(from, message, options);
    if (!answers.some(({ service }) => service === 'funk')) {
      return { pauseMs };
    }
    return { reply: onTheWire(replyTo(message, from.routes, answers), 'udp'), pauseMs };
  }

  private refusing<T>(from: Seen, work: () => Promise<T>): Promise<T | Refused> {
    return work().catch((error: unknown) =>
      error instanceof SetupError
        ? { status: 502, refused: error.message }
        : this.refused(error, from),
    );
  }

  private async refused(error: unknown, from: Seen, device?: Device): Promise<Refused> {
    // The throttle has noted it.
    if (error instanceof RateRefusal) {
      return {
        status: error.status,
        refused: error.message,
        retryAfterSeconds: error.retryAfterSeconds,
      };
    }
    const refused = refusedBy(error, this.base.log);
    await this.refusals.note(refused, from, error instanceof DeviceRefusal ? error.device : device);
    return refused;
  }
}
