import { Companies } from '../access/companies.js';
import { Credentials } from '../access/credentials.js';
import { SigningKeys } from '../access/signing-keys.js';
import { ConfigCache } from '../config/cache.js';
import type { ConfigStorage } from '../config/collection.js';
import { ReferencedSecrets } from '../config/referenced-secrets.js';
import { SettingsStore } from '../config/settings.js';
import { Vault } from '../config/vault.js';
import { Devices } from '../fleet/devices.js';
import { Groups } from '../fleet/groups.js';
import { Presence } from '../fleet/presence.js';
import type { Ports } from '../ports/index.js';
import { Digests } from '../streams/digests.js';
import { Keeping } from '../streams/keeping.js';
import { Notifications } from '../streams/notifications.js';
import { PastChanges } from '../streams/past-changes.js';
import { SpreadStore } from '../streams/spread-store.js';
import { Streams } from '../streams/streams.js';
import { Summaries } from '../streams/summaries.js';
import { Timeline } from '../streams/timeline.js';
import { EventWriter } from '../streams/writer.js';
import { Timers } from '../timers/timers.js';
import { AwsCalls } from './aws-calls.js';
import { CommandQueue } from './commands/queue.js';
import { DeadLetters } from './dead-letters.js';
import { Egress } from './egress.js';
import { Latches } from './latches.js';
import { ReactionStates } from './reaction-states.js';
import { Traces } from './traces.js';

/**
 * What the capabilities stand on. It holds no schema and no sandbox, so that the ingest function
 * stays small.
 */
export interface StoresAndPorts extends Ports, ConfigStorage {
  settings: SettingsStore;
  companies: Companies;
  credentials: Credentials;
  referencedSecrets: ReferencedSecrets;
  signingKeys: SigningKeys;
  groups: Groups;
  devices: Devices;
  presence: Presence;
  streams: Streams;
  timeline: Timeline;
  keeping: Keeping;
  pastChanges: PastChanges;
  summaries: Summaries;
  digests: Digests;
  writer: EventWriter;
  timers: Timers;
  latches: Latches;
  states: ReactionStates;
  notifications: Notifications;
  traces: Traces;
  commands: CommandQueue;
  deadLetters: DeadLetters;
  egress: Egress;
  aws: AwsCalls;
}

export function createStoresAndPorts(given: Ports): StoresAndPorts {
  const cache = new ConfigCache(given);
  const ports = { ...given, store: new SpreadStore(given.store, cache) };
  const storage = { ...ports, cache, vault: new Vault(ports) };
  const settings = new SettingsStore(storage);
  const credentials = new Credentials(storage);
  const egress = new Egress(ports.network, settings);
  const timers = new Timers(ports);
  const streams = new Streams(storage, ports.clock, ports.store);
  const pastChanges = new PastChanges({ ...ports, settings });
  const timeline = new Timeline(ports.store, pastChanges);
  const summaries = new Summaries({ ...ports, timeline });
  const writer = new EventWriter(ports, (path) => devices.tagsOf(path), pastChanges);
  const devices: Devices = new Devices({ ...storage, timers, streams, writer });
  const notifications = new Notifications({ streams, writer });
  const traces = new Traces({ ...ports, settings });
  return {
    ...storage,
    settings,
    credentials,
    egress,
    timers,
    streams,
    writer,
    devices,
    presence: new Presence({ ...ports, devices, streams, timers, writer }),
    companies: new Companies(storage),
    referencedSecrets: new ReferencedSecrets(storage),
    signingKeys: new SigningKeys(storage),
    latches: new Latches(ports.store),
    states: new ReactionStates(ports),
    notifications,
    groups: new Groups(storage),
    timeline,
    pastChanges,
    summaries,
    digests: new Digests({ ...ports, timeline, pastChanges, summaries }),
    keeping: new Keeping({ ...storage, settings }),
    traces,
    commands: new CommandQueue({ ...storage, notifications, timers, traces }),
    deadLetters: new DeadLetters(ports),
    aws: new AwsCalls(ports, settings, egress, credentials),
  };
}
