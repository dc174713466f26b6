const MAX_ENTRIES = 200_000;

interface Entry {
  loading: Promise<unknown>;
  value: unknown;
  /** The turn of the event loop in which it was loaded. */
  turn: number;
}

/** Counts only the turns in which something was loaded. */
const turns = { current: 0, ending: false };

function currentTurn(): number {
  if (!turns.ending) {
    turns.ending = true;
    setImmediate(() => {
      turns.current++;
      turns.ending = false;
    });
  }
  return turns.current;
}

/** Values that are loaded once. Neither an absent one nor a failure is kept. */
export class Kept {
  /** In two levels, because joining the parts of a key would cost more than the look-up. */
  private readonly spaces = new Map<string, Map<string, Entry>>();

  /**
   * The value, for a caller that would rather not wait. It shows from the next turn of the event
   * loop on, so that such a caller never overtakes one that waited for the load.
   */
  known<T>(space: string, key: string): T | undefined {
    const entry = this.spaces.get(space)?.get(key);
    return entry && entry.turn < turns.current ? (entry.value as T) : undefined;
  }

  get<T>(space: string, key: string, load: () => Promise<T>): Promise<T> {
    const entries = this.entriesOf(space);
    const kept = entries.get(key);
    if (kept) {
      return kept.loading as Promise<T>;
    }

    const loading = load();
    const entry: Entry = { loading, value: undefined, turn: Infinity };
    // A full map starts afresh: an order of use would cost more than all of a message's look-ups.
    if (entries.size >= MAX_ENTRIES) {
      entries.clear();
    }
    entries.set(key, entry);

    const settle = (value?: T): void => {
      if (value !== undefined) {
        entry.value = value;
        entry.turn = currentTurn();
      } else if (entries.get(key) === entry) {
        entries.delete(key);
      }
    };
    loading.then(settle, () => settle());
    return loading;
  }

  forget(space: string, key: string): void {
    this.spaces.get(space)?.delete(key);
  }

  clear(): void {
    this.spaces.clear();
  }

  private entriesOf(space: string): Map<string, Entry> {
    let entries = this.spaces.get(space);
    if (!entries) {
      entries = new Map();
      this.spaces.set(space, entries);
    }
    return entries;
  }
}
