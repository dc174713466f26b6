import { messageOf } from '../shared/base/refusal.js';
import type { Alarm, Clock, Log } from '../shared/ports/index.js';

const SWEEP_MS = 2000;

interface Duties {
  /** Starts what is due without waiting for it, and sets the next alarm. */
  due(): Promise<void>;
  /** One after another. However long they take, they hold no timer back. */
  chores: (() => Promise<void>)[];
}

/** The alarm and the periodic sweep of one machine. */
export class Ticker implements Alarm {
  private duties: Duties | undefined;
  private next: { at: number; timeout: NodeJS.Timeout } | undefined;
  private sweeps: NodeJS.Timeout | undefined;
  private chores: Promise<void> | undefined;
  private readonly running = new Set<Promise<void>>();

  constructor(
    private readonly clock: Clock,
    private readonly log: Log,
  ) {}

  /** Whether an alarm has rung, or is about to, and its work has not yet begun. */
  get ringing(): boolean {
    return this.running.size > 0 || (this.next?.at ?? Infinity) <= performance.now() + 1;
  }

  start(duties: Duties): void {
    this.duties = duties;
    this.sweeps = setInterval(() => this.sweep(), SWEEP_MS);
    this.sweep();
  }

  async set(time: number): Promise<void> {
    const delayMs = Math.max(0, time - this.clock.now()) + 1;
    const at = performance.now() + delayMs;
    if (!this.duties || (this.next && this.next.at <= at)) {
      return;
    }
    clearTimeout(this.next?.timeout);
    this.next = { at, timeout: setTimeout(() => this.ring(), delayMs) };
  }

  async stop(): Promise<void> {
    this.duties = undefined;
    clearTimeout(this.next?.timeout);
    clearInterval(this.sweeps);
    await Promise.all([...this.running, this.chores]);
  }

  private sweep(): void {
    this.ring();
    this.chores ??= this.doChores().then(() => {
      this.chores = undefined;
    });
  }

  /** Each by itself: on a full disk, the one that would make room may follow one that fails. */
  private async doChores(): Promise<void> {
    for (const chore of this.duties?.chores ?? []) {
      await this.logged(chore());
    }
  }

  private ring(): void {
    clearTimeout(this.next?.timeout);
    this.next = undefined;
    const run = this.logged(this.duties?.due());
    this.running.add(run);
    void run.then(() => this.running.delete(run));
  }

  private async logged(work: Promise<void> | undefined): Promise<void> {
    try {
      await work;
    } catch (error) {
      this.log.error('a sweep failed', { error: messageOf(error) });
    }
  }
}
