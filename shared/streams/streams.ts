import { DAY_MS } from '../base/durations.js';
import { SYSTEM_IDENTITY } from '../base/ids.js';
import { quote, Refusal } from '../base/refusal.js';
import type { Alias } from '../config/aliases.js';
import { type Authored, authored, type Edit } from '../config/authorship.js';
import type { Change, ChangeOptions } from '../config/collection.js';
import { Collection, type ConfigStorage } from '../config/collection.js';
import { publicIdOf } from '../config/former-ids.js';
import { placeByAge } from '../config/listings.js';
import type { Clock } from '../ports/index.js';
import { type Position, timeOf } from '../store/position.js';
import { EVENTS } from '../store/rows/events.js';
import { companyOf, normalPath, outsideCompany, streamId } from './paths.js';
import type { SpreadStore } from './spread-store.js';
import type { StreamFields } from './stream-schema.js';

const DEFAULT_CAPACITY = 1000;

export interface Stream extends Authored, StreamFields {
  capacity: number;
  /** The id that it had in a saved account. */
  formerId?: string;
  /** The capacity that a folder has lowered. Until then, events within it are not erased. */
  former?: { capacity: number; until: number };
  /** Likewise for its days. `bySettings` says that it had none of its own. */
  formerDays?: { days: number; bySettings: boolean; until: number };
  /**
   * On AWS, after how many days DynamoDB deletes its events. An entry with `until` is for those
   * that were written up to then.
   */
  lapsing?: { days: number; until?: number }[];
}

/** The time in which an event that should stay is taken back from DynamoDB's own expiry. */
export const LAPSE_GRACE_MS = 7 * DAY_MS;

export function lapseDaysOf({ lapsing }: Stream): number | undefined {
  return lapsing?.find(({ until }) => until === undefined)?.days;
}

/** When DynamoDB may delete an event that is written now. */
export function lapseTimeOf(stream: Stream, position: Position): number | undefined {
  const days = lapseDaysOf(stream);
  return days === undefined ? undefined : timeOf(position) + days * DAY_MS + LAPSE_GRACE_MS;
}

/** How many of a stream's events are safe from being erased. */
export function retainedBy({ capacity, former }: Stream, now: number): number {
  return former && now < former.until ? former.capacity : capacity;
}

export function streamFrom(fields: StreamFields, edit: Edit, before?: Stream): Stream {
  const capacity = fields.capacity ?? DEFAULT_CAPACITY;
  return {
    ...authored(streamId(fields.path), edit, before),
    ...fields,
    capacity,
    formerId: before?.formerId,
    former: capacity === before?.capacity ? before.former : undefined,
    formerDays: fields.days === before?.days ? before?.formerDays : undefined,
    lapsing: before?.lapsing,
  };
}

/** The stream as Octave's API and scripts see it. */
export function streamView(stream: Stream): object {
  const { former: _former, formerId: _id, formerDays: _days, lapsing: _lapsing, ...shown } = stream;
  return { ...shown, id: publicIdOf(stream) };
}

function streamAliases({ path, formerId }: Stream): Alias[] {
  return formerId ? [['formerId', `${companyOf(path)} ${formerId}`]] : [];
}

const streamPlaces = ({ creationDate, id }: Stream): string[] => [placeByAge(creationDate, id)];

export class Streams extends Collection<Stream> {
  constructor(
    storage: ConfigStorage,
    private readonly clock: Clock,
    private readonly spread: SpreadStore,
  ) {
    super({ name: 'stream', aliases: streamAliases, placesOf: streamPlaces }, storage);
  }

  override change(
    company: string,
    id: string,
    change: Change<Stream>,
    options?: ChangeOptions,
  ): Promise<Stream | undefined> {
    const widening: Change<Stream> = async (current) => {
      const next = await change(current);
      if (next?.value.partitions) {
        await this.spread.widen(EVENTS.partitionOf(id), next.value.partitions, this.clock.now());
      }
      return next;
    };
    return super.change(company, id, widening, options);
  }

  /** `path` is in its normal form. */
  at(path: string): Promise<Stream | undefined> {
    return this.get(companyOf(path), streamId(path));
  }

  knownAt(path: string): Stream | undefined {
    return this.known(companyOf(path), streamId(path));
  }

  /** By the id that it is stored under, or by its former one. */
  async withId(company: string, id: string): Promise<Stream | undefined> {
    return (await this.get(company, id)) ?? this.byAlias('formerId', `${company} ${id}`);
  }

  override async require(company: string, id: string): Promise<Stream> {
    return (await this.withId(company, id)) ?? super.require(company, id);
  }

  /** By id or by path, within one company. */
  async named(company: string, reference: unknown): Promise<Stream> {
    if (typeof reference !== 'string') {
      throw new Refusal(400, 'name the stream by its id or its path');
    }
    if (!reference.includes('/')) {
      return this.require(company, reference);
    }
    const path = normalPath(reference);
    const outside = outsideCompany(path, company);
    if (outside) {
      throw new Refusal(403, outside);
    }
    const stream = await this.at(path);
    if (!stream) {
      throw new Refusal(404, `no stream has the path ${quote(path)}`);
    }
    return stream;
  }

  /** The stream at a path, made with the defaults if there is none. */
  async ensure(path: string, capacity?: number): Promise<Stream> {
    const existing = await this.at(path);
    if (existing) {
      return existing;
    }
    const company = companyOf(path);
    const value = streamFrom(
      { path, capacity },
      { company, by: SYSTEM_IDENTITY, at: this.clock.now() },
    );
    return (await this.change(company, value.id, (current) =>
      current ? undefined : { value, maker: 'system' },
    )) as Stream;
  }
}
