import { LIMITS } from '../base/limits.js';
import { allFinished } from '../base/pace.js';
import { Refusal } from '../base/refusal.js';
import type { ConfigCache } from '../config/cache.js';
import type { Counts, Key, PutOptions, Range, Row, Store } from '../ports/store.js';
import { stampAt } from '../store/position.js';
import { EVENTS } from '../store/rows/events.js';
import { LAYOUT } from '../store/rows/host.js';
import { updateRow } from '../store/update.js';

/**
 * Longer than any process keeps its configuration, so that all agree where a row belongs before it
 * is written.
 */
const NOTICE_MS = 120_000;

/** For a partition: from which stamp on its rows are spread over how many. It only grows. */
type Steps = [from: string, width: number][];

function placeIn<K extends Key>(layout: Map<string, Steps>, key: K): K {
  const width = layout.size > 0 && layout.get(key.pk)?.findLast(([from]) => key.sk >= from)?.[1];
  // The end of a position is random, or a hash.
  return width
    ? { ...key, pk: EVENTS.spreadOver(key.pk, Number.parseInt(key.sk.slice(18, 24), 16) % width) }
    : key;
}

/**
 * Spreads the busiest streams over several partitions, because one takes only 1,000 writes a second
 * on DynamoDB. Its users still see one. A row's place follows from its position, so widening moves
 * nothing.
 */
export class SpreadStore implements Store {
  constructor(
    private readonly store: Store,
    private readonly cache: ConfigCache,
  ) {}

  async widen(pk: string, width: number, now: number): Promise<void> {
    const widened = await updateRow(this.store, LAYOUT.key, (row) => {
      const layout: Record<string, Steps> = JSON.parse(row?.data ?? '{}');
      const steps = layout[pk] ?? [];
      if (width <= (steps.at(-1)?.[1] ?? 1)) {
        return { result: false };
      }

      const step = [stampAt(now + NOTICE_MS), width];
      const data = JSON.stringify({ ...layout, [pk]: [...steps, step] });
      if (data.length > LIMITS.layoutBytes) {
        throw new Refusal(400, 'partitions: too many streams have more than one');
      }
      return { result: true, write: { data } };
    });
    if (!widened) {
      return;
    }

    this.cache.forget('meta', 'layout');
    await this.cache.announce();
  }

  async get(key: Key): Promise<Row | undefined> {
    const row = await this.store.get(await this.placed(key));
    return row && row.pk !== key.pk ? { ...row, pk: key.pk } : row;
  }

  put(row: Row, options?: PutOptions): Promise<boolean> {
    if (!EVENTS.isPartition(row.pk)) {
      return this.store.put(row, options);
    }
    const known = this.knownLayout();
    if (known) {
      return this.store.put(placeIn(known, row), options);
    }
    return this.layout().then((layout) => this.store.put(placeIn(layout, row), options));
  }

  async putMany(rows: Row[]): Promise<void> {
    const layout = this.knownLayout() ?? (await this.layout());
    return this.store.putMany(rows.map((row) => placeIn(layout, row)));
  }

  async advance(row: Row & { rev: string }, feed?: boolean): ReturnType<Store['advance']> {
    return this.store.advance(await this.placed(row), feed);
  }

  async delete(key: Key, rev?: string): Promise<boolean> {
    return this.store.delete(await this.placed(key), rev);
  }

  async deleteMany(keys: Key[]): Promise<void> {
    const layout = this.knownLayout() ?? (await this.layout());
    return this.store.deleteMany(keys.map((key) => placeIn(layout, key)));
  }

  add(key: Key, amounts: Counts, expires?: number): Promise<Counts> {
    return this.store.add(key, amounts, expires);
  }

  query(range: Range, expected?: number): AsyncIterable<Row> {
    return EVENTS.isPartition(range.pk)
      ? this.merged(range, expected)
      : this.store.query(range, expected);
  }

  async keys(range: Range, limit: number): Promise<string[]> {
    const parts = await this.partsOf(range);
    if (parts.length === 1) {
      return this.store.keys(range, limit);
    }

    const ofParts = await allFinished(parts.map((part) => this.store.keys(part, limit)));
    const keys = [...new Set(ofParts.flat())].sort();
    return (range.reverse ? keys.reverse() : keys).slice(0, limit);
  }

  /** Gives rows as they are stored, and `put` takes them so. */
  scan(after?: Key): AsyncIterable<Row> {
    return this.store.scan(after);
  }

  private async *merged(range: Range, expected?: number): AsyncIterable<Row> {
    const parts = await this.partsOf(range);
    if (parts.length === 1) {
      return yield* this.store.query(range, expected);
    }

    const share = Math.ceil((expected ?? 1000) / parts.length) + 2;
    const readers = parts.map((part) => this.store.query(part, share)[Symbol.asyncIterator]());
    const next = async (at: number): Promise<Row | undefined> => (await readers[at]?.next())?.value;
    const heads = await allFinished(readers.map((_, at) => next(at)));
    const comesFirst = (a: Row, b: Row): boolean => (range.reverse ? a.sk > b.sk : a.sk < b.sk);

    let last: string | undefined;
    for (;;) {
      let first = 0;
      for (const [at, head] of heads.entries()) {
        const best = heads[first];
        if (head && (!best || comesFirst(head, best))) {
          first = at;
        }
      }
      const row = heads[first];
      if (!row) {
        return;
      }
      // A backtest reads one of these stores through another, and so meets rows twice.
      if (row.sk !== last) {
        yield { ...row, pk: range.pk };
      }
      last = row.sk;
      heads[first] = await next(first);
    }
  }

  private async partsOf(range: Range): Promise<Range[]> {
    const steps = EVENTS.isPartition(range.pk) ? (await this.layout()).get(range.pk) : undefined;
    return Array.from({ length: steps?.at(-1)?.[1] ?? 1 }, (_, at) => ({
      ...range,
      pk: EVENTS.spreadOver(range.pk, at),
    }));
  }

  private async placed<K extends Key>(key: K): Promise<K> {
    return EVENTS.isPartition(key.pk) ? placeIn(await this.layout(), key) : key;
  }

  private knownLayout(): Map<string, Steps> | undefined {
    return this.cache.known('meta', 'layout');
  }

  private layout(): Promise<Map<string, Steps>> {
    return this.cache.read(
      'meta',
      'layout',
      async () =>
        new Map(
          Object.entries<Steps>(JSON.parse((await this.store.get(LAYOUT.key))?.data ?? '{}')),
        ),
    );
  }
}
