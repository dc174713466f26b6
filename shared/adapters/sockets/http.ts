import {
  createServer,
  type IncomingMessage,
  type RequestListener,
  type Server,
  type ServerOptions,
  type ServerResponse,
} from 'node:http';
import type { Duplex } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { LIMITS } from '../../base/limits.js';
import { entryPointOf, type Gate, refusalReply } from '../../ports/gate.js';
import type { FileTransfers } from './file-transfers.js';
import { answerFaults } from './http-faults.js';
import { serveFile } from './http-files.js';
import { completeHost } from './http-host.js';
import { send } from './http-reply.js';
import { type Binding, type Listener, serveTcp } from './serve.js';
import { excuseSlowBody, isOperatorUpload } from './slow-bodies.js';

/**
 * A client reads the 413 only after it has sent its body, so that much more is read and thrown
 * away.
 */
const DRAIN_BYTES = 64 * 1024 * 1024;
/** The most memory for all unanswered bodies together. They are read before any key is checked. */
const ARRIVING_BYTES = 128 * 1024 * 1024;
const STOP_GRACE_MS = 3000;
const TOO_LARGE = refusalReply({
  status: 413,
  refused: `a message is at most ${LIMITS.messageBytes} bytes`,
});
const TOO_BUSY = refusalReply({
  status: 503,
  refused: 'too many messages are arriving; send it again',
});

let arriving = 0;
const arrived: (() => void)[] = [];

/**
 * Starts a request once all that came in this turn of the event loop have been read. Doing one step
 * for many in a row keeps its code in the processor's cache, and makes it a good deal faster.
 */
function withOthers(start: () => void): void {
  if (arrived.push(start) > 1) {
    return;
  }
  setImmediate(() => {
    for (const each of arrived.splice(0)) {
      each();
    }
  });
}

function readBody(
  request: IncomingMessage,
  response: ServerResponse,
  then: (body: Buffer) => void,
): void {
  const chunks: Buffer[] = [];
  let size = 0;
  let held = 0;

  request.on('data', (chunk: Buffer) => {
    size += chunk.length;
    if (response.headersSent) {
      if (size > DRAIN_BYTES) {
        request.destroy();
      }
      return;
    }
    if (size > LIMITS.messageBytes) {
      return send(response, TOO_LARGE);
    }
    // A message that comes in one piece is still taken.
    if (arriving > ARRIVING_BYTES && size !== Number(request.headers['content-length'])) {
      return send(response, TOO_BUSY);
    }
    chunks.push(chunk);
    held += chunk.length;
    arriving += chunk.length;
  });
  request.on('end', () => {
    if (!response.headersSent) {
      then(chunks.length === 1 ? (chunks[0] as Buffer) : Buffer.concat(chunks));
    }
  });
  response.on('close', () => {
    arriving -= held;
    chunks.length = 0;
  });
}

/** A request's first line and headers as they were sent, less the offer to upgrade. */
function headWithoutUpgrade({ method, url, headersDistinct }: IncomingMessage): Buffer {
  const lines = Object.entries(headersDistinct)
    .filter(([name]) => name !== 'upgrade')
    .flatMap(([name, values = []]) => values.map((value) => `${name}: ${value}\r\n`));
  return Buffer.from(`${method} ${url} HTTP/1.1\r\n${lines.join('')}\r\n`, 'latin1');
}

const NOT_FOR_DEVICES = refusalReply({
  status: 404,
  refused: 'this port serves only devices: name a service by Host, or POST to /ingest',
});

/** What a device port has in place of the API and the console. */
export const devicesOnly: RequestListener = ({ url }, response) => {
  const healthy = { status: 200, headers: {}, body: Buffer.alloc(0) };
  send(response, url === '/health' ? healthy : NOT_FOR_DEVICES);
};

/** Octave's sessions and MQTT have WebSockets. MQTT clients ask for theirs at any path. */
function isForWebSocket({ url = '', headers }: IncomingMessage): boolean {
  const offersMqtt = /\bmqtt/.test(headers['sec-websocket-protocol'] ?? '');
  return offersMqtt || /^\/(session\/|mqtt\/?(\?|$))/.test(url);
}

export type MakeServer = (options: ServerOptions, listener: RequestListener) => Server;

/** The gate, and what moves the bytes of files for it. */
export type HttpGate = Gate & { transfers: FileTransfers };

export type Upgrade = (request: IncomingMessage, socket: Duplex, head: Buffer) => void;

/**
 * Devices' requests go to the gate with no router between: they are the hot path. All others go to
 * `otherwise`.
 */
export async function listenHttp(
  gate: HttpGate,
  binding: Binding,
  otherwise: RequestListener,
  upgrade?: Upgrade,
  makeServer: MakeServer = createServer,
): Promise<Listener> {
  const options = {
    requestTimeout: 60_000,
    headersTimeout: 30_000,
    keepAliveTimeout: 65_000,
    maxHeaderSize: 32 * 1024,
  };

  const server = makeServer(options, (request, response) => {
    completeHost(request);
    const { method = '', url: target = '/', socket } = request;
    const entryPoint = entryPointOf(request.headers.host, target);
    if (!entryPoint) {
      if (isOperatorUpload(request)) {
        excuseSlowBody(request, response);
      }
      return otherwise(request, response);
    }
    if (entryPoint.entry === 'files') {
      return void serveFile(gate.transfers, request, response).catch(() => socket.destroy());
    }
    // Soracom's Harvest closes after each reply, and firmware reads until it does.
    if (entryPoint.byHost && entryPoint.entry === 'harvest') {
      response.shouldKeepAlive = false;
    }
    readBody(request, response, (body) => {
      const headers = request.headers as Record<string, string | undefined>;
      const address = socket.remoteAddress;
      withOthers(() => {
        gate
          .http({ method, target, headers, body, address })
          .then((reply) => send(response, reply))
          .catch(() => socket.destroy());
      });
    });
  });
  answerFaults(server, gate);
  if (upgrade) {
    server.on('upgrade', (request: IncomingMessage, socket: Duplex, head: Buffer) => {
      if (isForWebSocket(request)) {
        return upgrade(request, socket, head);
      }
      // Java's client offers HTTP/2 on every request. Node has let go of the connection by now, so
      // it starts again without the offer.
      socket.unshift(Buffer.concat([headWithoutUpgrade(request), head]));
      server.emit('encrypted' in socket ? 'secureConnection' : 'connection', socket);
    });
  }

  // Modems close their side as soon as they have sent, and still wait for the reply.
  Object.assign(server, { httpAllowHalfOpen: true }).setTimeout(LIMITS.idleMs);
  const listener = await serveTcp(server, binding);
  return {
    port: listener.port,
    close: async () => {
      await Promise.race([
        new Promise((resolve) => server.close(resolve)),
        sleep(STOP_GRACE_MS, undefined, { ref: false }),
      ]);
      await listener.close();
    },
  };
}
