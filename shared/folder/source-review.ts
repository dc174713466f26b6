import { quote, reasonOf } from '../base/refusal.js';
import { nearest } from '../base/spelling.js';
import { FILES_STREAM } from '../files/file-store.js';
import { DEVICE_STREAMS } from '../fleet/device.js';
import { PRESENCE_STREAM } from '../fleet/presence.js';
import { SIM_STREAM } from '../fleet/sim-states.js';
import type { TwinFields } from '../fleet/twin-schema.js';
import { channelPath, type FlowFields } from '../flows/schema.js';
import { companyOf, deviceStreamOf, normalPath } from '../streams/paths.js';
import { ANY_DEVICE, parseSource } from '../streams/source.js';
import { observationsOf } from './fleet-facts.js';
import { type DeclaredFleet, didYouMean } from './fleet-review.js';
import { fieldsIn, type Seen } from './seen.js';

const SYSTEM_STREAMS = [...DEVICE_STREAMS, SIM_STREAM, PRESENCE_STREAM, FILES_STREAM];
const WILDCARD = /\*|(^|\/)[+#](\/|$)/;
const NO_WILDCARDS =
  'a source has no wildcards: tag the devices, and use a tag path such as @kind=pump/:default';
/** Shorter names differ by a letter on purpose. */
const SHORTEST_MISSPELT = 5;

const lastSegment = (path: string): string => path.slice(path.lastIndexOf('/') + 1);
const parentOf = (path: string): string => path.slice(0, path.lastIndexOf('/'));
const withoutDigits = (text: string): string => text.replace(/\d/g, '');

function channelsFedIn({ sources = [], actions = [] }: Partial<FlowFields>): string[] {
  return [...sources, ...actions.flatMap(({ output }) => output ?? [])].map(({ to }) => to);
}

/** The streams that a file declares or sends events to. */
function fedStreams(objects: Seen[], company: string): Set<string> {
  const named = objects
    .filter(({ section }) => section.folder !== 'devices')
    .flatMap(({ valid }) => [valid.path, valid.destination, valid.output]);
  const channels = fieldsIn<FlowFields>(objects, 'flows').flatMap((flow) =>
    channelsFedIn(flow).map((channel) => channelPath(company, flow.name ?? '', channel)),
  );
  return new Set([...named, ...channels].filter((path) => typeof path === 'string'));
}

function observationsIn(objects: Seen[], { facts }: DeclaredFleet): Set<string> {
  const ofBlueprints = fieldsIn<TwinFields>(objects, 'blueprints').flatMap(observationsOf);
  return new Set([...ofBlueprints, ...facts.observations]);
}

/**
 * Each method says why a source will get no events, if the folder shows that. The API can post to
 * any stream, so a plain one that nothing here writes to is doubted only if it looks like a slip.
 */
export class SourceReview {
  private readonly fed: Set<string>;
  private readonly observations: Set<string>;
  private readonly scripts: string[];

  constructor(
    objects: Seen[],
    private readonly company: string,
    private readonly fleet: DeclaredFleet,
  ) {
    this.fed = fedStreams(objects, company);
    this.observations = observationsIn(objects, fleet);
    this.scripts = objects.flatMap(({ valid: { js } }) => (typeof js === 'string' ? [js] : []));
  }

  /** `written` is the source as the file has it: its normal form has "_" for each wildcard. */
  source(text: string, written: string): string | undefined {
    try {
      if (text.startsWith(`${ANY_DEVICE}/`)) {
        return WILDCARD.test(written)
          ? NO_WILDCARDS
          : this.deviceStream(normalPath(written).slice(1));
      }
      const source = parseSource(text);
      if ('path' in source) {
        return this.path(source.path, written);
      }

      const { tag, value, stream } = source;
      const isPattern = WILDCARD.test(value) && !this.fleet.hasTag(tag, value);
      if (isPattern || WILDCARD.test(written.slice(written.indexOf('/')))) {
        return 'a tag path has no wildcards: name one value and one stream, as in @kind=pump/:default';
      }
      return this.deviceStream(stream) ?? this.fleet.lacksTag(tag, value);
    } catch (error) {
      return reasonOf(error);
    }
  }

  /** A flow with no sources is fed through the API. */
  channel(name: string, flow: FlowFields): string | undefined {
    const path = channelPath(this.company, flow.name, name);
    if (!flow.sources?.length || this.fed.has(path) || this.inScript(path)) {
      return undefined;
    }
    const fix = didYouMean(name, channelsFedIn(flow)) ?? 'name it as the "to" of one';
    return `no source or output sends to the channel ${quote(name)}: ${fix}`;
  }

  /** An edge action's source. With no observations in the folder, they are set through the API. */
  observation(source: string): string | undefined {
    const name = source.replace(/^observation:\/\//, '');
    if (name === source || this.observations.size === 0 || this.observations.has(name)) {
      return undefined;
    }
    const fix = didYouMean(name, this.observations) ?? 'add it to a blueprint or a device';
    return `no observation in this folder is called ${quote(name)}: ${fix}`;
  }

  private path(path: string, written: string): string | undefined {
    // A path outside the company has its own error.
    if (companyOf(path) !== this.company || this.fed.has(path)) {
      return undefined;
    }
    if (WILDCARD.test(written)) {
      return NO_WILDCARDS;
    }

    const owner = deviceStreamOf(path);
    if (owner) {
      return this.deviceStream(owner.stream) ?? this.fleet.lacksDevice(owner.device);
    }

    const devices = `/${this.company}/devices`;
    if (parentOf(path) === devices) {
      return `this is a device, and a source is one of its streams: did you mean ${quote(`${path}/:default`)}?`;
    }
    if (path === devices || lastSegment(path) === ':default') {
      return `no device sends here: a device's messages are in ${devices}/<name>/:default`;
    }
    return this.misspelt(path);
  }

  private deviceStream(name: string): string | undefined {
    const isFed = [...this.fed].some((path) => deviceStreamOf(path)?.stream === name);
    if (SYSTEM_STREAMS.includes(name) || isFed || this.observations.has(name)) {
      return undefined;
    }

    const isSlip =
      name.startsWith(':') || SYSTEM_STREAMS.includes(`:${name}`) || nearest(name, [':default']);
    if (!isSlip || this.inScript(`/${name}`)) {
      return undefined;
    }
    const fix = didYouMean(name, SYSTEM_STREAMS) ?? `its own are ${SYSTEM_STREAMS.join(', ')}`;
    return `nothing writes to a device's stream ${quote(name)}: ${fix}`;
  }

  private misspelt(path: string): string | undefined {
    const name = lastSegment(path);
    if (name.length < SHORTEST_MISSPELT || this.inScript(path)) {
      return undefined;
    }

    const siblings = [...this.fed]
      .filter((other) => parentOf(other) === parentOf(path))
      .map(lastSegment)
      .filter((other) => withoutDigits(other) !== withoutDigits(name));
    const near = nearest(name, siblings);
    return (
      near &&
      `nothing in this folder writes to ${quote(path)}: did you mean ${quote(`${parentOf(path)}/${near}`)}? If not, add it to streams/`
    );
  }

  /** Whether a script has a text that ends so, and may therefore write there. */
  private inScript(ending: string): boolean {
    const quoted = ['"', "'", '`'].map((mark) => ending + mark);
    return this.scripts.some((script) => quoted.some((text) => script.includes(text)));
  }
}
