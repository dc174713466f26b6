import { expect } from 'vitest';
import type { Rig } from '../aws/rig.js';
import type { Received } from '../destination.js';
import { MINUTE } from '../handlers.js';
import type { TestHost } from '../hosts.js';
import { auditState, Ledger, statefulFolder } from '../ledger.js';
import type { User } from '../user.js';
import { BATCH_FILES, BatchLedger } from './batches.js';
import { COMMAND_FILES, CommandLedger } from './commands.js';
import { EpisodeLedger, episodeFiles } from './episodes.js';

interface Destination {
  url: string;
  received: Received[];
}

/** The runs of one counter take turns, which is slow on the AWS rig. */
export const PATIENCE = { timeout: 600_000, interval: 200 };

/** The port at which a host's devices reach MQTT. On AWS that is IoT Core. */
export function brokerPortOf({ machine }: TestHost) {
  const { iot } = machine as Partial<Rig>;
  return iot ? Number(new URL(iot.url).port) : machine.ports.mqttPort;
}

/** All the ledgers at once: messages and their counters, batches, commands and alarm episodes. */
export class FleetLedger {
  messages = new Ledger();
  commands = new CommandLedger();
  private batches: BatchLedger;
  private episodes = new EpisodeLedger();

  /** `web` takes the connector's calls, and `pager` the alarms' notices. */
  constructor(
    private readonly destinations: { web: Destination; pager: Destination },
    private readonly batchSize: number,
  ) {
    this.batches = new BatchLedger(batchSize);
  }

  get files() {
    const { web, pager } = this.destinations;
    return {
      ...statefulFolder(web.url),
      ...BATCH_FILES,
      ...COMMAND_FILES,
      ...episodeFiles(pager.url),
    };
  }

  /**
   * A function for each sender but those of single messages. It does that sender's next thing, and
   * resolves to whether it was acknowledged. It must not be called again before then.
   */
  steps(user: User) {
    return [this.batches, this.commands, this.episodes].flatMap((ledger) => ledger.steps(user));
  }

  /** Takes one step of each, and says whether all were acknowledged. */
  async round(user: User) {
    return (await Promise.all(this.steps(user).map((step) => step()))).every(Boolean);
  }

  /** What has been acknowledged so far, to be held against a backup that is begun now. */
  copy(): FleetLedger {
    return Object.assign(new FleetLedger(this.destinations, this.batchSize), {
      messages: this.messages.copy(),
      batches: this.batches.copy(),
      commands: this.commands.copy(),
      episodes: this.episodes.copy(),
    });
  }

  /** Lets every lease, retry and timeout run out, and checks each ledger. Gives their totals. */
  async audit(host: TestHost) {
    const wait = async () => {
      await expect.poll(host.machine.idle, PATIENCE).toBe(true);
      host.machine.shiftClock(6 * MINUTE);
      for (let sweep = 0; sweep < 2; sweep++) {
        await host.machine.sweep();
        await expect.poll(host.machine.idle, PATIENCE).toBe(true);
      }
    };
    await this.commands.connectRelay(brokerPortOf(host));
    await wait();
    // The relay's commands go one by one, and one that it ignores holds up the rest for a while.
    for (let waits = 0; !(await this.commands.haveEnded(host)) && waits < 20; waits++) {
      await wait();
    }
    await wait();

    // On AWS a timer may still be running when the rest is idle. What is lost or doubled stays so.
    const stored = await this.auditEffects(host).catch(async () => {
      await wait();
      return this.auditEffects(host);
    });
    await this.batches.audit(host);
    return [
      `${this.messages.acknowledged.length} messages acknowledged and ${stored} stored`,
      `${this.batches.acknowledged.size} readings in batches`,
      `${this.commands.accepted.size} commands`,
      `${this.episodes.owed.size} changes to alarms`,
    ].join(', ');
  }

  /** It only reads. Gives the number of single messages that are stored. */
  private async auditEffects(host: TestHost) {
    const { web, pager } = this.destinations;
    const stored = await this.messages.audit(host, web.received);
    await auditState(host);
    await this.commands.audit(host);
    await this.episodes.audit(host, pager.received);
    return stored;
  }
}
