import { randomInt } from 'node:crypto';
import { allFinished } from '../base/pace.js';
import type { Ports } from '../ports/index.js';
import type { Key } from '../ports/store.js';
import { REVISIONS } from '../store/rows/host.js';
import { Kept } from './kept.js';

/** Covers a writer that was cut off between its change and its announcement. */
const MAX_AGE_MS = 60_000;

/**
 * Keeps configuration reads off the hot path. A process forgets what it changes itself, and learns
 * of other processes' changes from a counter.
 */
export class ConfigCache {
  private readonly objects = new Kept();
  private readonly conclusions = new Kept();
  private readonly watched = REVISIONS.copies[randomInt(REVISIONS.copies.length)] as Key;
  private revision: string | undefined;
  private checkedAt = -Infinity;
  private clearedAt = -Infinity;

  constructor(private readonly ports: Ports) {}

  /** An absent value is not kept, so a new object is seen at once everywhere. */
  read<T>(space: string, key: string, load: () => Promise<T>): Promise<T> {
    return this.objects.get(space, key, async () => {
      const value = await load();
      // Another process may create this object without announcing it, so a conclusion that rests
      // on its absence must not be kept.
      if (value === undefined && !this.ports.alone) {
        this.conclusions.clear();
      }
      return value;
    });
  }

  /** What `read` would give, if that needs no wait. A message's path is `known() ?? await read()`. */
  known<T>(space: string, key: string): T | undefined {
    return this.objects.known(space, key);
  }

  /** For what is worked out from several objects: it is kept until anything at all changes. */
  conclude<T>(topic: string, key: string, work: () => Promise<T>): Promise<T> {
    return this.conclusions.get(topic, key, work);
  }

  /** What `conclude` would give, if that needs no wait. */
  concluded<T>(topic: string, key: string): T | undefined {
    return this.conclusions.known(topic, key);
  }

  forget(space: string, key: string): void {
    this.objects.forget(space, key);
    this.conclusions.clear();
  }

  clear(): void {
    this.objects.clear();
    this.conclusions.clear();
  }

  /** Whether `refresh` would have nothing to do. */
  isFresh(toleranceMs: number): boolean {
    return this.ports.alone || performance.now() - this.checkedAt < toleranceMs;
  }

  async announce(): Promise<void> {
    if (!this.ports.alone) {
      await allFinished(REVISIONS.copies.map((key) => this.ports.store.add(key, { changes: 1 })));
    }
  }

  /**
   * Drops everything if another process has changed anything, unless that was checked within
   * `toleranceMs`.
   */
  async refresh(toleranceMs: number = 0): Promise<void> {
    if (this.isFresh(toleranceMs)) {
      return;
    }
    const now = performance.now();
    const revision = (await this.ports.store.get(this.watched))?.data;
    if (revision !== this.revision || now - this.clearedAt > MAX_AGE_MS) {
      this.clear();
      this.clearedAt = now;
    }
    this.revision = revision;
    this.checkedAt = now;
  }
}
