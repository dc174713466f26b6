import type { OutgoingHttpHeaders, ServerResponse } from 'node:http';
import type { HttpReply } from '../../ports/network.js';
import { withUsualCapitals } from '../../wire/header-names.js';

/** Every reply to a device starts here, whether it is sent whole or streamed. */
export function writeHead(
  response: ServerResponse,
  status: number,
  headers: OutgoingHttpHeaders,
): ServerResponse {
  return response.writeHead(status, withUsualCapitals(headers));
}

export function send(response: ServerResponse, { status, headers, body }: HttpReply): void {
  const bodiless = status === 204 || status === 304;
  const all = bodiless ? headers : Object.assign({}, headers, { 'content-length': body.length });
  // An empty body would still be a second piece to write.
  writeHead(response, status, all).end(body.length > 0 ? body : undefined);
}
