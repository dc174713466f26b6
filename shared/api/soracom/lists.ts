import { z } from 'zod';
import { Refusal } from '../../base/refusal.js';
import { wholeNumber } from '../../config/fields.js';
import { accept } from '../../config/validation.js';
import type { ApiContext } from '../context.js';

const KEY = 'last_evaluated_key';
/** Room for a file's path in which every byte is escaped. */
const KEY_BYTES = 3200;
/**
 * Marks the key of a link to the previous page. Clients take only the key from a link, and the
 * first page would otherwise have none.
 */
const BEFORE = 'before:';

const limitSchema = z.looseObject({ limit: wholeNumber(1, Number.MAX_SAFE_INTEGER).optional() });

/** Whether the request is for the page that ends before its key. */
export function goesBack(c: ApiContext): boolean {
  return c.req.query(KEY)?.startsWith(BEFORE) ?? false;
}

/** The key of the item that the page lies beyond, in the direction in which it is read. */
export function afterKey(c: ApiContext): string | undefined {
  const given = c.req.query(KEY) ?? '';
  if (Buffer.byteLength(given) > KEY_BYTES || given === BEFORE || /\p{Cc}/u.test(given)) {
    throw new Refusal(400, `${KEY}: not a key that a page gave`);
  }
  return given.slice(goesBack(c) ? BEFORE.length : 0) || undefined;
}

/** The Go SDK splits the header at commas and semicolons, and matches `rel` only without quotes. */
function link(c: ApiContext, key: string, rel: 'next' | 'prev'): string {
  const url = new URL(c.req.url);
  url.searchParams.set(KEY, key);
  return `<${url.pathname.replace(/[,;]/g, encodeURIComponent)}${url.search}>; rel=${rel}`;
}

/**
 * A bare array, with the keys of the pages beside it in the headers that Soracom's clients read.
 * `items` starts beyond `afterKey`, and runs backwards if the request `goesBack`.
 */
export async function paged(
  c: ApiContext,
  items: AsyncIterable<[key: string, item: object]> | Iterable<[string, object]>,
  usual = 100,
  most = 100,
): Promise<Response> {
  const { limit = usual } = accept(limitSchema, { limit: c.req.query('limit') || undefined });
  const page: [string, object][] = [];
  let hasMore = false;
  for await (const entry of items) {
    hasMore = page.length === Math.min(limit, most);
    if (hasMore) {
      break;
    }
    page.push(entry);
  }

  const backwards = goesBack(c);
  if (backwards) {
    page.reverse();
  }
  const hasNext = backwards || hasMore;
  const hasPrevious = backwards ? hasMore : afterKey(c) !== undefined;
  const [first] = page.at(0) ?? [];
  const [last] = page.at(-1) ?? [];

  const links: string[] = [];
  if (hasNext && last !== undefined) {
    c.header('x-soracom-next-key', last);
    links.push(link(c, last, 'next'));
  }
  if (hasPrevious && first !== undefined) {
    links.push(link(c, BEFORE + first, 'prev'));
  }
  c.header('link', links.join(',') || undefined);
  return c.json(page.map(([, item]) => item));
}
