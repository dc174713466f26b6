import { compareKeys, type Range } from '../../ports/store.js';
import { TRACES } from '../../store/rows/events.js';

export interface Change {
  pk: string;
  sk: string;
  /** The row's stored text, or `null` for its deletion. */
  value: string | null;
  /** Its number in the outbox, or 0. */
  sequence: number;
}

export type Entry = [sk: string, value: string | null];

export const joined = (pk: string, sk: string): string => `${pk}\0${sk}`;

/** How many of the sorted `keys` come before `key`, or with `inclusive` do not come after it. */
function rank(keys: string[], key: string, inclusive: boolean): number {
  if (keys.length === 0 || compareKeys(keys.at(-1) as string, key) < 0) {
    return keys.length;
  }

  let low = 0;
  let high = keys.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    const order = compareKeys(keys[middle] as string, key);
    if (order < 0 || (inclusive && order === 0)) {
      low = middle + 1;
    } else {
      high = middle;
    }
  }
  return low;
}

interface Partition {
  /** In order. */
  keys: string[];
  values: (string | null)[];
}

/**
 * Writes that are in the journal and not yet in the tables, sorted within each partition. Nearly
 * every write goes to a partition's end, which `rank` finds without a search.
 */
export class RecentWrites {
  private readonly partitions = new Map<string, Partition>();
  /**
   * Each trace has a partition of its own and is seldom read so soon, so they are sorted in only
   * when one is.
   */
  private readonly traces: Change[] = [];
  readonly outbox = new Map<number, string>();
  /** Outbox entries that were written earlier and are done. */
  readonly done = new Set<number>();
  length = 0;
  rows = 0;

  /** `through` is the last journal entry that is in here, or was written before these. */
  constructor(public through: number = 0) {}

  get(pk: string, sk: string): string | null | undefined {
    const partition = this.partitionOf(pk);
    const at = partition ? rank(partition.keys, sk, false) : 0;
    return partition?.keys[at] === sk ? partition.values[at] : undefined;
  }

  apply(change: Change): void {
    const { pk, sk, value, sequence } = change;
    this.rows++;
    this.length += sk.length + (value?.length ?? 0);
    if (sequence) {
      this.outbox.set(sequence, value as string);
    }

    if (TRACES.isPartition(pk)) {
      this.traces.push(change);
    } else {
      this.sortIn(change);
    }
  }

  /** Every row under its name in the tables, with neighbours together. A later one wins. */
  rowsByName(): Entry[] {
    const rows: Entry[] = [];
    for (const [pk, { keys, values }] of this.partitions) {
      for (let at = 0; at < keys.length; at++) {
        rows.push([joined(pk, keys[at] as string), values[at] as string | null]);
      }
    }
    for (const { pk, sk, value } of this.traces) {
      rows.push([joined(pk, sk), value]);
    }
    return rows;
  }

  /** The first `limit` entries of a range, past `after` if that is given. */
  slice({ pk, from = '', to, reverse }: Range, after: string | undefined, limit: number): Entry[] {
    const { keys = [], values = [] } = this.partitionOf(pk) ?? {};
    let low = rank(keys, from, false);
    let high = to === undefined ? keys.length : rank(keys, to, true);
    if (after !== undefined && reverse) {
      high = rank(keys, after, false);
    } else if (after !== undefined) {
      low = rank(keys, after, true);
    }

    return Array.from({ length: Math.max(0, Math.min(high - low, limit)) }, (_, n): Entry => {
      const at = reverse ? high - 1 - n : low + n;
      return [keys[at] as string, values[at] as string | null];
    });
  }

  private partitionOf(pk: string): Partition | undefined {
    if (this.traces.length > 0 && TRACES.isPartition(pk)) {
      for (const change of this.traces.splice(0)) {
        this.sortIn(change);
      }
    }
    return this.partitions.get(pk);
  }

  private sortIn({ pk, sk, value }: Change): void {
    const partition = this.partitions.get(pk);
    if (!partition) {
      this.partitions.set(pk, { keys: [sk], values: [value] });
      return;
    }

    const { keys, values } = partition;
    const at = rank(keys, sk, false);
    if (at < keys.length && keys[at] !== sk) {
      keys.splice(at, 0, sk);
      values.splice(at, 0, value);
    } else {
      keys[at] = sk;
      values[at] = value;
    }
  }
}
