import { DAY_MS, MINUTE_MS } from '../base/durations.js';
import { randomHex } from '../base/ids.js';
import type { SettingsStore } from '../config/settings.js';
import type { Ports } from '../ports/index.js';
import type { Key, Row } from '../ports/store.js';
import { type Position, stampAt, timeOf } from '../store/position.js';
import { CHANGE_MARKS, LATE_MARKS } from '../store/rows/history.js';
import { type StreamEvent, sortKeyOf } from './event.js';

/** An event is taken into a digest once it is this old. Nearly every write has landed by then. */
const SETTLE_MS = { alone: 3000, shared: 60_000 };
/** How far two processes' clocks may differ. */
const SKEW_MS = { alone: 0, shared: 10_000 };
/** A mark stays for at least this long, so that the changes which follow it need none. */
const MARK_MS = 2000;
const REMEMBERED_MARKS = 10_000;
/** An event that is stored this long after the end of its day is archived with a later day's. */
export const LATE_MS = 3_600_000;

export const startOfDay = (time: number): number => Math.floor(time / DAY_MS) * DAY_MS;

/** The sort keys that a change mark covers. */
export function minuteOf(mark: Key): { from: string; to: string } {
  const from = CHANGE_MARKS.stampOf(mark);
  return { from, to: stampAt(timeOf(from) + MINUTE_MS) };
}

/**
 * Digests and the archive read a stream once, from old to new. This leaves them a mark when its
 * past changes: by an edit, a deletion, or the output of a run that had to wait. An event that is
 * stored on time costs nothing.
 */
export class PastChanges {
  private readonly settleMs: number;
  private readonly skewMs: number;
  private readonly marked = new Map<string, { at: number; tick: number }>();

  constructor(private readonly base: Ports & { settings: SettingsStore }) {
    this.settleMs = base.alone ? SETTLE_MS.alone : SETTLE_MS.shared;
    this.skewMs = base.alone ? SKEW_MS.alone : SKEW_MS.shared;
  }

  /** The sort key up to which a digest may take events in. */
  settled(): string {
    return stampAt(this.base.clock.now() - this.settleMs);
  }

  /** Whether every change that a mark stands for has been made. */
  isComplete(mark: Row, now: number): boolean {
    return Math.abs(now - Number(mark.data)) > MARK_MS + this.skewMs;
  }

  /** Call it after the change. It gives nothing if there is nothing to wait for. */
  note(streamId: string, position: Position): Promise<void> | undefined {
    const time = timeOf(position);
    const isRecent = Math.abs(this.base.clock.now() - time) < this.settleMs - this.skewMs;
    return isRecent ? undefined : this.mark(streamId, time - (time % MINUTE_MS));
  }

  /** Marks before an edit or a deletion too, since nothing repeats one that was cut off. */
  async around<T>({ streamId, position }: StreamEvent, change: () => Promise<T>): Promise<T> {
    await this.note(streamId, position);
    const result = await change();
    await this.note(streamId, position);
    return result;
  }

  /** Call it before an event is stored in `row`. */
  noteIfLate(event: StreamEvent, row: Key): Promise<void> | undefined {
    const dayEnd = startOfDay(timeOf(event.position)) + DAY_MS;
    return this.base.clock.now() < dayEnd + LATE_MS ? undefined : this.markLate(event, row);
  }

  private async mark(streamId: string, minute: number): Promise<void> {
    const { store, clock } = this.base;
    const name = `${streamId} ${minute}`;
    const now = { at: clock.now(), tick: performance.now() };
    const last = this.marked.get(name);
    if (last && Math.abs(now.at - last.at) < MARK_MS && now.tick - last.tick < MARK_MS) {
      return;
    }

    const key = CHANGE_MARKS.key(streamId, stampAt(minute));
    await store.put({ ...key, data: String(now.at), rev: randomHex(8) });
    if (this.marked.size >= REMEMBERED_MARKS) {
      this.marked.clear();
    }
    this.marked.set(name, now);
  }

  private async markLate(event: StreamEvent, row: Key): Promise<void> {
    const { store, clock, settings } = this.base;
    if (!(await settings.get()).history?.archive) {
      return;
    }
    // A redelivery finds its event, which is archived with its own day or by an earlier mark.
    if ((await store.get(row))?.rev === event.position) {
      return;
    }
    const key = LATE_MARKS.key(event.streamId, sortKeyOf(event));
    await store.put({ ...key, data: String(clock.now()) });
  }
}
