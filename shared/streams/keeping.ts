import { DAY_MS, UNDO_MS } from '../base/durations.js';
import type { SettingsStore } from '../config/settings.js';
import { HISTORY_DAYS } from '../config/settings-defaults.js';
import type { ConfigStorage } from '../config/storage.js';
import { FORMER_DAYS } from '../store/rows/host.js';
import type { Stream } from './streams.js';

interface Former {
  days: number;
  until: number;
}

/** How many days of history streams have. */
export class Keeping {
  constructor(private readonly base: ConfigStorage & { settings: SettingsStore }) {}

  /** The days that history shows. */
  async shown(stream?: Stream): Promise<number> {
    return stream?.days ?? (await this.base.settings.get()).history?.days ?? HISTORY_DAYS;
  }

  /** The days that are safe from being erased. */
  async kept({ days, formerDays }: Stream): Promise<number> {
    const former = formerDays && this.base.clock.now() < formerDays.until ? formerDays : undefined;
    const followsSettings = days === undefined || former?.bySettings;
    return Math.max(days ?? 0, former?.days ?? 0, followsSettings ? await this.keptByDefault() : 0);
  }

  /** Goes before `history.days` is changed. Gives a warning if that lowers them. */
  async beforeChange(days: number = HISTORY_DAYS): Promise<string[]> {
    const { store, cache, clock } = this.base;
    const shown = await this.shown();
    if (days >= shown) {
      return [];
    }

    const former: Former = { days: await this.keptByDefault(), until: clock.now() + UNDO_MS };
    await store.put({ ...FORMER_DAYS.key, data: JSON.stringify(former) });
    cache.forget('meta', 'former-days');
    return [
      `history.days is lowered from ${shown} to ${days}: older history is hidden now, and erased in ${UNDO_MS / DAY_MS} days`,
    ];
  }

  private async keptByDefault(): Promise<number> {
    const { store, cache, clock } = this.base;
    const former = await cache.read(
      'meta',
      'former-days',
      async (): Promise<Former> =>
        JSON.parse((await store.get(FORMER_DAYS.key))?.data ?? '{"days":0,"until":0}'),
    );
    return Math.max(await this.shown(), clock.now() < former.until ? former.days : 0);
  }
}
