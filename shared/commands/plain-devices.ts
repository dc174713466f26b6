import type { Soon } from '../base/pace.js';
import { messageOf } from '../base/refusal.js';
import { isOverdue } from '../engine/commands/command.js';
import type { StoresAndPorts } from '../engine/stores-and-ports.js';
import type { Device } from '../fleet/device.js';
import type { OpenCommand } from '../fleet/open-commands.js';
import type { DeviceRequest } from '../ports/gate.js';
import type { HttpReply } from '../ports/network.js';
import { Courier } from './courier.js';
import { Fetching } from './fetching.js';

/** Gets commands to the devices that have no agent, over MQTT and HTTP. */
export class PlainDevices {
  private readonly fetching: Fetching;
  private readonly courier: Courier;

  constructor(private readonly parts: StoresAndPorts) {
    this.fetching = new Fetching(parts);
    this.courier = new Courier(parts);
  }

  /** A command waits for the device. */
  offer(device: Device): Promise<void> {
    this.fetching.polls.stir(device.id);
    return this.courier.soon(device);
  }

  /** The device has subscribed, or resumed a session. */
  listening(device: Device): Promise<void> {
    return this.courier.afresh(device);
  }

  /** Answers a request under `/commands`. */
  answer(device: Device, request: DeviceRequest): Promise<HttpReply> {
    return this.fetching.answer(device, request);
  }

  /** How many the device would be given. It never rejects: a stored message must be acknowledged. */
  count(device: Device): Soon<number> {
    const { commands, clock, log } = this.parts;
    const countIn = (listed: OpenCommand[]): number =>
      listed.filter((one) => !one.forAgent && !isOverdue(one, clock.now())).length;

    const known = commands.open.known(device);
    if (known) {
      return countIn(known);
    }
    return commands.open.cheaply(device).then(countIn, (error: unknown) => {
      log.warn("a device's commands could not be counted", { error: messageOf(error) });
      return 0;
    });
  }

  /** For one machine, before it stops listening. */
  endPolls(): void {
    this.fetching.polls.stop();
  }

  /** For one machine, once its connections have ended. */
  finish(): Promise<void> {
    return this.courier.stop();
  }
}
