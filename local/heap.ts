import { getHeapSpaceStatistics, setFlagsFromString } from 'node:v8';

/** Both halves together, as Node 20 has it. Node 24 goes to four times that, and is no faster. */
const YOUNG_BYTES = 32 * 1024 * 1024;
const LOOK_MS = 100;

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
  let factor: number | undefined;
  setInterval(() => {
    const young = getHeapSpaceStatistics().find(({ space_name }) => space_name === 'new_space');
    const wanted = (young?.space_size ?? 0) > YOUNG_BYTES * 0.75 ? 1 : 2;
    if (wanted !== factor) {
      factor = wanted;
      setFlagsFromString(`--semi-space-growth-factor=${factor}`);
    }
  }, LOOK_MS).unref();
}
