import { SETTINGS } from '../store/rows/host.js';
import {
  BURST_SECONDS,
  DEFAULT_COMPANY,
  DEFAULT_OPERATOR,
  ENGINE_DEFAULTS,
  KEEP_DEFAULTS,
  RATE_DEFAULTS,
} from './settings-defaults.js';
import type { SettingsFile } from './settings-schema.js';
import type { ConfigStorage } from './storage.js';

export interface Rate {
  /** 0 is no limit. */
  perSecond: number;
  burst: number;
}

function rateOf({ rates }: SettingsFile, whose: keyof typeof RATE_DEFAULTS): Rate {
  const { perSecond = RATE_DEFAULTS[whose], burst = perSecond * BURST_SECONDS } =
    rates?.[whose] ?? {};
  return { perSecond, burst };
}

export interface Settings extends SettingsFile {
  company: string;
  operatorId: string;
  coverage: 'g' | 'jp';
  rates: { device: Rate; company: Rate };
  keep: typeof KEEP_DEFAULTS;
  engine: typeof ENGINE_DEFAULTS & { retryAttempts?: number };
}

/**
 * `tidegate.json` as last applied. Defaults are filled in on reading, so that a release can add a
 * setting.
 */
export class SettingsStore {
  constructor(private readonly storage: ConfigStorage) {}

  /** What `get` would give, if that needs no wait. */
  known(): Settings | undefined {
    return this.storage.cache.known('meta', 'settings');
  }

  get(): Promise<Settings> {
    return this.storage.cache.read('meta', 'settings', async () => {
      const file: SettingsFile = JSON.parse(await this.stored());
      const engine = { ...ENGINE_DEFAULTS, ...file.engine };
      return {
        company: DEFAULT_COMPANY,
        operatorId: DEFAULT_OPERATOR,
        coverage: 'g',
        ...file,
        rates: { device: rateOf(file, 'device'), company: rateOf(file, 'company') },
        keep: { ...KEEP_DEFAULTS, ...file.keep },
        engine,
      };
    });
  }

  /** False if nothing differed. */
  async set(file: SettingsFile): Promise<boolean> {
    const { store, cache, vault } = this.storage;
    const text = JSON.stringify(file);
    if ((await this.stored()) === text) {
      return false;
    }
    const holdsSecrets = file.upstream?.beam || file.mail?.smtp || file.carrier;
    await store.put({ ...SETTINGS.key, data: holdsSecrets ? await vault.seal(text) : text });
    cache.forget('meta', 'settings');
    await cache.announce();
    return true;
  }

  private async stored(): Promise<string> {
    return this.storage.vault.open((await this.storage.store.get(SETTINGS.key))?.data ?? '{}');
  }
}
