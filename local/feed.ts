import { setTimeout as sleep } from 'node:timers/promises';
import type { LmdbStore } from '../shared/adapters/local/lmdb-store.js';
import { backoffMs } from '../shared/base/backoff.js';
import { messageOf } from '../shared/base/refusal.js';
import type { Engine } from '../shared/engine/engine.js';
import type { Log } from '../shared/ports/index.js';
import type { FeedEntry } from '../shared/ports/store.js';

const WINDOW_EVENTS = 2048;
const WINDOW_LENGTH = 32 * 1024 * 1024;
const BATCH_EVENTS = 256;
/**
 * While the engine has work in hand, the next batch waits this long: a small one for more events,
 * and a full one for the engine, which is slower with thousands in hand than with hundreds.
 */
const WAIT_MS = { small: 16, full: 32 };
const ATTEMPTS = 3;
const LONGEST_WAIT_MS = 10_000;

/**
 * Hands the store's outbox to the engine, as Lambda does with DynamoDB's stream. An entry goes only
 * when it is done.
 */
export class Feed {
  /** Events done since the start. */
  finished = 0;
  private cursor: number;
  private length = 0;
  private running = 0;
  private pumpSoon: NodeJS.Immediate | undefined;
  private gathering: NodeJS.Timeout | undefined;
  private readonly stopping = new AbortController();
  /** Entries up to here were there at start-up, so an earlier process may have begun them. */
  private readonly inherited: number;
  private inheritedInHand = 0;
  private onRecovered: (() => void) | undefined;

  constructor(
    private readonly store: LmdbStore,
    private readonly engine: Engine,
    private readonly log: Log,
  ) {
    this.inherited = store.feedEnd;
    const [first] = store.feedAfter(0);
    this.cursor = (first?.sequence ?? store.feedEnd + 1) - 1;
  }

  /** Resolves once the entries that were there at start-up are done. */
  start(): Promise<void> {
    const recovered = new Promise<void>((resolve) => {
      this.onRecovered = resolve;
    });
    this.store.onFeed = () => this.gather();
    this.pump();
    this.noteRecovery();
    return recovered;
  }

  /** Events stored and not yet done. */
  get backlog(): number {
    return this.store.feedEnd - this.cursor + this.running;
  }

  async stop(): Promise<void> {
    this.stopping.abort();
    clearTimeout(this.gathering);
    while (this.running > 0) {
      await sleep(10);
    }
  }

  /** Each batch costs a trip to the sandbox and back, however few its events are. */
  private gather(): void {
    const waiting = this.store.feedEnd - this.cursor;
    if (waiting === 0 || this.stopping.signal.aborted) {
      return;
    }

    const isFull = waiting >= BATCH_EVENTS;
    if (this.running === 0 || (isFull && this.running <= BATCH_EVENTS)) {
      this.pump();
    } else {
      this.gathering ??= setTimeout(() => this.pump(), isFull ? WAIT_MS.full : WAIT_MS.small);
    }
  }

  private pump(): void {
    clearTimeout(this.gathering);
    this.gathering = undefined;
    if (this.stopping.signal.aborted || this.cursor === this.store.feedEnd) {
      return;
    }

    const batch: FeedEntry[] = [];
    let reached = this.store.feedEnd;
    for (const entry of this.store.feedAfter(this.cursor)) {
      const hasRoom = this.running < WINDOW_EVENTS && this.length < WINDOW_LENGTH;
      if (!hasRoom || batch.length === BATCH_EVENTS) {
        reached = entry.sequence - 1;
        break;
      }
      this.length += entry.data.length;
      this.running++;
      this.inheritedInHand += Number(entry.sequence <= this.inherited);
      batch.push(entry);
    }
    this.cursor = reached;
    this.deliver(batch);
    this.noteRecovery();

    // With no room left, the next event to end asks again.
    if (batch.length === BATCH_EVENTS) {
      this.gather();
    }
  }

  private noteRecovery(): void {
    if (this.onRecovered && this.inheritedInHand === 0 && this.cursor >= this.inherited) {
      this.onRecovered();
      this.onRecovered = undefined;
    }
  }

  private deliver(batch: FeedEntry[]): void {
    const [first] = batch;
    if (!first) {
      return;
    }
    const events = batch.map(({ data }) => data);
    const results = this.engine.processBatch(events, { again: first.sequence <= this.inherited });
    for (const [at, entry] of batch.entries()) {
      results[at]?.then(
        () => this.release(entry, true),
        async (error: unknown) => this.release(entry, await this.retry(entry, error)),
      );
    }
  }

  /** False if the server stopped first. */
  private async retry({ sequence, data }: FeedEntry, firstError: unknown): Promise<boolean> {
    const { signal } = this.stopping;
    let error = firstError;
    for (let failures = 1; ; failures++) {
      this.log.error('an event could not be processed, and will be tried again', {
        error: messageOf(error),
      });
      const wait = Math.min(backoffMs(failures, String(sequence)), LONGEST_WAIT_MS);
      await sleep(wait, undefined, { signal }).catch(() => {});
      if (signal.aborted) {
        return false;
      }

      try {
        // As a timer it is still tried again, but holds no place in the window. If the store is at
        // fault, this fails too.
        await (failures < ATTEMPTS
          ? this.engine.processBatch([data], { again: true })[0]
          : this.engine.processLater(data));
        return true;
      } catch (later) {
        error = later;
      }
    }
  }

  private release({ sequence, data }: FeedEntry, done: boolean): void {
    if (done) {
      this.store.acknowledge(sequence);
      this.finished++;
    }
    this.running--;
    this.length -= data.length;
    this.inheritedInHand -= Number(sequence <= this.inherited);
    this.noteRecovery();

    // Once for all that end together, so that the next batch is not of one event.
    if (!this.pumpSoon && this.cursor < this.store.feedEnd) {
      this.pumpSoon = setImmediate(() => {
        this.pumpSoon = undefined;
        this.gather();
      });
    }
  }
}
