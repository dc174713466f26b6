import { expect } from 'vitest';
import type { Json } from '../aws/template.js';
import { commandsOf } from '../commanded.js';
import type { TestHost } from '../hosts.js';
import { signedIn } from '../mqtt-device.js';
import type { User } from '../user.js';
import { doubledIn, keyOf } from './upload.js';

/** The valve fetches its commands over HTTP. The relay hears them over MQTT. */
const [VALVE, RELAY] = ['valve', 'relay'].map((name) => ({ name, key: keyOf(name) }));
type Device = typeof VALVE;

/** What the device does with a command, and its `ttl`. `hurried` races with its own expiry. */
const KINDS = [
  { kind: 'obeyed' },
  { kind: 'ignored', ttl: 300 },
  { kind: 'refused' },
  { kind: 'hurried', ttl: 30 },
  { kind: 'obeyed' },
];
const END_STATES = ['complete', 'failed', 'expired'];

const streamOf = ({ name }: Device, stream: string) => `/acme/devices/${name}/:${stream}`;

export const COMMAND_FILES = {
  'devices/commanded.json': [VALVE, RELAY],
  // A list reaches no further than its stream's capacity.
  'streams/commanded.json': [VALVE, RELAY].flatMap((device) =>
    ['inbox', 'command'].map((stream) => ({ path: streamOf(device, stream), capacity: 100_000 })),
  ),
};

/** An operator who sends commands, and the devices that answer them. */
export class CommandLedger {
  accepted = new Set<string>();
  /** The answers that the valve was told are stored. */
  private acknowledged = new Map<string, string>();
  /** What a device has said of each command, whether or not that arrived. */
  private said = new Map<string, string>();
  private readonly givenAfterTheirEnd: string[] = [];
  private readonly counts = { valve: 0, relay: 0 };

  steps(user: User) {
    return [
      async () => (await this.send(user, VALVE)) && this.answerAsValve(user),
      () => this.send(user, RELAY),
    ];
  }

  /** The relay then answers until its connection ends. */
  async connectRelay(port: number) {
    const relay = await signedIn(port, RELAY, { clientId: RELAY.name });
    const subscriptions = [{ topic: `tidegate/${RELAY.name}/down`, qos: 1 }];
    relay.send({ cmd: 'subscribe', messageId: 1, subscriptions });

    const listen = async () => {
      for (let packet = await relay.next(); packet; packet = await relay.next()) {
        const command = packet.cmd === 'publish' && JSON.parse(String(packet.payload));
        if (command && command.elems.kind !== 'ignored') {
          this.said.set(command.id, 'complete');
          relay.send({ cmd: 'puback', messageId: packet.messageId });
        }
      }
    };
    void listen();
  }

  copy() {
    const copy = new CommandLedger();
    copy.accepted = new Set(this.accepted);
    copy.acknowledged = new Map(this.acknowledged);
    copy.said = this.said;
    return copy;
  }

  /** Whether every stored command has ended, after the valve has answered those that wait. */
  async haveEnded(host: TestHost) {
    await this.answerAsValve(host);
    const commands = await this.storedIn(host);
    return commands.every(({ state }) => END_STATES.includes(state));
  }

  /** No accepted command is missing, and each has one end, for which there are grounds. */
  async audit(host: TestHost) {
    const commands = await this.storedIn(host);
    const states = new Map(commands.map(({ id, state }) => [id, state]));
    expect(
      {
        lost: [...this.accepted].filter((id) => !states.has(id)),
        doubled: doubledIn(commands.map(({ elems }) => elems.name)),
        groundless: commands.filter((command) => !this.hasGrounds(command)),
        changed: [...this.acknowledged].filter(([id, state]) => states.get(id) !== state),
        givenAfterTheirEnd: this.givenAfterTheirEnd,
      },
      'commands',
    ).toEqual({ lost: [], doubled: [], groundless: [], changed: [], givenAfterTheirEnd: [] });

    const inboxes = await Promise.all(
      [VALVE, RELAY].map((device) => host.elems(streamOf(device, 'inbox'))),
    );
    const notices = inboxes
      .flat()
      .filter(({ action }) => /^COMMAND_(START|COMPLETE|FAULT)$/.test(action))
      .map(({ action, details }) => {
        return `${details.eventId} ${action === 'COMMAND_START' ? 'started' : details.state}`;
      });
    const owed = commands.flatMap(({ id, state }) => [`${id} started`, `${id} ${state}`]);
    expect(notices.sort(), 'notices of commands').toEqual(owed.sort());
  }

  private hasGrounds({ id, state, reason, metadata }: Json) {
    const isCrowdedOut = state === 'failed' && /later commands/.test(reason);
    const hasRunOut = state === 'expired' && metadata.ttl !== undefined;
    return state === this.said.get(id) || isCrowdedOut || hasRunOut;
  }

  private async storedIn(host: TestHost) {
    const commands: Json[] = [];
    for (const device of [VALVE, RELAY]) {
      for (const { id } of await host.events(streamOf(device, 'command'), { only: 'id' })) {
        commands.push(await commandsOf(host, device).get(id));
      }
    }
    return commands;
  }

  private async send(user: User, device: Device) {
    const number = this.counts[device.name]++;
    const { kind, ttl } = KINDS[number % KINDS.length];
    const event = {
      path: streamOf(device, 'command'),
      elems: { name: `${device.name}-${number}`, kind },
      metadata: { ttl, withId: true },
    };
    const reply = await user.octave('POST', 'event', event).catch(() => undefined);
    if (reply?.status === 201) {
      this.accepted.add(reply.body.id);
    }
    return reply?.status === 201;
  }

  /** False if a request got no answer. */
  private async answerAsValve(user: User) {
    const { asDevice } = commandsOf(user, VALVE);
    const fetched = await asDevice('GET', '').catch(() => undefined);
    if (fetched?.status !== 200) {
      return false;
    }

    for (const { id, elems } of fetched.json.filter(({ elems }) => elems.kind !== 'ignored')) {
      if (this.acknowledged.has(id)) {
        this.givenAfterTheirEnd.push(id);
      }
      const state = elems.kind === 'refused' ? 'failed' : 'complete';
      this.said.set(id, state);
      const body = state === 'failed' ? { error: 'it is stuck' } : undefined;
      const reply = await asDevice('POST', `/${id}`, body).catch(() => undefined);
      if (reply?.status === 204) {
        this.acknowledged.set(id, state);
      } else if (reply?.status !== 409) {
        return false;
      }
    }
    return true;
  }
}
