import { type Position, timeOf } from '../store/position.js';
import type { Compression } from '../wire/inflate.js';
import type { JsonText } from '../wire/json-text.js';
import type { Encoding } from '../wire/message.js';

export interface Location {
  lat: number;
  lon: number;
  [detail: string]: unknown;
}

/** What a sender decides about an event. */
export interface Draft {
  elems: JsonText;
  metadata?: JsonText;
  generatedDate?: number;
  hash?: string;
  location?: Location;
  tags?: Record<string, string>;
}

/** How an event came to be. */
export interface Origin {
  via:
    | 'http'
    | 'tcp'
    | 'udp'
    | 'mqtt'
    | 'api'
    | 'reaction'
    | 'system'
    | 'timer'
    | 'edge'
    | 'webhook';
  /** The entry point, where it was not the Unified Endpoint. */
  entry?: string;
  device?: string;
  contentType?: string;
  bytes?: number;
  compression?: Compression;
  decodedAs?: Encoding;
  /** If `readings` made it: its number, from 1, and how many its message held. */
  reading?: [number: number, count: number];
  /** The pointer or the header that gave its `generatedDate`. */
  timedBy?: string;
  /** The message as base64, where `elems` would not give it back. */
  raw?: string;
  /** Why it was not decoded or timed as configured. */
  notes?: string[];
  /** The group's services that it was for. */
  services?: string[];
  topic?: string;
  /** What an upstream carrier vouched for. */
  imsi?: string;
  imei?: string;
  /** The event that this one answers, and the reaction that answered. */
  cause?: string;
  reaction?: string;
}

/** A derived event's place in the tree that grows from one message. */
export interface Lineage {
  root: Position;
  hops: number;
  /** How many events this generation would hold if every branch were like this one. */
  width: number;
  /** The generations so far that were too narrow to be worth counting in the store. */
  uncounted: number;
  /** In a tree that a replay grew: the stamp of the event that was replayed. */
  replayed?: string;
}

export interface StreamEvent extends Draft {
  id: string;
  position: Position;
  streamId: string;
  /** The id that its stream is shown under, if that is another. */
  formerStreamId?: string;
  path: string;
  creatorId: string;
  lastEditDate?: number;
  lastEditorId?: string;
  origin: Origin;
  lineage?: Lineage;
}

/** When it was measured: the device's own time if it gave one, or else the time of arrival. */
export function readingTime(event: Pick<StreamEvent, 'generatedDate' | 'position'>): number {
  return event.generatedDate ?? timeOf(event.position);
}

/** What lists an event in its stream: its position, or with a `hash` its marker's key. */
export function sortKeyOf({ id, position, hash }: StreamEvent): string {
  return hash === undefined ? position : `${position}#${id}`;
}

/** Three lines, so that the payload is neither parsed nor escaped on its way through. */
export function encodeEvent(event: StreamEvent): string {
  // Spelt out, because on this path a spread would cost more than the JSON.
  const head: Record<Exclude<keyof StreamEvent, 'elems' | 'metadata'>, unknown> = {
    id: event.id,
    position: event.position,
    streamId: event.streamId,
    formerStreamId: event.formerStreamId,
    path: event.path,
    creatorId: event.creatorId,
    origin: event.origin,
    lineage: event.lineage,
    generatedDate: event.generatedDate,
    hash: event.hash,
    location: event.location,
    tags: event.tags,
    lastEditDate: event.lastEditDate,
    lastEditorId: event.lastEditorId,
  };
  return `${JSON.stringify(head)}\n${event.elems}\n${event.metadata ?? ''}`;
}

export function decodeEvent(data: string): StreamEvent {
  const first = data.indexOf('\n');
  const second = data.indexOf('\n', first + 1);
  const event: StreamEvent = JSON.parse(data.slice(0, first));
  event.elems = data.slice(first + 1, second);
  if (second + 1 < data.length) {
    event.metadata = data.slice(second + 1);
  }
  return event;
}

export const shownStreamId = (event: StreamEvent): string => event.formerStreamId ?? event.streamId;

/** The event as Octave's API and its scripts show it. */
export function eventJson(event: StreamEvent): JsonText {
  const creationDate = timeOf(event.position);
  const head = JSON.stringify({
    id: event.id,
    streamId: shownStreamId(event),
    path: event.path,
    creatorId: event.creatorId,
    creationDate,
    generatedDate: event.generatedDate ?? creationDate,
    lastEditorId: event.lastEditorId ?? null,
    lastEditDate: event.lastEditDate ?? null,
    version: 0,
    hash: event.hash ?? null,
    location: event.location ?? null,
    tags: event.tags ?? {},
  });
  return `${head.slice(0, -1)},"metadata":${event.metadata ?? 'null'},"elems":${event.elems}}`;
}

const json = (value: unknown): JsonText => JSON.stringify(value ?? null);

/** Each field of `eventJson`, by itself. */
const FIELD_JSON = new Map<string, (event: StreamEvent) => JsonText>([
  ['id', ({ id }) => json(id)],
  ['streamId', (event) => json(shownStreamId(event))],
  ['path', ({ path }) => json(path)],
  ['creatorId', ({ creatorId }) => json(creatorId)],
  ['creationDate', ({ position }) => json(timeOf(position))],
  ['generatedDate', (event) => json(readingTime(event))],
  ['lastEditorId', ({ lastEditorId }) => json(lastEditorId)],
  ['lastEditDate', ({ lastEditDate }) => json(lastEditDate)],
  ['version', () => '0'],
  ['hash', ({ hash }) => json(hash)],
  ['location', ({ location }) => json(location)],
  ['tags', ({ tags }) => json(tags ?? {})],
  ['metadata', ({ metadata }) => metadata ?? 'null'],
  ['elems', ({ elems }) => elems],
]);

/**
 * `eventJson` for a reader of only these fields. Most of a script's call would otherwise go on
 * parsing what it never looks at.
 */
export function eventFieldsJson(event: StreamEvent, fields: string[] | undefined): JsonText {
  if (!fields) {
    return eventJson(event);
  }
  let members = '';
  for (const name of fields) {
    const jsonOf = FIELD_JSON.get(name);
    // A getter that the event inherits would get the whole of it as `this`.
    if (!jsonOf) {
      return eventJson(event);
    }
    members += `${members && ','}"${name}":${jsonOf(event)}`;
  }
  return `{${members}}`;
}

/** What a filter tests. */
export function eventValue(event: StreamEvent): unknown {
  return JSON.parse(eventJson(event));
}
