/** How many trims are made between two sweeps, and how many may be saved up. */
const TRIMS = { aSweep: 200, saved: 2000 };
/** However many streams wait, each has its turn within so many sweeps. */
const LONGEST_SWEEPS = 150;
/** A stream that has taken this many events while it waited waits no longer. */
const MOST_EVENTS = 1000;

/**
 * Spaces one machine's trims out under load. A trim costs about the same for one event as for a
 * hundred, and lists and history hide what is due whether or not it has been erased.
 */
export class TrimPace {
  private left = TRIMS.saved;
  /** By path, the longest wait first: about how many events the stream has taken meanwhile. */
  private readonly waiting = new Map<string, number>();
  private share = TRIMS.aSweep;

  /** Whether a trim that is due after `events` writes is made now. If not, `next` will give it. */
  allows(path: string, events: number): boolean {
    const taken = (this.waiting.get(path) ?? 0) + events;
    if (this.left === 0 && taken < MOST_EVENTS) {
      this.waiting.set(path, taken);
      return false;
    }
    this.left = Math.max(this.left - 1, 0);
    this.waiting.delete(path);
    return true;
  }

  /** The paths to trim in this sweep. */
  next(): string[] {
    const { waiting } = this;
    this.share = Math.max(this.share, Math.ceil(waiting.size / LONGEST_SWEEPS));

    const due: string[] = [];
    for (const path of waiting.keys()) {
      waiting.delete(path);
      if (due.push(path) === this.share) {
        break;
      }
    }

    if (waiting.size === 0) {
      this.share = TRIMS.aSweep;
    }
    this.left = Math.min(this.left + Math.max(TRIMS.aSweep - due.length, 0), TRIMS.saved);
    return due;
  }
}
