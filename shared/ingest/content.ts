import { unlessRefused } from '../base/refusal.js';
import type { JsonText } from '../wire/json-text.js';
import { asText, type Decoded, declaresJson } from '../wire/message.js';
import { readBody, readQuery } from './body.js';
import { decode, inflated } from './decode.js';
import type { Message } from './message.js';
import type { Routes } from './routes.js';

/** A message as a whole, for the services that forward it. */
export interface Content extends Decoded {
  /** Inflated, if it came compressed. */
  body: Buffer;
  /** With `readings`: the JSON of a query, or of a body that says it is JSON and nearly is. */
  mended?: JsonText;
}

/** Lines become an array. */
function mendedJson(message: Message, mustBeJson: boolean): JsonText | undefined {
  const read =
    readQuery(message, []) ??
    (mustBeJson ? unlessRefused(() => readBody(message.body, 'application/json', [])) : undefined);
  const texts = read?.documents.map(({ text }) => text);
  return texts && texts.length > 1 ? `[${texts.join(',')}]` : texts?.[0];
}

/** It refuses nothing, because the message has been stored. */
export function contentOf(
  arrived: Message,
  routes: Routes,
  { parse, readings }: { parse: boolean; readings: boolean },
): Content {
  const body = unlessRefused(() => inflated(arrived, [])) ?? arrived.body;
  const message = { ...arrived, body };
  const decoded = unlessRefused(() => decode(message, routes, [], parse)) ?? asText(body);

  const mustBeJson = routes.funk?.contentType === 'json' || declaresJson(message.contentType);
  const mended = readings && routes.funk ? mendedJson(message, mustBeJson) : undefined;
  return { ...decoded, body, mended };
}
