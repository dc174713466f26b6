import { LRUCache } from 'lru-cache';
import type { Vault } from '../../config/vault.js';

const KEPT = { max: 1000, maxSize: 1024 * 1024 };

/**
 * Seals where a call goes, because a URL is often its own secret. Most calls go where the last one
 * went, and would spend more on the cipher than on their script.
 */
export class Targets {
  private readonly sealed = new LRUCache<string, string>(KEPT);
  private readonly opened = new LRUCache<string, string>(KEPT);

  constructor(private readonly vault: Vault) {}

  async seal(target: string): Promise<string> {
    let sealed = this.sealed.get(target);
    if (sealed === undefined) {
      sealed = await this.vault.seal(target);
      this.sealed.set(target, sealed, { size: sealed.length });
      this.opened.set(sealed, target, { size: sealed.length });
    }
    return sealed;
  }

  async open(sealed: string): Promise<string> {
    return this.opened.get(sealed) ?? (await this.vault.open(sealed));
  }
}
