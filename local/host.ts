import { mkdirSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { pathToFileURL } from 'node:url';
import { consoleFiles } from '../shared/adapters/local/console-files.js';
import { diskArchive } from '../shared/adapters/local/disk-archive.js';
import { DiskBlobs } from '../shared/adapters/local/disk-blobs.js';
import { DiskFiles } from '../shared/adapters/local/disk-files.js';
import { LmdbStore } from '../shared/adapters/local/lmdb-store.js';
import { smtpMailer } from '../shared/adapters/local/smtp-mailer.js';
import { StoredShadows } from '../shared/adapters/local/stored-shadows.js';
import { nodeBrokers } from '../shared/adapters/net/brokers.js';
import { NodeNetwork } from '../shared/adapters/net/network.js';
import { Connections } from '../shared/adapters/sockets/connections.js';
import { DeviceTopics } from '../shared/adapters/sockets/device-topics.js';
import { FileTransfers } from '../shared/adapters/sockets/file-transfers.js';
import type { Upgrade } from '../shared/adapters/sockets/http.js';
import { loneRelays } from '../shared/adapters/sockets/lone-relays.js';
import { MqttBroker } from '../shared/adapters/sockets/mqtt.js';
import type { Api } from '../shared/api/app.js';
import { createApi } from '../shared/api/app.js';
import { Sessions } from '../shared/api/octave/sessions.js';
import { Snapshots } from '../shared/backup/snapshots.js';
import { messageOf } from '../shared/base/refusal.js';
import { checkFormat, FOLDER_FORMAT_VERSION } from '../shared/config/format.js';
import { type Core, createCore } from '../shared/core.js';
import { applyPlan } from '../shared/folder/apply.js';
import type { OwnApi } from '../shared/ports/host.js';
import { type Clock, type Log, systemClock } from '../shared/ports/index.js';
import { HistoryUpkeep } from '../shared/upkeep/history-upkeep.js';
import { LetterBound } from '../shared/upkeep/letter-bound.js';
import { BacklogShares } from './backlog-shares.js';
import { consoleLog } from './console-log.js';
import { DiskBudget, diskOf, reserveFromFiles } from './disk-budget.js';
import { edgeTopics } from './edge-topics.js';
import { Feed } from './feed.js';
import { listenAll } from './listeners.js';
import { withMqtt } from './mqtt-web-socket.js';
import type { PortChoice } from './ports.js';
import { Prometheus } from './prometheus.js';
import { QueueMetrics } from './queue-metrics.js';
import { ADMIN_TOKEN_FILE, secretFile } from './secret-file.js';
import { shedding } from './shedding.js';
import { StartFolder } from './start-folder.js';
import { Ticker } from './ticker.js';
import { certificatesFor, type TlsOptions } from './tls.js';
import { vaultKeyIn } from './vault-key.js';
import { Watchdog } from './watchdog.js';
import { LocalWebSockets } from './web-sockets.js';

export const MAX_BACKLOG = 50_000;
const STOP_GRACE_MS = 3000;
const CUT_OFF =
  "the journal's last write is not whole, and is left out; if a crash or a power cut interrupted it, nothing in it had been acknowledged";

export interface ServeOptions extends TlsOptions {
  /** A configuration folder to apply. */
  config?: string;
  /** Where everything is stored. */
  data: string;
  host?: string;
  /** HTTP. With 0, every port that is not given is a free one. */
  port?: number;
  /** More HTTP ports, which serve devices alone: no API and no console. */
  devicePorts?: number[];
  /** The Unified Endpoint, but for 8514, which is Harvest alone. */
  tcpPort?: number | PortChoice[];
  udpPort?: number | PortChoice[];
  mqttPort?: number;
  /** Beam's TCP to TCP entry point. */
  relayPort?: number;
  /** Default: `TIDEGATE_ADMIN_TOKEN`, or else one that is generated and kept in the data folder. */
  adminToken?: string;
  /** Past this many unprocessed events, those who sent them are asked to come back later. */
  maxBacklog?: number;
  clock?: Clock;
  log?: Log;
}

export interface Server {
  url: string;
  /** With TLS, the same routes' address. */
  https?: string;
  mqttsPort?: number;
  devicePorts: number[];
  /** The first of `tcpPorts`. */
  tcpPort: number;
  tcpPorts: number[];
  /** The first of `udpPorts`. */
  udpPort: number;
  udpPorts: number[];
  mqttPort: number;
  relayPort: number;
  company: string;
  adminToken: string;
  /** Stops listening, lets work in hand finish, and closes the store. */
  close(): Promise<void>;
}

export interface Host extends Server {
  core: Core;
  feed: Feed;
  letterBound: LetterBound;
  history: HistoryUpkeep;
  diskBudget: DiskBudget;
  /** Whether no event, timer or queue is being worked on, or is due. */
  idle(): boolean;
}

/** Runs Tidegate on one machine. */
export async function startHost(options: ServeOptions): Promise<Host> {
  const {
    host = '127.0.0.1',
    clock = systemClock,
    log = consoleLog(),
    maxBacklog = MAX_BACKLOG,
  } = options;
  const folder =
    options.config === undefined ? undefined : new StartFolder(options.config, options.data, log);

  const certificates = await certificatesFor(options, log);
  mkdirSync(options.data, { recursive: true, mode: 0o700 });
  const store = new LmdbStore(options.data, clock);
  /** Run from last to first. */
  const closers: (() => Promise<unknown>)[] = [() => store.close()];
  const close = async (): Promise<void> => {
    for (let closer = closers.pop(); closer; closer = closers.pop()) {
      await closer();
    }
  };
  const graceOver = (): Promise<void> => sleep(STOP_GRACE_MS, undefined, { ref: false });
  try {
    // An earlier release reads the version from the tables, and would pass the journal by.
    if (await checkFormat(store, FOLDER_FORMAT_VERSION)) {
      await store.settle();
    }
    if (store.cutOff) {
      log.warn(CUT_OFF);
    }
    const vaultKey = await vaultKeyIn(options.data, store);
    const adminToken =
      options.adminToken ||
      process.env.TIDEGATE_ADMIN_TOKEN ||
      secretFile(join(options.data, ADMIN_TOKEN_FILE));
    const ticker = new Ticker(clock, log);
    const sandboxWorker = createRequire(import.meta.url).resolve('#sandbox-worker');
    const stopping = new AbortController();
    const webSockets = new LocalWebSockets(log);
    const topics = new DeviceTopics();
    const shadows = new StoredShadows(store, topics);
    const metrics = new Prometheus();
    const shares = new BacklogShares(store, () => feed.backlog, maxBacklog);
    const overloaded = (path: string): boolean => shares.refuses(path);
    const outside = {
      metrics,
      overloaded,
      relays: loneRelays,
      files: new DiskFiles(join(options.data, 'files')),
      blobs: new DiskBlobs(join(options.data, 'harvest-files'), () =>
        reserveFromFiles(store.usedBytes()),
      ),
      ownApi: ((request) => api.own(request)) as OwnApi,
      deviceLink: topics,
      handover: topics,
      shadows,
      network: new NodeNetwork(),
      mailer: smtpMailer,
      brokers: nodeBrokers(stopping.signal),
      webSockets,
    };
    const core = createCore({
      store,
      clock,
      log,
      alone: true,
      alarm: ticker,
      sandboxWorker,
      vaultKey,
      ...outside,
    });
    await core.writer.keepOrderAcrossRestarts();
    const feed: Feed = new Feed(store, core.engine, log);
    const queueMetrics = new QueueMetrics(core, feed);
    const watchdog = new Watchdog(core, feed);
    const snapshots = new Snapshots(store, clock);
    const history = new HistoryUpkeep(core, diskArchive(options.data));
    const diskBudget = new DiskBudget(core, history.archive, diskOf(store, options.data));
    let mqttPort: number | undefined;
    const api: Api = createApi(core, {
      deployment: { ways: () => ({ mqttPort }), quotas: async () => [] },
      adminToken: async () => adminToken,
      consoleFile: consoleFiles(new URL('console/', pathToFileURL(sandboxWorker))),
      mqttPort: () => mqttPort,
      stuck: () => watchdog.stuck(),
      metrics: async (named) =>
        (await queueMetrics.text(named)) + metrics.text() + diskBudget.text(),
      exportSource: snapshots,
    });
    const { company } = await (folder?.apply(core) ?? applyPlan(core, { sections: {} }));

    await core.engine.queues.restore();
    const letterBound = new LetterBound(core);
    void core.engine.queues.drains.holdRunsUntil(feed.start());
    ticker.start({
      due: async () => {
        const now = clock.now();
        await core.engine.due.start();
        await core.timers.setNextAlarm(now);
      },
      chores: [
        async () => snapshots.sweep(),
        () => core.chores(),
        () => letterBound.sweep(),
        () => store.tidy(),
        () => diskBudget.sweep(),
        () => core.engine.retention.catchUp(),
        () => history.sweep(),
      ],
    });
    closers.push(async () => {
      stopping.abort();
      const stopped = Promise.all([feed.stop(), ticker.stop(), core.engine.due.stop()]);
      await Promise.race([stopped, graceOver()]);
      // Runs whose scripts are still waiting go to their queues.
      await core.sandbox.close();
      await stopped;
      // The feed's last events may have left calls under way.
      await core.engine.due.stop();
    });

    closers.push(() => core.plainDevices.finish());
    watchdog.start();
    closers.push(() => watchdog.stop());

    const { gate, more, drained } = shedding(
      core.gate,
      edgeTopics(core, shadows, topics),
      () => shares.full(),
      metrics,
    );
    // A message that is being forwarded still has its outcome to write.
    closers.push(drained);
    // It asks the gate itself: a server that is shedding load must still end what is revoked.
    const connections = new Connections(core.gate);
    core.devices.revocations.recheckConnections = (id) => connections.recheck([id]);
    const sessions = new Sessions(core);
    const upgrade: Upgrade = (request, socket, head) =>
      webSockets.upgrade(sessions, request, socket, head);
    // A full disk must not keep the server from starting. The next start tries again.
    await core.gate.mqtt.holders.endAll().catch((error: unknown) => {
      log.error('some devices may still show as online', { error: messageOf(error) });
    });
    const broker = new MqttBroker({ gate, connections, topics, more, log, alone: true });
    closers.push(async () => certificates?.stop());
    const {
      port: httpPort,
      httpsPort,
      ...ports
    } = await listenAll(
      { ...gate, transfers: new FileTransfers(gate, outside.blobs, log) },
      { api, upgrade: withMqtt(broker, upgrade), broker, certificates, connections },
      { ...options, host },
      log,
      (listener) => closers.push(listener.close),
    );
    mqttPort = ports.mqttPort;

    closers.push(
      () => webSockets.stop(),
      () => broker.stop(),
      async () => core.plainDevices.endPolls(),
    );
    const hostname = host.includes(':') ? `[${host}]` : host;
    const url = `http://${hostname}:${httpPort}`;
    const idle = (): boolean => feed.backlog === 0 && !ticker.ringing && !core.engine.due.busy;
    let closing: Promise<void> | undefined;
    return {
      url,
      https: httpsPort === undefined ? undefined : `https://${hostname}:${httpsPort}`,
      ...ports,
      company,
      adminToken,
      core,
      feed,
      letterBound,
      history,
      diskBudget,
      idle,
      close: () => (closing ??= close()),
    };
  } catch (error) {
    await close();
    throw error;
  }
}
