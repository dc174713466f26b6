import http from 'node:http';
import https from 'node:https';
import { urlToHttpOptions } from 'node:url';
import { LRUCache } from 'lru-cache';
import { LIMITS } from '../../base/limits.js';
import {
  type AwsCredentials,
  type ClientTls,
  type HeaderMap,
  type HttpReply,
  type HttpRequest,
  type Network,
  NetworkError,
} from '../../ports/network.js';
import { guarded, networkError, timedOut } from './guard.js';

const REDIRECTS = [301, 302, 303, 307, 308];
/** It keeps as many connections as one queue makes calls at once, or most would be opened anew. */
const AGENT: http.AgentOptions = { keepAlive: true, timeout: 4000, maxFreeSockets: 512 };
const KEPT_ROUTES = { max: 1000, maxSize: 1024 * 1024 };

/** How to reach one address under one allow list. */
interface Route {
  /** With its port, as messages name it. */
  host: string;
  client: typeof http | typeof https;
  options: https.RequestOptions;
}

function redirected(request: HttpRequest, status: number, location: string): HttpRequest {
  const url = new URL(location, request.url);
  const keepsBody = status >= 307 || request.method === 'HEAD';
  const { 'content-type': type, ...others } = request.headers;
  // Any header may be a credential, so none goes to another origin.
  const sameOrigin = url.origin === new URL(request.url).origin;
  return {
    url: url.href,
    method: keepsBody ? request.method : 'GET',
    headers: { ...(sameOrigin && others), ...(keepsBody && type && { 'content-type': type }) },
    body: keepsBody ? request.body : undefined,
    tls: sameOrigin ? request.tls : undefined,
    redirects: (request.redirects ?? 0) - 1,
  };
}

/** Rejects with a `NetworkError` if the reply is not whole by `deadline`, on `performance.now()`. */
function exchange(route: Route, request: HttpRequest, deadline: number): Promise<HttpReply> {
  const { host, client, options } = route;
  const { method, body } = request;
  const headers = body ? { ...request.headers, 'content-length': body.length } : request.headers;

  return new Promise((resolve, reject) => {
    const outgoing = client.request({ ...options, method, headers });
    const fail = (error: unknown): void => {
      reject(error);
      outgoing.destroy();
    };
    // In whole seconds, because Node keeps a list of timeouts for each length.
    const leftMs = 1000 * Math.ceil((deadline - performance.now()) / 1000);
    const timeout = setTimeout(() => fail(timedOut(host)), Math.max(leftMs, 0));

    let answered = false;
    outgoing.on('response', (response) => {
      answered = true;
      readReply(response, host, fail, resolve);
    });
    outgoing.on('close', () => {
      clearTimeout(timeout);
      // A reply that switches protocols ends the request with neither a response nor an error.
      if (!answered) {
        reject(new Error('closed'));
      }
    });
    outgoing.on('error', fail).end(body);
  });
}

function readReply(
  response: http.IncomingMessage,
  host: string,
  fail: (error: unknown) => void,
  then: (reply: HttpReply) => void,
): void {
  const status = response.statusCode ?? 0;
  const chunks: Buffer[] = [];
  let size = 0;

  response.on('error', fail);
  response.on('data', (chunk: Buffer) => {
    size += chunk.length;
    chunks.push(chunk);
    if (size > LIMITS.outboundReplyBytes) {
      const reason = `${host} sent a reply larger than ${LIMITS.outboundReplyBytes} bytes`;
      fail(new NetworkError(reason, 'refused'));
    }
  });
  response.on('end', () => {
    if (status < 200 || status > 599) {
      fail(new NetworkError(`${host} answered with the status ${status}`, 'refused'));
    } else {
      then({ status, headers: response.headers as HeaderMap, body: Buffer.concat(chunks) });
    }
  });
}

/** The one HTTP client, on both hosts. */
export class NodeNetwork implements Network {
  /** By allow list: a kept connection was checked against the list of its day. */
  private readonly agents = new LRUCache<string, http.Agent>({ max: 100 });
  private readonly routes = new LRUCache<string, Route>(KEPT_ROUTES);

  constructor(private readonly env: Record<string, string | undefined> = process.env) {}

  async request(first: HttpRequest, allow: readonly string[]): Promise<HttpReply> {
    const deadline = performance.now() + LIMITS.outboundMs;
    for (let request = first; ; ) {
      const route = this.routeOf(request, allow);
      const reply = await exchange(route, request, deadline).catch((error: unknown) => {
        throw networkError(error, route.host);
      });
      const { location } = reply.headers;
      const follows =
        request.redirects && REDIRECTS.includes(reply.status) && typeof location === 'string';
      if (!follows || !URL.canParse(location, request.url)) {
        return reply;
      }
      request = redirected(request, reply.status, location);
    }
  }

  awsCredentials(): AwsCredentials | undefined {
    const {
      AWS_ACCESS_KEY_ID: accessKeyId,
      AWS_SECRET_ACCESS_KEY: secretAccessKey,
      AWS_SESSION_TOKEN: sessionToken,
    } = this.env;
    return accessKeyId && secretAccessKey
      ? { accessKeyId, secretAccessKey, sessionToken }
      : undefined;
  }

  awsEndpoint(name: string): string | undefined {
    return this.env[`AWS_ENDPOINT_URL_${name}`] || this.env.AWS_ENDPOINT_URL || undefined;
  }

  /** The guard's verdict on a written address is kept too. A name is checked at each connection. */
  private routeOf({ url, tls }: HttpRequest, allow: readonly string[]): Route {
    if (tls) {
      return this.newRoute(url, allow, tls);
    }
    const key = JSON.stringify([url, allow]);
    let route = this.routes.get(key);
    if (!route) {
      route = this.newRoute(url, allow);
      this.routes.set(key, route, { size: key.length });
    }
    return route;
  }

  private newRoute(address: string, allow: readonly string[], tls?: ClientTls): Route {
    const url = URL.parse(address);
    if (!url || !/^https?:$/.test(url.protocol)) {
      throw new NetworkError('the address is not an http or https URL', 'refused');
    }

    const secure = url.protocol === 'https:';
    const client = secure ? https : http;
    const pool = `${secure} ${allow}`;
    const agent = this.agents.get(pool) ?? new client.Agent(AGENT);
    this.agents.set(pool, agent);

    try {
      const { protocol, hostname, path, auth } = urlToHttpOptions(url);
      const port = Number(url.port) || (secure ? 443 : 80);
      const socket = guarded(hostname as string, port, allow, tls);
      return { host: url.host, client, options: { protocol, path, auth, agent, ...socket } };
    } catch (error) {
      throw networkError(error, url.host);
    }
  }
}
