import { DAY_MS } from '../base/durations.js';
import { randomHex } from '../base/ids.js';
import { messageOf } from '../base/refusal.js';
import { notShared } from '../config/ownership.js';
import { outcomeOfReply } from '../engine/egress.js';
import type { Reaction, ReactionSource, Service } from '../engine/reaction.js';
import type { StoresAndPorts } from '../engine/stores-and-ports.js';
import { type Device, EARLIER_DEVICE, predates } from '../fleet/device.js';
import { isOnSoracomAccount } from '../fleet/identifier-claims.js';
import { DEFAULT_SPEED_CLASS, type Status } from '../fleet/sim-states.js';
import { dayOf, type TrafficStats, trafficIn, type Usage } from '../fleet/usage.js';
import type { HttpReply } from '../ports/network.js';
import type { StreamEvent } from '../streams/event.js';
import type { Job } from '../timers/timers.js';
import { CarrierApi } from './carrier-api.js';
import { noticeIn } from './source.js';

/** Termination cannot be undone, so it is never sent to the carrier: a person must do it. */
const STATUS_ROUTES: Partial<Record<Status, string>> = {
  active: 'activate',
  inactive: 'deactivate',
  standby: 'set_to_standby',
  suspended: 'suspend',
};
const BUDGET_MS = 20_000;
const DEFAULT_WAIT_S = 60;

/** Where a pull has got to: the page, and how many of its subscribers are done. */
type Pull = { run: string; key?: string; done: number };

const REACTION: Reaction = {
  ref: { kind: 'carrier', id: 'carrier', name: 'Carrier link', version: 1 },
  edition: 'carrier',
  react: async ({ event }) => ({
    effects: [
      { type: 'call', service: 'carrier', destination: 'Soracom', request: noticeIn(event)?.type },
    ],
  }),
};

class RateLimited extends Error {
  constructor(readonly waitMs: number) {
    super('rate limited');
  }
}

function parsed<T>({ status, headers, body }: HttpReply): T {
  const seconds = Number(
    headers['retry-after'] ?? headers['x-soracom-ratelimit-seconds-before-refresh'],
  );
  if (status === 429) {
    throw new RateLimited(
      1000 * (seconds >= 0 ? Math.min(Math.max(seconds, 1), 3600) : DEFAULT_WAIT_S),
    );
  }
  if (status !== 200) {
    throw new Error(`Soracom answered ${status}`);
  }
  return JSON.parse(body.toString());
}

/**
 * Keeps real SIMs in step: changes of status and speed class go to Soracom, and usage comes from
 * it.
 */
export class Carrier implements ReactionSource {
  readonly kind = 'carrier';
  private readonly api: CarrierApi;
  private readonly pulling: Job<Pull>;

  constructor(
    private readonly base: StoresAndPorts,
    private readonly usage: Usage,
  ) {
    this.api = new CarrierApi(base);
    this.pulling = base.timers.define('carrier-pull', (pull) => this.pull(pull));
  }

  listeningTo(_path: string, event?: StreamEvent): Promise<Reaction[]> | Reaction[] {
    const notice = noticeIn(event);
    // A SIM that became active by connecting has done so at the carrier too.
    const pushed =
      (notice?.type === 'status' || notice?.type === 'speedClass') &&
      notice.by !== 'device' &&
      notice.imsi;
    return pushed
      ? this.base.settings.get().then(({ carrier }) => (carrier ? [REACTION] : []))
      : [];
  }

  async find(): Promise<Reaction> {
    return REACTION;
  }

  /**
   * Sends the state as it is now, so that retries that overtake each other still end in the right
   * one.
   */
  readonly service: Service = async (what, { event }) => {
    const device = await this.base.devices.owning(event.path);
    if (predates(event.position, device)) {
      return { answer: EARLIER_DEVICE };
    }
    const route =
      what === 'speedClass' ? 'update_speed_class' : device && STATUS_ROUTES[device.status];
    if (!device?.imsi || !route) {
      return { answer: `nothing is sent to Soracom for a SIM that is ${device?.status ?? 'gone'}` };
    }
    if (!isOnSoracomAccount(await this.base.settings.get(), device)) {
      return { answer: `nothing is sent: ${notShared(device.company, 'soracom')}` };
    }
    const body =
      what === 'speedClass' ? { speedClass: device.speedClass ?? DEFAULT_SPEED_CLASS } : {};
    return outcomeOfReply(
      await this.api.request('POST', `/subscribers/${device.imsi}/${route}`, body),
      'Soracom',
    );
  };

  /** Starts a pull if one is due. */
  async sweep(): Promise<void> {
    const run = randomHex(8);
    if (await this.hold(run, 0)) {
      await this.pulling.at(this.base.clock.now(), run, { run, done: 0 });
    }
  }

  /** Only one pull runs at a time, and the next starts an interval after this one last moved. */
  private async hold(run: string, waitMs: number): Promise<boolean> {
    const { carrier } = await this.base.settings.get();
    const at = this.base.clock.now();
    return (
      carrier !== undefined &&
      this.base.latches.claim('carrier pull', {
        at,
        until: at + waitMs + (carrier.pullMinutes ?? 60) * 60_000,
        by: run,
      })
    );
  }

  private async pull({ run, key, done }: Pull): Promise<void> {
    // A pull that waited past its hold has been replaced, and two at once would both add the same
    // difference.
    if (!(await this.hold(run, 0))) {
      return;
    }
    const deadline = performance.now() + BUDGET_MS;
    let waitMs = 0;
    try {
      const after = key ? `&last_evaluated_key=${encodeURIComponent(key)}` : '';
      const reply = await this.api.request('GET', `/subscribers?limit=100${after}`);
      const page = parsed<{ imsi: string }[]>(reply);
      for (; done < page.length && performance.now() < deadline; done++) {
        const imsi = String(page[done]?.imsi);
        const device = await this.base.devices.byAlias('imsi', imsi);
        if (device && isOnSoracomAccount(await this.base.settings.get(), device)) {
          await this.reconcile(device, imsi);
        }
      }
      if (done >= page.length) {
        const next = reply.headers['x-soracom-next-key'];
        if (typeof next !== 'string' || !next || next === key) {
          return;
        }
        key = next;
        done = 0;
      }
    } catch (error) {
      if (!(error instanceof RateLimited)) {
        return this.base.log.error('usage could not be pulled from the carrier', {
          error: messageOf(error),
        });
      }
      waitMs = error.waitMs;
    }

    if (await this.hold(run, waitMs)) {
      await this.pulling.at(this.base.clock.now() + waitMs, `${run} ${key} ${done}`, {
        run,
        key,
        done,
      });
    }
  }

  /**
   * The carrier's figures include what was metered here, so a day is raised to them and never added
   * to.
   */
  private async reconcile(device: Device, imsi: string): Promise<void> {
    const now = this.base.clock.now();
    const today = new Date(now);
    const from = Math.min(Date.UTC(today.getUTCFullYear(), today.getUTCMonth()), now - DAY_MS);
    const route = `/stats/air/subscribers/${imsi}?from=${Math.floor(from / 1000)}&to=${Math.ceil(now / 1000)}&period=day`;
    const days = parsed<{ unixtime: number; dataTrafficStatsMap: Record<string, TrafficStats> }[]>(
      await this.api.request('GET', route),
    );
    const ours = [
      ...(await this.usage.ofSubscriber(device.company, imsi, dayOf(from), dayOf(now))),
    ];
    const groupId = (await this.base.groups.resolve(device.company, device.group))?.id;
    for (const { unixtime, dataTrafficStatsMap } of days.filter(
      (day) => dayOf(day.unixtime * 1000) >= dayOf(from),
    )) {
      const at = unixtime * 1000;
      const known = ours
        .filter(([name]) => name.startsWith(dayOf(at)))
        .map(([, traffic]) => traffic);
      const theirs = Object.values(dataTrafficStatsMap).map(trafficIn);
      const more = (way: 'up' | 'down'): number =>
        Math.max(
          0,
          theirs.reduce((sum, one) => sum + one[way], 0) -
            known.reduce((sum, one) => sum + one[way], 0),
        );
      const [up, down] = [more('up'), more('down')];
      if (up + down > 0) {
        await this.usage.add({
          device,
          imsi,
          groupId,
          speedClass: device.speedClass ?? DEFAULT_SPEED_CLASS,
          at,
          up,
          down,
        });
      }
    }
  }
}
