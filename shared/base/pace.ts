/** Maps in order with a bounded number of calls in flight. */
export async function mapPaced<T, R>(
  items: readonly T[],
  width: number,
  work: (item: T) => Promise<R>,
): Promise<R[]> {
  const results: R[] = [];
  for (let at = 0; at < items.length; at += width) {
    results.push(...(await allFinished(items.slice(at, at + width).map((item) => work(item)))));
  }
  return results;
}

/** `Promise.all`, but a failure waits for the rest: Lambda freezes work that is left running. */
export function allFinished<T>(work: Promise<T>[]): Promise<T[]> {
  if (work.length === 1) {
    return Promise.resolve(work[0] as Promise<T>).then((result) => [result]);
  }
  return Promise.all(work).catch(async (error: unknown) => {
    await Promise.allSettled(work);
    throw error;
  });
}

/** Runs `work` after each call, but once for all the calls that are made while it is running. */
export function coalesced(work: () => Promise<void>): () => Promise<void> {
  let last: Promise<void> = Promise.resolve();
  let next: Promise<void> | undefined;
  const start = (): Promise<void> => {
    next = undefined;
    return work();
  };
  return () => {
    if (!next) {
      next = last.then(start, start);
      last = next;
    }
    return next;
  };
}

/** What `work` gives, or nothing if it takes longer than `ms`. It is not stopped. */
export function within<T>(ms: number, work: Promise<T>): Promise<T | undefined> {
  return new Promise((resolve, reject) => {
    const timeout = setTimeout(() => resolve(undefined), ms);
    work.then(resolve, reject).finally(() => clearTimeout(timeout));
  });
}

/**
 * For the path of every event: a result that is there at once, unless something must be loaded.
 * Awaiting a plain value would cost as much as the rest of a look-up.
 */
export type Soon<T> = T | Promise<T>;
