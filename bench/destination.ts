import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { BenchServer } from './server.js';

const DELAY_MS = 50;
const REPLY = 'HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n';
const PATIENCE_MS = 60_000;

/** Whether the text is a request with all of its body. */
function isWhole(request: string): boolean {
  const headEnd = request.indexOf('\r\n\r\n');
  const length = /\r\ncontent-length: (\d+)/i.exec(request)?.[1];
  return headEnd >= 0 && request.length >= headEnd + 4 + Number(length);
}

/**
 * Starts a server that posts every event to a host which takes 50 ms. Its results are the calls
 * that were answered. The host reads raw sockets, because it shares the cores with the server.
 */
export async function withDestination(
  startServer: (url: string) => Promise<BenchServer>,
): Promise<BenchServer> {
  let answered = 0;
  const host = createServer({ noDelay: true }, (socket) => {
    let request = '';
    const answer = (): void => {
      socket.write(REPLY);
      answered++;
    };
    socket.on('error', () => {});
    socket.on('data', (chunk: Buffer) => {
      request += chunk.toString('latin1');
      if (isWhole(request)) {
        request = '';
        setTimeout(answer, DELAY_MS);
      }
    });
  });
  await once(host.listen({ port: 0, host: '127.0.0.1', backlog: 4096 }), 'listening');
  const server = await startServer(`http://127.0.0.1:${(host.address() as AddressInfo).port}/in`);

  return {
    ...server,
    drained: async (sent = 0) => {
      const deadline = performance.now() + PATIENCE_MS;
      while (answered < sent && performance.now() < deadline) {
        await sleep(5);
      }
      await server.drained(sent);
    },
    count: async () => answered,
    stop: async () => {
      await server.stop();
      host.close();
    },
  };
}
