import { Turns } from '../base/turns.js';
import type { ConfigStorage } from '../config/collection.js';
import type { Row, Store } from '../ports/store.js';
import type { Position } from '../store/position.js';
import { COMMANDING_COMPANIES, COMMANDS, OPEN_COMMANDS } from '../store/rows/commands.js';
import { updateRow } from '../store/update.js';
import { type Device, predates, stateKeyOf } from './device.js';

/** What is needed to count a command, and to give it its turn, without reading it. */
export interface OpenCommand {
  position: Position;
  /** When it expires. */
  until?: number;
  topic?: string;
  /** The device had an agent when it came, so nothing else is given it. */
  forAgent?: boolean;
}

const listedIn = (row: Row | undefined): OpenCommand[] => JSON.parse(row?.data ?? '[]');

/** What a removed device had ended stays for its 30 days, and no later device is shown it. */
export async function eraseOpenCommands(store: Store, deviceId: string): Promise<void> {
  const row = await store.get(OPEN_COMMANDS.key(deviceId));
  if (row) {
    await store.deleteMany(listedIn(row).map(({ position }) => COMMANDS.key(deviceId, position)));
    await store.delete(OPEN_COMMANDS.key(deviceId));
  }
}

/** One small row for each device, which lists its commands that have not ended, oldest first. */
export class OpenCommands {
  /** Spares a burst of commands the conflicts over that row. */
  private readonly turns = new Turns();

  constructor(private readonly parts: ConfigStorage & { alone: boolean }) {}

  async of(device: Device): Promise<OpenCommand[]> {
    return this.ownIn(await this.parts.store.get(OPEN_COMMANDS.key(device.id)), device);
  }

  /**
   * For the path of every message. One machine answers from memory. On AWS it costs a read, but
   * only in a company that sends commands.
   */
  async cheaply(device: Device): Promise<OpenCommand[]> {
    if (!(await this.isCommanding(device.company))) {
      return [];
    }
    return this.parts.alone ? (await this.remembered(device)).open : this.of(device);
  }

  /** What `cheaply` would give, if that needs no wait. */
  known(device: Device): OpenCommand[] | undefined {
    const { cache, alone } = this.parts;
    if (cache.known('commanding', device.company) === false) {
      return [];
    }
    return alone
      ? cache.known<{ open: OpenCommand[] }>('open commands', stateKeyOf(device))?.open
      : undefined;
  }

  /** Gives the new list. Adding a command again changes nothing. */
  async add(device: Device, commands: OpenCommand[]): Promise<OpenCommand[]> {
    const { store, cache } = this.parts;
    if (!(await this.isCommanding(device.company))) {
      await store.put({ ...COMMANDING_COMPANIES.key(device.company), data: '{}' });
      cache.forget('commanding', device.company);
      await cache.announce();
    }

    return this.change(device, (held) => {
      const fresh = commands.filter((one) => !held.some((old) => old.position === one.position));
      return [...held, ...fresh].sort((a, b) => (a.position < b.position ? -1 : 1));
    });
  }

  async remove(device: Device, position: Position): Promise<void> {
    await this.change(device, (held) => held.filter((one) => one.position !== position));
  }

  private async change(
    device: Device,
    edit: (held: OpenCommand[]) => OpenCommand[],
  ): Promise<OpenCommand[]> {
    const release = await this.turns.take([device.id]);
    try {
      const open = await updateRow(this.parts.store, OPEN_COMMANDS.key(device.id), (row) => {
        const held = this.ownIn(row, device);
        const result = edit(held);
        const changed = result.length !== held.length;
        return { result, write: changed ? { data: JSON.stringify(result) } : undefined };
      });
      if (this.parts.alone) {
        (await this.remembered(device)).open = open;
      }
      return open;
    } finally {
      release();
    }
  }

  /** Work that was under way may have listed an earlier device's command after it was erased. */
  private ownIn(row: Row | undefined, device: Device): OpenCommand[] {
    return listedIn(row).filter(({ position }) => !predates(position, device));
  }

  private isCommanding(company: string): Promise<boolean> {
    const { store, cache } = this.parts;
    return cache.read('commanding', company, async () =>
      Boolean(await store.get(COMMANDING_COMPANIES.key(company))),
    );
  }

  private remembered(device: Device): Promise<{ open: OpenCommand[] }> {
    return this.parts.cache.read('open commands', stateKeyOf(device), async () => ({
      open: await this.of(device),
    }));
  }
}
