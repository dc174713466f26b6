import { Directory } from './access/directory.js';
import { CloudActions } from './actions/cloud-actions.js';
import { Connectors } from './actions/connectors/connectors.js';
import { Library } from './actions/library.js';
import { Scripts } from './actions/scripts.js';
import { Tasks } from './actions/tasks/tasks.js';
import { Alarms } from './alarms/alarms.js';
import { allFinished } from './base/pace.js';
import { CommandSource } from './commands/source.js';
import { Engine } from './engine/engine.js';
import { Live } from './engine/live.js';
import type { ReactionSource, Service } from './engine/reaction.js';
import { commonServices } from './engine/services.js';
import { OperatorFiles } from './files/operator-files.js';
import { Leftovers } from './fleet/leftovers.js';
import { OctaveDevices } from './fleet/octave-devices.js';
import { Reports } from './fleet/reports.js';
import { ThingUpkeep } from './fleet/thing-upkeep.js';
import { Twins } from './fleet/twins.js';
import { Flows } from './flows/flows.js';
import { flowServices } from './flows/services.js';
import { createEventHandlers } from './handlers/event-handlers.js';
import { funnelService, funnelSource } from './ingest/funnel.js';
import { reforwardServices } from './ingest/reforward.js';
import type { IngestCore } from './ingest-core.js';
import { createIngestCore } from './ingest-core.js';
import type { Relays } from './ports/gate.js';
import type {
  Brokers,
  DeviceLink,
  Files,
  Mailer,
  OwnApi,
  Shadows,
  Things,
  WebSockets,
} from './ports/host.js';
import type { Ports } from './ports/index.js';
import { Sandbox } from './sandbox/sandbox.js';
import { EdgeCloud } from './twin/edge-cloud.js';
import { TwinSource } from './twin/source.js';

export interface CorePorts extends Ports {
  mailer: Mailer;
  brokers: Brokers;
  relays: Relays;
  webSockets: WebSockets;
  deviceLink: DeviceLink;
  shadows: Shadows;
  things?: Things;
  files: Files;
  ownApi: OwnApi;
  /** The built `sandbox/worker.ts`. */
  sandboxWorker: string | URL;
}

/** The whole product, put together. Each host supplies the ports and calls in. */
export interface Core extends IngestCore {
  engine: Engine;
  sandbox: Sandbox;
  sandboxWorker: CorePorts['sandboxWorker'];
  scripts: Scripts;
  directory: Directory;
  twins: Twins;
  reports: Reports;
  octaveDevices: OctaveDevices;
  leftovers: Leftovers;
  thingUpkeep: ThingUpkeep;
  actions: CloudActions['collection'];
  connectors: Connectors['collection'];
  tasks: Tasks;
  flows: Flows;
  alarms: Alarms;
  files: Files;
  harvestFiles: OperatorFiles;
  live: Live;
  edge: EdgeCloud;
  /** The periodic work of the capabilities. */
  chores(): Promise<void>;
  /**
   * What runs on the schedule: the chores, and whatever is due. A host that needs the timers'
   * survey too hands it in.
   */
  sweep(survey?: Promise<{ due: boolean }>): Promise<void>;
}

/** How a backtest puts itself between the engine and the rest. */
export interface Rewiring {
  sources(all: ReactionSource[]): ReactionSource[];
  services(all: Record<string, Service>): Record<string, Service>;
}

export function createCore(
  {
    mailer,
    brokers,
    relays,
    webSockets,
    deviceLink,
    shadows,
    things,
    files,
    ownApi,
    sandboxWorker,
    ...ports
  }: CorePorts,
  rewire?: Rewiring,
): Core {
  const ingest = createIngestCore(ports);
  const sandbox = new Sandbox(sandboxWorker, ports.clock);
  const directory = new Directory(ingest);
  const [twins, reports] = [new Twins(ingest), new Reports(ports.store)];
  const octaveDevices = new OctaveDevices(ingest, twins, reports);
  const thingUpkeep = new ThingUpkeep({ ...ingest, shadows, things });
  const library = new Library(ingest, octaveDevices, () => actions.collection);
  const scripts = new Scripts(sandbox, library, ports.clock);
  const actions: CloudActions = new CloudActions(ingest, scripts);
  const connectors = new Connectors({ ...ingest, brokers, reports, octaveDevices }, scripts);
  const tasks = new Tasks(ingest, scripts, library);
  const flows = new Flows({ ...ingest, files });
  const alarms = new Alarms(ingest);
  const live = new Live(ingest, directory, webSockets);
  const twinParts = { ...ingest, twins, reports, octaveDevices, deviceLink, shadows };
  const edge = new EdgeCloud(twinParts);
  const twinSource = new TwinSource(twinParts, edge);
  const commandSource = new CommandSource({ ...ingest, reports });
  ingest.commands.notices.mayReplaceEvents = true;
  const eventHandlers = createEventHandlers(ingest, ingest.handlers, ingest.usage);
  const sources = [
    actions,
    connectors,
    tasks,
    flows,
    ...alarms.sources,
    funnelSource(ingest),
    ...eventHandlers.sources,
    twinSource,
    commandSource,
    live,
  ];
  const services = {
    ...commonServices(ingest, mailer),
    ...eventHandlers.services,
    ...connectors.services,
    ...flowServices({ ...ingest, files }, brokers, ownApi),
    ...reforwardServices(ingest, relays),
    funnel: funnelService(ingest),
    twin: twinSource.service,
    command: commandSource.service,
    websocket: live.service,
  };
  const engine = new Engine(
    ingest,
    rewire?.sources(sources) ?? sources,
    rewire?.services(services) ?? services,
  );

  const chores = async (): Promise<void> => {
    await allFinished([
      eventHandlers.sweep(),
      alarms.sweep(),
      engine.schedules.sweep(),
      live.sweep(),
    ]);
  };
  const sweep: Core['sweep'] = async (survey = ingest.timers.survey()) => {
    await allFinished([survey.then(({ due }) => engine.due.run(due)), chores()]);
  };
  return {
    ...ingest,
    engine,
    sandbox,
    sandboxWorker,
    scripts,
    directory,
    twins,
    reports,
    octaveDevices,
    thingUpkeep,
    tasks,
    flows,
    alarms,
    files,
    live,
    edge,
    harvestFiles: new OperatorFiles(ingest, ingest.fileStore),
    leftovers: new Leftovers(ingest),
    actions: actions.collection,
    connectors: connectors.collection,
    chores,
    sweep,
  };
}
