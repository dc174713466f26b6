import { Refusal } from '../base/refusal.js';

/* Where a reply stopped, as text that fits in a URL. The client hands it back for the next page. */

export const writeCursor = (cursor: object): string =>
  Buffer.from(JSON.stringify(cursor)).toString('base64url');

/** `refusal` is the message for text that no page gave. */
export function readCursor<T>(
  text: string,
  schema: { parse(value: unknown): T },
  refusal: string,
): T {
  try {
    return schema.parse(JSON.parse(Buffer.from(text, 'base64url').toString()));
  } catch (error) {
    throw new Refusal(400, refusal, { cause: error });
  }
}
