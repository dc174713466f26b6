/* Conditional and partial GETs, as RFC 9110 has them. */

type Headers = Record<string, string | undefined>;

export interface Version {
  size: number;
  md5: string;
  contentType: string;
}

/** A reply's head, and the bytes that follow it. */
export interface Slice {
  status: 200 | 206 | 304 | 412 | 416;
  headers: Record<string, string>;
  start: number;
  length: number;
}

/** A first and a last byte. With no first, the last is how many to take from the end. */
type ByteRange = { first: number; last: number } | { first?: undefined; last: number };

/** Nothing for several ranges, another unit or a malformed one: all those get the whole file. */
export function readRange(header: string = ''): ByteRange | undefined {
  const [, first, last] = /^bytes *= *(?:(\d+) *)?- *(\d*)$/i.exec(header.trim()) ?? [];
  if (!first) {
    return last ? { last: Number(last) } : undefined;
  }
  const range = { first: Number(first), last: last ? Number(last) : Infinity };
  return range.first <= range.last ? range : undefined;
}

/** Firmware often keeps a tag without its quotes. */
function names(header: string, md5: string): boolean {
  const tags = header.split(',').map((tag) => tag.trim().replace(/^W\/|"/g, ''));
  return tags.includes(md5) || tags.includes('*');
}

export function sliceOf({ size, md5, contentType }: Version, request: Headers): Slice {
  const etag = `"${md5}"`;
  const bodiless = (status: Slice['status'], more?: Record<string, string>): Slice => ({
    status,
    headers: { etag, ...(status !== 304 && { 'content-length': '0' }), ...more },
    start: 0,
    length: 0,
  });
  const { 'if-match': ifMatch, 'if-none-match': ifNoneMatch, 'if-range': ifRange } = request;
  if (ifMatch !== undefined && !names(ifMatch, md5)) {
    return bodiless(412);
  }
  if (ifNoneMatch !== undefined && names(ifNoneMatch, md5)) {
    return bodiless(304);
  }

  const headers = { 'content-type': contentType, etag, 'accept-ranges': 'bytes' };
  const range = ifRange === undefined || names(ifRange, md5) ? readRange(request.range) : undefined;
  if (!range) {
    const whole = { ...headers, 'content-length': String(size) };
    return { status: 200, headers: whole, start: 0, length: size };
  }

  const start = range.first ?? Math.max(size - range.last, 0);
  const end = range.first === undefined ? size - 1 : Math.min(range.last, size - 1);
  if (start > end) {
    return bodiless(416, { 'content-range': `bytes */${size}` });
  }
  const length = end - start + 1;
  const part = { 'content-range': `bytes ${start}-${end}/${size}`, 'content-length': `${length}` };
  return { status: 206, headers: { ...headers, ...part }, start, length };
}

/** For a reply on the console's origin: a device's HTML must not run there. */
export const INERT_HEADERS = {
  'content-disposition': 'attachment',
  'content-security-policy': 'sandbox',
  'x-content-type-options': 'nosniff',
};
