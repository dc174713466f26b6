import { getHeapStatistics, setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

/** A start that has read no large fleet stays below this. */
const ORDINARY_HEAP_BYTES = 128 * 1024 * 1024;

/**
 * Frees what reading a large fleet has left. V8 would otherwise keep it, and would let the heap grow
 * to a multiple of it before it next looked.
 */
export function releaseStartMemory(): void {
  if (getHeapStatistics().used_heap_size < ORDINARY_HEAP_BYTES) {
    return;
  }

  setFlagsFromString('--expose-gc');
  const collect: () => void = runInNewContext('gc');
  // Twice, because one collection may leave the pages that it emptied to the next.
  collect();
  collect();
}
