import { withDestination } from './destination.js';
import { generateLoad, type Protocol } from './load.js';
import { startNodeRed } from './node-red.js';
import { cpuTime } from './processor-time.js';
import { type BenchServer, metricOf, startFloor, startTidegate } from './server.js';
import {
  alarmedFolderFor,
  CONNECTIONS,
  folderFor,
  forwardingFolderFor,
  fullFolderFor,
  inBatches,
  overHttp,
  overMqtt,
  overTcp,
} from './work.js';

const WARM_UP = 20_000;
const MEASURED = 80_000;
export const DEVICES = 1000;
const BATCH = 100;

export interface Contender {
  start(): Promise<BenchServer>;
  protocol(): Protocol;
  port?: keyof BenchServer['ports'];
  /** Readings in each message. */
  batch?: number;
  warmUp?: number;
  afterWarmUp?(server: BenchServer): void;
}

const tidegate = (
  devices: number,
  actions: number,
  folder: typeof folderFor = folderFor,
): Contender => ({
  start: () =>
    startTidegate(folder(devices, actions), actions > 0 ? '/bench/out' : '/bench/devices/'),
  protocol: () => overHttp(devices),
});

/** Batches arrive faster than their scripts run, so the backlog must hold a whole run. */
const batches: Contender = {
  start: () =>
    startTidegate(
      { ...folderFor(DEVICES, 1), 'tidegate.json': { company: 'bench', readings: {} } },
      '/bench/out',
      ['--max-backlog', String(WARM_UP + MEASURED)],
    ),
  protocol: () => inBatches(DEVICES, BATCH),
  batch: BATCH,
};

/**
 * The warm-up fills every stream, and then its traces all expire. So for each event that is timed,
 * an event, an output and a trace are erased.
 */
const full: Contender = {
  start: async () => {
    const server = await startTidegate(fullFolderFor(DEVICES, 1));
    // Trimmed streams cannot show a loss, so it counts the events that ended well.
    const count = async (): Promise<number> =>
      (await metricOf(server, 'events_total')) - (await metricOf(server, 'dead_letters_total'));
    return { ...server, count };
  },
  protocol: () => overHttp(DEVICES),
  warmUp: MEASURED,
  afterWarmUp: ({ pid }) => void process.kill(pid, 'SIGUSR2'),
};

const forwarding = (start: (url: string) => Promise<BenchServer>): Contender => ({
  start: () => withDestination(start),
  protocol: () => overHttp(DEVICES),
});

export const CONTENDERS = {
  tidegate: tidegate(DEVICES, 1),
  'node-red': { ...tidegate(DEVICES, 1), start: () => startNodeRed() },
  ingest: tidegate(DEVICES, 0),
  floor: { ...tidegate(DEVICES, 0), start: startFloor },
  mqtt: { ...tidegate(DEVICES, 1), protocol: overMqtt, port: 'mqtt' },
  tcp: { ...tidegate(DEVICES, 1), protocol: overTcp, port: 'tcp' },
  devices: tidegate(10 * DEVICES, 1),
  actions: tidegate(DEVICES, 10),
  batches,
  alarms: tidegate(DEVICES, 1, alarmedFolderFor),
  full,
  connector: forwarding((url) => startTidegate(forwardingFolderFor(DEVICES, url))),
  'node-red-request': forwarding(startNodeRed),
} satisfies Record<string, Contender>;

/** Events a second, from the first that is sent until the last result is on disk. */
export async function rateOf(
  server: BenchServer,
  { protocol, port = 'http', batch = 1 }: Contender,
  events: number,
  earlier: number = 0,
): Promise<number> {
  const load = {
    port: server.ports[port],
    protocol: protocol(),
    connections: CONNECTIONS,
    messages: events / batch,
  };
  const started = performance.now();
  await generateLoad(load);
  await server.drained(earlier + events);
  return (1000 * events) / (performance.now() - started);
}

export interface Run {
  rate: number;
  /** Of all the server's threads, for each event. */
  cpuMicroseconds: number;
}

/** One run on a new server. It fails unless every message has its result. */
export async function throughputOf(contender: Contender): Promise<Run> {
  const { warmUp = WARM_UP } = contender;
  const server = await contender.start();
  try {
    await rateOf(server, contender, warmUp);
    contender.afterWarmUp?.(server);

    const cpuBefore = cpuTime(server.pid);
    const rate = await rateOf(server, contender, MEASURED, warmUp);
    const cpuMicroseconds = (cpuTime(server.pid) - cpuBefore) / MEASURED;

    const count = await server.count();
    if (count !== warmUp + MEASURED) {
      throw new Error(`${count} results for ${warmUp + MEASURED} messages`);
    }
    return { rate, cpuMicroseconds };
  } finally {
    await server.stop();
  }
}
