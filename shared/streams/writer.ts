import { randomHex } from '../base/ids.js';
import { LIMITS } from '../base/limits.js';
import type { Soon } from '../base/pace.js';
import { quote, Refusal } from '../base/refusal.js';
import { compileFilter } from '../lang/filter/index.js';
import type { Ports } from '../ports/index.js';
import type { Row } from '../ports/store.js';
import {
  adjacentStamp,
  derivedPosition,
  type Position,
  Sequencer,
  stampOf,
} from '../store/position.js';
import { EVENTS } from '../store/rows/events.js';
import {
  type Draft,
  decodeEvent,
  encodeEvent,
  eventValue,
  type Lineage,
  type Origin,
  type StreamEvent,
} from './event.js';
import type { PastChanges } from './past-changes.js';
import { PositionRecord } from './position-record.js';
import { lapseTimeOf, type Stream } from './streams.js';
import { eventKey, hashedId } from './timeline.js';

export const CATCHING_UP = 'the server is catching up; send it again';

export interface Provenance {
  creatorId: string;
  origin: Origin;
  lineage?: Lineage;
}

type Tags = Record<string, string>;

/** The tags of the device whose stream a path is, at once if they are known. */
export type TagsOf = (path: string) => Soon<Tags | undefined>;

/** Why a stream did not take an event. */
export type Declined = { declined: string };

/** Puts events into streams. Each method resolves once the event is durable. */
export class EventWriter {
  readonly sequencer: Sequencer;
  private record: PositionRecord | undefined;

  constructor(
    private readonly ports: Ports,
    private readonly tagsOf: TagsOf,
    private readonly pastChanges: PastChanges,
  ) {
    this.sequencer = new Sequencer(ports.clock, ports.alone);
  }

  /** For one machine, at its start. */
  async keepOrderAcrossRestarts(): Promise<void> {
    this.record = new PositionRecord(this.ports);
    await this.record.restore(this.sequencer);
  }

  /** For one machine, before it imports an event: every later position will follow this one. */
  continueAfter(position: Position): void {
    this.sequencer.passed(stampOf(position));
    this.record?.cover(this.sequencer.next());
  }

  /** Stores a new event from outside, or refuses it. */
  async append(stream: Stream, draft: Draft, provenance: Provenance): Promise<StreamEvent> {
    if (this.ports.overloaded?.(stream.path)) {
      throw new Refusal(503, CATCHING_UP);
    }
    let position = this.sequencer.next();
    this.record?.cover(position);
    for (;;) {
      const composed = this.compose(stream, draft, provenance, position);
      const event = composed instanceof Promise ? await composed : composed;
      if ('declined' in event) {
        throw new Refusal(400, event.declined);
      }

      const data = encodeEvent(event);
      // A lone process makes no position twice, and is spared the look-up.
      const rival = await this.write(stream, event, data, true, this.ports.alone);
      // The SDK repeats a write whose answer was lost, and then meets its own row.
      if (rival === undefined || rival === data) {
        return event;
      }
      // Another writer's clock is ahead, and the later request must still win.
      position = adjacentStamp(decodeEvent(rival).position, 1) + randomHex(5);
    }
  }

  /** Stores an event whose position follows from its cause, so that doing it again adds nothing. */
  async appendOnce(
    stream: Stream,
    draft: Draft,
    provenance: Provenance,
    at: Position,
    feed: boolean,
  ): Promise<StreamEvent | Declined> {
    if (this.record) {
      this.sequencer.passed(stampOf(at));
      this.record.cover(at);
    }

    // Two causes can, very rarely, give one position. The second then takes another.
    for (let position = at; ; position = derivedPosition(stampOf(at), position)) {
      const composed = this.compose(stream, draft, provenance, position);
      const event = composed instanceof Promise ? await composed : composed;
      if ('declined' in event) {
        return event;
      }
      const marking = this.pastChanges.noteIfLate(event, eventKey(stream.id, event.id));
      if (marking) {
        await marking;
      }
      const data = await this.write(stream, event, encodeEvent(event), feed);
      if (data === undefined) {
        return event;
      }

      const rival = decodeEvent(data);
      if (rival.position !== position) {
        return { declined: 'a later event with the same hash is there already' };
      }
      if (
        rival.origin.cause === event.origin.cause &&
        rival.origin.reaction === event.origin.reaction
      ) {
        return rival;
      }
    }
  }

  /** Stores what `compose` gave, and puts it on the feed. False if its position is taken. */
  async insert(stream: Stream, event: StreamEvent): Promise<boolean> {
    if (this.record) {
      this.sequencer.passed(stampOf(event.position));
      this.record.cover(event.position);
    }
    const marking = this.pastChanges.noteIfLate(event, eventKey(stream.id, event.id));
    if (marking) {
      await marking;
    }
    return (await this.write(stream, event, encodeEvent(event), true)) === undefined;
  }

  /** Changes a stored event in place. Reactions do not run again. */
  async rewrite(event: StreamEvent): Promise<void> {
    const row = {
      ...eventKey(event.streamId, event.id),
      data: encodeEvent(event),
      rev: event.position,
    };
    const put = (): Promise<boolean> =>
      this.ports.store.put(row, { when: { rev: event.position } });
    if (!(await this.pastChanges.around(event, put))) {
      throw new Refusal(409, 'the event was replaced or deleted meanwhile');
    }
  }

  /** The event as it would be stored, at once if its device is known. */
  compose(
    stream: Stream,
    draft: Draft,
    provenance: Provenance,
    position: Position,
  ): Soon<StreamEvent | Declined> {
    const tags = this.tagsOf(stream.path);
    if (tags instanceof Promise) {
      return tags.then((found) => this.tagged(stream, draft, provenance, position, found));
    }
    return this.tagged(stream, draft, provenance, position, tags);
  }

  private tagged(
    stream: Stream,
    draft: Draft,
    provenance: Provenance,
    position: Position,
    deviceTags: Tags | undefined,
  ): StreamEvent | Declined {
    const event: StreamEvent = {
      id: draft.hash === undefined ? `e${position}` : hashedId(stream.id, draft.hash),
      position,
      streamId: stream.id,
      formerStreamId: stream.formerId,
      path: stream.path,
      creatorId: provenance.creatorId,
      origin: provenance.origin,
      lineage: provenance.lineage,
      elems: draft.elems,
      metadata: draft.metadata,
      generatedDate: draft.generatedDate,
      hash: draft.hash,
      location: draft.location,
      tags:
        draft.tags && deviceTags ? { ...draft.tags, ...deviceTags } : (draft.tags ?? deviceTags),
    };

    if (
      stream.filter &&
      !compileFilter(stream.filter).test(eventValue(event), this.ports.clock.now())
    ) {
      return {
        declined: `the event does not match the filter of ${stream.path}: ${quote(stream.filter)}`,
      };
    }
    return event;
  }

  /** Returns the stored event that stood in the way, if one did. */
  private async write(
    stream: Stream,
    event: StreamEvent,
    data: string,
    feed: boolean,
    unique?: boolean,
  ): Promise<string | undefined> {
    if (data.length * 3 > LIMITS.rowBytes && Buffer.byteLength(data) > LIMITS.rowBytes) {
      throw new Refusal(413, `a stored event is at most ${LIMITS.rowBytes} bytes`);
    }

    const { store } = this.ports;
    const { pk, sk } = eventKey(event.streamId, event.id);
    const hashed = event.hash !== undefined;
    const lapses = hashed ? undefined : lapseTimeOf(stream, event.position);
    const row = { pk, sk, data, rev: event.position, lapses };
    const when = unique ? undefined : 'absent';

    for (;;) {
      const written = hashed
        ? await this.replace(event, row, feed)
        : await store.put(row, { when, feed });
      // Also if it was there already: the process that wrote it may have been cut off here.
      const noting = this.pastChanges.note(stream.id, event.position);
      if (noting) {
        await noting;
      }
      if (written) {
        return undefined;
      }

      const rival = await store.get(row);
      if (!rival) {
        // It was trimmed in between.
        continue;
      }
      if (hashed && rival.rev !== event.position) {
        await store.delete(EVENTS.markerKey(event.streamId, event.id, event.position));
      }
      return rival.data;
    }
  }

  private async replace(
    event: StreamEvent,
    row: Row & { rev: string },
    feed: boolean,
  ): Promise<boolean> {
    const { store } = this.ports;
    // The marker goes first: one without its event is passed over, but an event without one would
    // not be listed.
    await store.put({ ...EVENTS.markerKey(event.streamId, event.id, event.position), data: '' });
    const result = await store.advance(row, feed);
    if (result !== false && result.replaced) {
      await this.pastChanges.note(event.streamId, result.replaced);
      await store.delete(EVENTS.markerKey(event.streamId, event.id, result.replaced));
    }
    return result !== false;
  }
}
