import { LIMITS } from '../base/limits.js';
import { quote, Refusal } from '../base/refusal.js';
import { remembered } from '../base/remembered.js';
import type { Key, Row } from '../ports/store.js';
import { OBJECTS } from '../store/rows/config.js';
import { updateRow } from '../store/update.js';
import { claimAliases, type Holders } from './alias-claims.js';
import { type Alias, Aliases, type Holder } from './aliases.js';
import { aliasesOnlyIn, type Entry, hasAlias, type Kind, type Maker } from './kind.js';
import { Listings } from './listings.js';
import type { ConfigStorage } from './storage.js';
import { Versions } from './versions.js';

export type { ConfigStorage, Entry, Kind, Maker };

export type Change<T> = (
  current: Entry<T> | undefined,
) => Entry<T> | undefined | Promise<Entry<T> | undefined>;

export interface ChangeOptions {
  /** Objects whose aliases may be taken, because they are about to give them up. */
  releasing?: Set<string>;
  /** Other processes may keep their stale copy: the change does not affect what they do. */
  quiet?: boolean;
}

/** What came of a change, and what is left to do once it is stored. */
interface Changed<T> {
  value?: T;
  announce?: boolean;
  /** The rows of the aliases that the object has given up. */
  released?: Row[];
  newVersion?: boolean;
}

const MAX_ID_LENGTH = 256;

/** Create, read, update, delete and versions, for every kind of configured object. */
export class Collection<T extends { id: string }> {
  private readonly partition = remembered((company) =>
    OBJECTS.partitionOf(this.kind.name, company),
  );
  private readonly aliases: Aliases;
  private readonly holders: Holders<T>;
  private readonly earlier: Versions<T>;
  readonly listings: Listings<T>;

  constructor(
    readonly kind: Kind<T>,
    private readonly storage: ConfigStorage,
  ) {
    this.aliases = new Aliases(kind.name, storage);
    this.holders = {
      kind,
      aliases: this.aliases,
      entry: (company, id) => this.entry(company, id),
      remove: (company, id) => this.remove(company, id),
      giveUp: (value, field, alias) => this.giveUp(value, field, alias),
    };
    this.earlier = new Versions(kind.name, storage, kind.pins);
    this.listings = new Listings<T>(
      {
        name: kind.name,
        placesOf: (value) => kind.placesOf?.(value) ?? [],
        read: async (company, id) => (await this.entry(company, id))?.value,
        readAll: (company) => this.list(company),
      },
      storage,
    );
  }

  get(company: string, id: string): Promise<T | undefined> {
    return this.storage.cache.read(
      this.partition(company),
      id,
      async () => (await this.entry(company, id))?.value,
    );
  }

  /** What `get` would give, if that needs no wait. */
  known(company: string, id: string): T | undefined {
    return this.storage.cache.known(this.partition(company), id);
  }

  async require(company: string, id: string): Promise<T> {
    const value = await this.get(company, id);
    if (!value) {
      throw this.missing(id);
    }
    return value;
  }

  async entry(company: string, id: string): Promise<Entry<T> | undefined> {
    const row =
      id && id.length <= MAX_ID_LENGTH
        ? await this.storage.store.get(this.key(company, id))
        : undefined;
    return row && this.open(row.data);
  }

  /** In order of id, from `from` on, or from there backwards. */
  async *entries(company: string, from?: string, reverse?: boolean): AsyncIterable<Entry<T>> {
    const pk = this.partition(company);
    const range = reverse ? { pk, to: from, reverse } : { pk, from };
    for await (const row of this.storage.store.query(range)) {
      yield this.open<Entry<T>>(row.data);
    }
  }

  async list(company: string): Promise<T[]> {
    const values: T[] = [];
    for await (const entry of this.entries(company)) {
      values.push(entry.value);
    }
    return values;
  }

  /** One structure built from all of a company's objects, kept until any of them changes. */
  derive<R extends object>(company: string, build: (values: T[]) => R): Promise<R> {
    return this.storage.cache.read('derived', this.partition(company), async () =>
      build(await this.list(company)),
    );
  }

  async byAlias(field: string, alias: string): Promise<T | undefined> {
    const holder = await this.aliases.cachedHolder(field, alias);
    const value = holder && (await this.get(holder.company, holder.id));
    // Alias rows are written before the object and deleted after it, so it has the last word.
    return value && hasAlias(this.kind, value, [field, alias]) ? value : undefined;
  }

  /** Never from the cache. */
  async storedAliases({ company, id }: Holder): Promise<Alias[]> {
    return aliasesOnlyIn(this.kind, (await this.entry(company, id))?.value);
  }

  /**
   * Reads, changes and writes, again if someone else wrote in between. `change` returns nothing to
   * leave it as it is.
   */
  async change(
    company: string,
    id: string,
    change: Change<T>,
    options: ChangeOptions = {},
  ): Promise<T | undefined> {
    if (!id || id.length > MAX_ID_LENGTH) {
      throw this.missing(id);
    }

    const changed = await updateRow<Changed<T>>(
      this.storage.store,
      this.key(company, id),
      async (row) => {
        const current = row && (await this.open<Entry<T>>(row.data));
        const next = await change(current);
        if (!next) {
          return { result: { value: current?.value } };
        }

        const data = await this.encode(next);
        const moved = await claimAliases(
          this.holders,
          company,
          next,
          current?.value,
          options.releasing,
        );
        await this.listings.add(company, next.value, current?.value);
        const givenUp = aliasesOnlyIn(this.kind, current?.value, next.value);
        const released = await this.aliases.rowsOf(givenUp, { company, id });
        const newVersion = current && (await this.keepVersion(company, current.value, next.value));

        const cachedElsewhere = Boolean(current || moved || this.kind.derived);
        const announce = released.length > 0 || (cachedElsewhere && !options.quiet);
        return { result: { value: next.value, announce, released, newVersion }, write: { data } };
      },
    );
    await this.finish(company, id, changed);
    return changed.value;
  }

  async create(company: string, value: T, taken: string): Promise<T> {
    await this.change(company, value.id, (current) => {
      if (current) {
        throw new Refusal(400, taken);
      }
      return { value, maker: 'api' };
    });
    return value;
  }

  async update(company: string, id: string, change: (current: T) => T): Promise<T> {
    const updated = await this.change(company, id, (current) => {
      if (!current) {
        throw this.missing(id);
      }
      const value = change(current.value);
      return value === current.value ? undefined : { ...current, value };
    });
    return updated as T;
  }

  async remove(company: string, id: string): Promise<void> {
    if (this.kind.versionOf) {
      await this.earlier.removeAll(company, id);
    }

    const released = await updateRow(this.storage.store, this.key(company, id), async (row) => {
      const entry = row && this.kind.aliases && (await this.open<Entry<T>>(row.data));
      const rows = await this.aliases.rowsOf(aliasesOnlyIn(this.kind, entry?.value), {
        company,
        id,
      });
      return { result: rows, write: 'delete' };
    });
    await this.finish(company, id, { announce: true, released });
  }

  /** Oldest first; the last is the current one. */
  async versions(company: string, id: string): Promise<T[]> {
    const current = await this.require(company, id);
    const earlier = await this.earlier.all(company, id);
    return [
      ...earlier.filter((value) => this.kind.versionOf?.(value) !== this.kind.versionOf?.(current)),
      current,
    ];
  }

  /** One version, which may be the current one. `pinning` keeps it until the pin is stored. */
  async version(
    company: string,
    id: string,
    version: number,
    { pinning = false }: { pinning?: boolean } = {},
  ): Promise<T | undefined> {
    const current = await this.get(company, id);
    if (!current || this.kind.versionOf?.(current) === version) {
      return current;
    }
    return this.earlier.one(company, id, version, pinning);
  }

  /** Stores an earlier version that was made elsewhere. */
  async addVersion(company: string, value: T): Promise<void> {
    await this.keepVersion(company, value, value);
  }

  /** What to add to "has no version N", if that one may have been dropped. */
  whyNoVersion(current: T, version: number): Promise<string> {
    return this.earlier.whyMissing(version, this.kind.versionOf?.(current) ?? 0);
  }

  /** Called on an object whose alias is about to pass to the folder's company. */
  protected async giveUp(_value: T, _field: string, _alias: string): Promise<void> {}

  /** True if `next` is another version. */
  private async keepVersion(company: string, value: T, next: T): Promise<boolean> {
    const version = this.kind.versionOf?.(value);
    if (version === undefined) {
      return false;
    }
    await this.earlier.add(company, value.id, version, await this.encode(value));
    return version !== this.kind.versionOf?.(next);
  }

  private async encode(value: object): Promise<string> {
    const text = JSON.stringify(value);
    const data = this.kind.sealed ? await this.storage.vault.seal(text) : text;
    if (Buffer.byteLength(data) > LIMITS.rowBytes) {
      throw new Refusal(413, `a stored ${this.kind.name} is at most ${LIMITS.rowBytes} bytes`);
    }
    return data;
  }

  private async open<R>(data: string): Promise<R> {
    return JSON.parse(await this.storage.vault.open(data));
  }

  private async finish(company: string, id: string, changed: Changed<T>): Promise<void> {
    const { cache } = this.storage;
    cache.forget(this.partition(company), id);
    cache.forget('derived', this.partition(company));

    // Before the announcement: whoever claims an alias that has no row does not announce it, so no
    // process may go on remembering the earlier holder.
    await this.aliases.release(changed.released ?? []);
    if (changed.announce) {
      await cache.announce();
    }
    if (changed.newVersion) {
      await this.earlier.prune(company, id);
    }
  }

  private missing(id: string): Refusal {
    return new Refusal(404, `no ${this.kind.noun ?? this.kind.name} has the id ${quote(id)}`);
  }

  private key(company: string, id: string): Key {
    return { pk: this.partition(company), sk: id };
  }
}
