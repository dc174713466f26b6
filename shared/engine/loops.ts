import { LIMITS } from '../base/limits.js';
import type { Soon } from '../base/pace.js';
import type { Ports } from '../ports/index.js';
import { DESCENDANT_COUNTS } from '../store/rows/engine.js';
import type { Lineage, StreamEvent } from '../streams/event.js';

/**
 * A tree no wider than this cannot reach the limit within the hops allowed, so it is not worth a
 * write to count.
 */
const COUNTED_WIDTH = 32;

export type Descent = Lineage | { loop: string };

/**
 * The lineage of the `count` events that one reaction makes of `cause`, or why they must not be
 * made. `siblings` is how many reactions run on the same cause.
 */
export function descend(
  ports: Ports,
  cause: StreamEvent,
  siblings: number,
  count: number,
): Soon<Descent> {
  const { root, hops, width, uncounted } = cause.lineage ?? {
    root: cause.position,
    hops: 0,
    width: 1,
    uncounted: 0,
  };
  const replayed = cause.lineage?.replayed;
  if (hops >= LIMITS.hops) {
    return { loop: `loop limit: the event is already ${LIMITS.hops} hops from its first cause` };
  }
  const wider = Math.min(width * siblings * count, COUNTED_WIDTH + 1);
  if (wider <= COUNTED_WIDTH) {
    return { root, hops: hops + 1, replayed, width: wider, uncounted: uncounted + wider };
  }
  return counted(ports, { root, hops: hops + 1, replayed, width: wider, uncounted }, count);
}

async function counted(ports: Ports, lineage: Lineage, count: number): Promise<Descent> {
  const { events = 0 } = await ports.store.add(
    DESCENDANT_COUNTS.key(lineage.root),
    { events: count },
    ports.clock.now() + DESCENDANT_COUNTS.life.ms,
  );
  if (events + lineage.uncounted <= LIMITS.descendants) {
    return lineage;
  }
  return {
    loop: `loop limit: its first cause would have more than ${LIMITS.descendants} descendants`,
  };
}
