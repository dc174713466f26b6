import { JournalFault } from './journal-blocks.js';
import type { Change } from './recent-writes.js';

const LENGTHS = /^\d+ \d+ (-1|\d+) \d+\n$/;
const GARBLED = 'holds a garbled entry';

/**
 * A line of lengths and then the texts, which spares escaping them. A length of -1 is a deletion.
 */
function textOf({ pk, sk, value, sequence }: Change): string {
  return `${pk.length} ${sk.length} ${value?.length ?? -1} ${sequence}\n${pk}${sk}${value ?? ''}`;
}

/**
 * Joins changes into one entry, and replaces their keys and values with slices of it. V8 keeps a
 * concatenated string as a tree of pieces, which costs the garbage collector more than a slice.
 */
export function entryOf(changes: Change[]): string {
  const texts = changes.map(textOf);
  const entry = texts.join('');
  let end = 0;
  changes.forEach((change, at) => {
    end += (texts[at] as string).length;
    const start = end - (change.value?.length ?? 0);
    change.sk = entry.slice(start - change.sk.length, start);
    change.value &&= entry.slice(start, end);
  });
  return entry;
}

export function changesIn(entry: string): Change[] {
  const changes: Change[] = [];
  let at = 0;
  const take = (length: number): string => {
    at += length;
    return entry.slice(at - length, at);
  };
  while (at < entry.length) {
    const lengths = take(entry.indexOf('\n', at) + 1 - at);
    if (!LENGTHS.test(lengths)) {
      throw new JournalFault(GARBLED);
    }
    const [pk = 0, sk = 0, value = 0, sequence = 0] = lengths.split(' ').map(Number);
    changes.push({ pk: take(pk), sk: take(sk), value: value < 0 ? null : take(value), sequence });
  }
  if (at > entry.length) {
    throw new JournalFault(GARBLED);
  }
  return changes;
}
