import { getHeapSpaceStatistics, setFlagsFromString } from 'node:v8';

/** Of each of its two halves, as on Node 20. Node 24 goes to four times that, and is no faster. */
const YOUNG_BYTES = 16 * 1024 * 1024;
const LOOK_MS = 100;

function youngCapacity(): number {
  const young = getHeapSpaceStatistics().find(({ space_name }) => space_name === 'new_space');
  return young ? young.space_used_size + young.space_available_size : 0;
}

function growYoungBy(factor: number): number {
  setFlagsFromString(`--semi-space-growth-factor=${factor}`);
  return factor;
}

/** Tunes V8 for a server. It changes the whole process, so only the command calls it. */
export function tuneHeap(): void {
  // V8 otherwise learns, from a burst, to put each message's short-lived objects among the
  // long-lived ones.
  setFlagsFromString('--no-allocation-site-pretenuring');
  // With memory to spare it would let the heap grow to four times what is in use.
  setFlagsFromString('--heap-growing-percent=150');

  // The young generation's limit is fixed before any code runs, but its growth can be stopped.
  // A limit that the user has given stands.
  const options = [...process.execArgv, process.env.NODE_OPTIONS].join(' ');
  if (/semi.space.size/.test(options)) {
    return;
  }
  // Also for the start, when no timer could run in time.
  let factor = growYoungBy(1);
  setInterval(() => {
    // It grows by doubling, and some of it is never counted.
    const wanted = youngCapacity() > YOUNG_BYTES * 0.75 ? 1 : 2;
    if (wanted !== factor) {
      factor = growYoungBy(wanted);
    }
  }, LOOK_MS).unref();
}
