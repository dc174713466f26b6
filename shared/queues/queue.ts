import { sha256 } from '../base/ids.js';
import { remembered } from '../base/remembered.js';

/** The work that waits for one reaction: its runs, or its calls to one destination. */
export interface Queue {
  id: string;
  company: string;
  reaction: { kind: string; id: string; name: string };
  /** The reaction's edition when this was made. An edit ends a pause. */
  edition: string;
  /** Absent for the queue of runs. */
  destination?: string;
  /** It holds calls that were set for a time, which are made whatever becomes of their reaction. */
  scheduled?: boolean;
}

const idOf = remembered((identity): string => sha256(identity).slice(0, 24));

export function queueFor(of: Omit<Queue, 'id'>): Queue {
  const {
    company,
    reaction: { kind, id, name },
    edition,
    destination,
    scheduled,
  } = of;
  const identity = JSON.stringify([company, kind, id, destination, scheduled]);
  return {
    id: idOf(identity),
    company,
    reaction: { kind, id, name },
    edition,
    destination,
    scheduled,
  };
}

/** What has come of the attempts so far. */
export interface Tries {
  /** When the work first had to wait. */
  since: number;
  failedAt?: number;
  /**
   * Failures with others' successes between them, which suggest that the work itself is at fault.
   */
  strikes?: number;
}

export interface Item<Work = unknown> {
  /** The same on every attempt. */
  name: string;
  attempt: number;
  /** The stream of its event. */
  path: string;
  tries?: Tries;
  /** The items of a series are done one after another, in the order of `index`. */
  series?: { name: string; index: number };
  work: Work;
}

/** The engine's side of the queues. */
export interface QueueWorker {
  /** The reaction's edition now, and whether its work must wait until it is enabled. */
  look(queue: Queue): Promise<{ edition: string; held: boolean }>;
  /** False if the work was not started, and must stay. It rejects only when the store does. */
  perform(queue: Queue, item: Item, cancelled: () => boolean): Promise<boolean>;
  /** Makes a dead letter of work that has waited too long. */
  giveUp(queue: Queue, item: Item, reason: string): Promise<void>;
}
