import { UNDO_MS } from '../base/durations.js';
import type { Edit } from '../config/authorship.js';
import { REMOVED_OBJECTS } from '../store/rows/folder.js';
import { streamId } from '../streams/paths.js';
import { reviewStream, type StreamFields, streamSchema } from '../streams/stream-schema.js';
import { retainedBy, type Stream, streamFrom } from '../streams/streams.js';
import { savedIdField } from './saved-ids.js';
import type { Section } from './section.js';

type StreamFile = StreamFields & Pick<Stream, 'formerId'>;

/** Whether they are fewer may depend on the settings, so any change of days keeps the former. */
function withFormerDays(stream: Stream, edit: Edit, before?: Stream): Stream {
  if (!before || stream.days === before.days) {
    return stream;
  }

  const earlier = edit.at < (before.formerDays?.until ?? 0) ? before.formerDays : undefined;
  const days = Math.max(before.days ?? 0, earlier?.days ?? 0);
  const bySettings = before.days === undefined || Boolean(earlier?.bySettings);
  return { ...stream, formerDays: { days, bySettings, until: edit.at + UNDO_MS } };
}

/** A lower capacity hides events at once, but they are erased only when a slip would have shown. */
function declaredStream(fields: StreamFile, edit: Edit, before?: Stream): Stream {
  const built = { ...streamFrom(fields, edit, before), formerId: fields.formerId };
  const stream = withFormerDays(built, edit, before);
  if (!before || stream.capacity === before.capacity) {
    return stream;
  }

  const capacity = retainedBy(before, edit.at);
  const until = edit.at + REMOVED_OBJECTS.life.ms;
  return stream.capacity < capacity ? { ...stream, former: { capacity, until } } : stream;
}

export const streams: Section<StreamFile, Stream> = {
  folder: 'streams',
  noun: 'stream',
  schema: streamSchema.extend(savedIdField),
  savedId: 'formerId',
  nameField: 'path',
  defaultName: (file, company) => `/${company}/${file}`,
  prunes: false,
  idOf: (fields) => streamId(fields.path),
  review: reviewStream,
  collection: (core) => core.streams,
  build: declaredStream,
  trimOf: ({ capacity: from }, { path, capacity: to }) =>
    to < from ? { path, from, to } : undefined,
};
