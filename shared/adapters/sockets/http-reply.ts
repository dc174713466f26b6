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
  const spelled: OutgoingHttpHeaders = withUsualCapitals(headers);
  if (status !== 204 && status !== 304) {
    spelled['Content-Length'] = body.length;
  }
  // An empty body would still be a second piece to write.
  response.writeHead(status, spelled).end(body.length > 0 ? body : undefined);
}
