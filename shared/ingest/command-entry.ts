import type { Soon } from '../base/pace.js';
import { Refusal } from '../base/refusal.js';
import type { Device } from '../fleet/device.js';
import type { DeviceRequest } from '../ports/gate.js';
import type { HttpReply } from '../ports/network.js';
import type { Admission } from './admission.js';
import type { Intake } from './intake.js';
import { DeviceRefusal } from './refusals.js';
import { senderOf } from './request-sender.js';
import type { Throttle } from './throttle.js';

/** What the gate needs of devices' commands. */
export interface WaitingCommands {
  /** The request's target is what follows `/commands`. */
  answer(device: Device, request: DeviceRequest): Promise<HttpReply>;
  /** Never rejects. */
  count(device: Device): Soon<number>;
}

/** `/commands`, which is admitted, limited and metered as a message is. */
export class CommandEntry {
  constructor(
    private readonly commands: WaitingCommands,
    private readonly admission: Admission,
    private readonly intake: Intake,
    private readonly throttle: Throttle,
  ) {}

  async http(request: DeviceRequest): Promise<HttpReply> {
    const { device, target } = await senderOf(this.admission, request, false);
    const from = await this.admission.admit(device);
    await this.throttle.charge(from.device, 'http');

    const reply = await this.commands
      .answer(from.device, { ...request, target })
      .catch((error: unknown) => {
        throw error instanceof Refusal
          ? new DeviceRefusal(error.status, error.message, device)
          : error;
      });

    const [up, down] = [request.body.length, reply.body.length];
    await this.intake.meter(from, { up, upPackets: 1, down, downPackets: 1 });
    return reply;
  }
}
