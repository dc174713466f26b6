import { LIMITS } from '../base/limits.js';
import { RateRefusal } from '../base/refusal.js';
import type { Settings } from '../config/settings.js';
import type { StoresAndPorts } from '../engine/stores-and-ports.js';
import type { Origin } from '../streams/event.js';
import { Buckets, msUntil } from './buckets.js';
import type { Refusals } from './refusals.js';

/**
 * What becomes of a message that is over the rate. `slow` is for a connection: the message is taken
 * and the next is read later. `take` is for one that somebody else has acknowledged already.
 */
export type Excess = 'refuse' | 'slow' | 'take';

/** A device, or a company alone. */
export interface Charged {
  company: string;
  id?: string;
  name?: string;
}

/** A message that is taken although it is over the rate. */
export interface Overrun {
  /** How long to wait before reading the sender's next message. */
  pauseMs: number;
  /** Wait for it only once the message is stored, or a later message would overtake this one. */
  noted: Promise<void>;
}

/** The least that a bucket must hold for a message to be taken. */
const NEEDED: Record<Excess, number> = {
  refuse: 1,
  slow: 1 - LIMITS.slowedMessages,
  take: -Infinity,
};

const OUTCOMES = {
  slow: 'the message was stored, and the connection slowed',
  take: 'the message was stored, because IoT Core had acknowledged it',
};

/** Holds each device and each company to its rate. It reads nothing from the store. */
export class Throttle {
  private readonly devices = new Buckets();
  private readonly companies = new Buckets();

  constructor(
    private readonly base: Pick<StoresAndPorts, 'settings' | 'clock'>,
    private readonly refusals: Refusals,
  ) {}

  /** Counts messages in, or rejects with a `RateRefusal`, which has been noted. */
  async charge(
    sender: Charged,
    via: Origin['via'],
    excess: Excess = 'refuse',
    count: number = 1,
  ): Promise<Overrun | undefined> {
    return this.chargeAt((await this.base.settings.get()).rates, sender, via, excess, count);
  }

  /** The same, by rates that are at hand. Only a refusal is a promise. */
  chargeAt(
    rates: Settings['rates'],
    sender: Charged,
    via: Origin['via'],
    excess: Excess = 'refuse',
    count: number = 1,
  ): Overrun | undefined | Promise<never> {
    const { clock } = this.base;
    // In a scenario or a backtest no time passes between messages.
    if (clock.still) {
      return undefined;
    }

    const now = clock.now();
    const company = this.companies.of(sender.company, rates.company, now);
    const device = sender.id
      ? this.devices.of(sender.id, rates.device, now)
      : { left: Infinity, at: now };
    const left = Math.min(device.left, company.left);

    // A refused message costs nothing, so a device that floods does not use up its company's rate.
    const refused = left < NEEDED[excess];
    if (left >= 1 || (excess === 'slow' && !refused)) {
      device.left -= count;
      company.left -= count;
    }
    if (left >= 1) {
      return undefined;
    }

    const level = refused ? NEEDED[excess] : 0;
    const waitMs = Math.max(
      msUntil(level, device, rates.device),
      msUntil(level, company, rates.company),
    );
    const whose = device.left <= company.left ? 'device' : 'company';
    const blamed = whose === 'device' ? sender : { company: sender.company };
    const reason = `the ${whose} ${blamed.name ?? blamed.company} sends more than rates.${whose} allows, ${rates[whose].perSecond} a second`;

    if (refused || excess === 'refuse') {
      return this.refusals.note({ status: 429, refused: reason }, { via }, blamed).then(() => {
        throw new RateRefusal(reason, Math.ceil(waitMs / 1000));
      });
    }
    return {
      pauseMs: Math.min(waitMs, LIMITS.pauseMs),
      noted: this.refusals.noteExcess(`${reason}; ${OUTCOMES[excess]}`, { via }, blamed),
    };
  }

  /** Counts a batch's further readings. They are stored already, so later messages pay for them. */
  async chargeMore({ company, id }: Charged & { id: string }, count: number): Promise<void> {
    const { settings, clock } = this.base;
    if (clock.still || count === 0) {
      return;
    }

    const { rates } = await settings.get();
    this.companies.of(company, rates.company, clock.now()).left -= count;
    this.devices.of(id, rates.device, clock.now()).left -= count;
  }
}
