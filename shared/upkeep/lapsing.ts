import { DAY_MS } from '../base/durations.js';
import { mapPaced } from '../base/pace.js';
import type { Core } from '../core.js';
import { type Range, readPage } from '../ports/store.js';
import { stampAt } from '../store/position.js';
import { EVENTS } from '../store/rows/events.js';
import { type Digest, editDigest } from '../streams/digest-row.js';
import { companyOf } from '../streams/paths.js';
import { lapseDaysOf, retainedBy, type Stream } from '../streams/streams.js';
import { keyAfter, laterKey } from '../streams/timeline.js';

/*
 * On AWS a delete costs as much as a write, while DynamoDB's own expiry is free. But that has to be
 * asked for when the event is written, before anyone knows whether the event will still be within
 * the capacity, or archived, or wanted for longer. So only a stream that fills its capacity well
 * within its days asks for it, for a week after them, and in that week the daily round takes back
 * whatever should stay.
 */

/** Every process has seen a change to a stream by then. */
const NOTICE_MS = 3_600_000;
/** The archive has had its turn by then. */
const FEWEST_DAYS = 3;
const PAGE = 500;

/** Whether the events that are younger than `days` fill the capacity by themselves. */
export function turnsOver(stream: Stream, digest: Digest, days: number, now: number): boolean {
  const young = digest.spans.filter(({ first }) => first >= stampAt(now - days * DAY_MS));
  return days > 0 && young.reduce((sum, { count }) => sum + count, 0) >= retainedBy(stream, now);
}

/**
 * Rewrites the events that DynamoDB would soon delete although they have not expired. False if the
 * time ran out.
 */
export async function rescue(
  { store }: Core,
  stream: Stream,
  { floor = '', rescued = '' }: Digest,
  { now, deadline }: { now: number; deadline: number },
): Promise<boolean> {
  const ends = (stream.lapsing ?? []).map(({ days, until = Infinity }) =>
    Math.min(now - days * DAY_MS, until),
  );
  const to = stampAt(Math.max(0, ...ends));
  const note = (key: string): Promise<void> =>
    editDigest(store, stream.id, (digest) => ({ ...digest, rescued: key }));

  let range: Range | undefined = {
    pk: EVENTS.partitionOf(stream.id),
    from: laterKey(floor, keyAfter(rescued)),
    to,
  };
  while (range) {
    const page = await readPage(store, range, PAGE);
    const lapsing = page.rows.filter(({ lapses }) => lapses !== undefined);
    await mapPaced(lapsing, 25, (row) =>
      store.put({ ...row, lapses: undefined }, { when: { rev: row.rev ?? '' } }),
    );

    range = page.rest;
    if (range && performance.now() > deadline) {
      await note(page.rows.at(-1)?.sk ?? rescued);
      return false;
    }
  }
  if (to > rescued) {
    await note(to);
  }
  return true;
}

/**
 * Sets the days after which a stream's new events lapse, or with none switches that off. True if the
 * stream has changed, which is left to the caller to announce.
 */
export async function setLapsing(
  { streams }: Core,
  stream: Stream,
  kept: number | undefined,
  now: number,
): Promise<boolean> {
  const days = kept === undefined ? undefined : Math.max(kept, FEWEST_DAYS);
  const isSpent = (entry: { days: number; until?: number }): boolean =>
    (entry.until ?? Infinity) < now - entry.days * DAY_MS;
  if (lapseDaysOf(stream) === days && !stream.lapsing?.some(isSpent)) {
    return false;
  }

  const changed = (current: Stream): Stream => {
    const lapsing = (current.lapsing ?? [])
      .filter((entry) => !isSpent(entry) && !(entry.days === days && entry.until === undefined))
      .map((entry) => ({ days: entry.days, until: entry.until ?? now + NOTICE_MS }));
    const all = days === undefined ? lapsing : [...lapsing, { days }];
    return { ...current, lapsing: all.length > 0 ? all : undefined };
  };
  await streams.change(
    companyOf(stream.path),
    stream.id,
    (entry) => entry && { ...entry, value: changed(entry.value) },
    { quiet: true },
  );
  return true;
}
