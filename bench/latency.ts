import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { WebSocket } from 'ws';
import { generateLoad, type Protocol } from './load.js';
import { CONTENDERS, DEVICES, rateOf } from './throughput.js';
import { CONNECTIONS, httpRequest, overHttp } from './work.js';

const SECONDS = 30;
/** The WebSocket's code is compiled meanwhile. */
const WARM_UP_SECONDS = 5;
const PROBE_EVERY = 50;

/**
 * Milliseconds from when a message is due to be sent until its stored output arrives on a
 * WebSocket, sorted. The time includes any wait for a free connection, and the WebSocket's own hop.
 * The rate is half of the peak that this server has just reached, because a machine's speed drifts.
 */
export async function latenciesAtHalf(): Promise<{ rate: number; times: number[] }> {
  const server = await CONTENDERS.tidegate.start();
  try {
    await rateOf(server, CONTENDERS.tidegate, 20_000);
    const rate = Math.round((await rateOf(server, CONTENDERS.tidegate, 40_000)) / 2);

    const session = await (await server.request('/session', { method: 'POST' })).json();
    const socket = new WebSocket((session.body ?? session).url);
    await once(socket, 'open');
    socket.send(JSON.stringify({ type: 'subscribe', msgId: 1, path: '/bench/probes' }));
    await once(socket, 'message');

    const messages = PROBE_EVERY * Math.round((rate * (WARM_UP_SECONDS + SECONDS)) / PROBE_EVERY);
    const start = performance.now() + 500;
    const dueAt = (n: number): number => start + (1000 * n) / rate;
    const latencies: number[] = [];
    socket.on('message', (data) =>
      latencies.push(performance.now() - dueAt(JSON.parse(String(data)).value.elems.probe)),
    );
    const plain = overHttp(DEVICES);
    const protocol: Protocol = {
      ...plain,
      message: (n, connection) =>
        n % PROBE_EVERY === 1
          ? httpRequest(n % DEVICES, { probe: n })
          : plain.message(n, connection),
    };
    await generateLoad({
      port: server.ports.http,
      protocol,
      connections: CONNECTIONS,
      messages,
      dueAt,
    });
    await server.drained();
    await sleep(100);
    socket.close();
    if (latencies.length !== messages / PROBE_EVERY) {
      throw new Error(`${latencies.length} of ${messages / PROBE_EVERY} probes came back`);
    }
    const times = latencies.slice((rate * WARM_UP_SECONDS) / PROBE_EVERY).sort((a, b) => a - b);
    return { rate, times };
  } finally {
    await server.stop();
  }
}
