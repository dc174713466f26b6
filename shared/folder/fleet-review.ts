import { quote } from '../base/refusal.js';
import { nearest } from '../base/spelling.js';
import { tags as tagsSchema } from '../config/fields.js';
import type { SettingsFile } from '../config/settings-schema.js';
import { DEVICE_STREAMS } from '../fleet/device.js';
import { type GroupFields, namesOf } from '../fleet/groups.js';
import { devicePath, deviceStreamOf } from '../streams/paths.js';
import { type FleetFacts, isSim } from './fleet-facts.js';
import type { Seen } from './seen.js';
import { SheetFile } from './sheet-file.js';

/** What traffic that the real Soracom forwards is matched by. */
const UPSTREAM_IDS = ['imsi', 'simId', 'imei', 'msisdn', 'sigfoxId', 'loraId', 'inventoryId'];

export function didYouMean(word: string, names: Iterable<string>): string | undefined {
  const near = nearest(word, names);
  return near && `did you mean ${quote(near)}?`;
}

/**
 * A heading may have any case, but tag paths match exactly. So a sheet's tag is also given under
 * the spelling that a source wants. Its own spelling stays, because scripts may read it.
 */
export function matchTagHeadings(objects: Seen[], wanted: Set<string>): void {
  for (const { file, planned, valid, whole } of objects) {
    if (!(file instanceof SheetFile) || !whole?.tags) {
      continue;
    }
    for (const name of wanted) {
      const tags = whole.tags as Record<string, string>;
      const heading = Object.keys(tags).find((one) => one.toLowerCase() === name.toLowerCase());
      if (!heading || Object.hasOwn(tags, name)) {
        continue;
      }

      const more = tagsSchema.safeParse({ ...tags, [name]: tags[heading] }).data;
      if (more) {
        planned.tags = more;
        valid.tags = more;
        whole.tags = more;
        file.warnOfColumn(
          ['tags', heading],
          `a source spells the tag ${quote(heading)} as ${quote(name)}, so these devices get both: write TAG.${name} to have one`,
        );
      }
    }
  }
}

function canSignIn(device: Record<string, unknown>, { upstream, carrier }: SettingsFile): boolean {
  const forwarded = Boolean(upstream?.beam ?? upstream?.funk);
  return (
    Boolean(device.key ?? device.ipAddress) ||
    (forwarded && UPSTREAM_IDS.some((field) => device[field])) ||
    // Such a SIM is listed to be managed, and may send its data elsewhere.
    (Boolean(carrier) && isSim(device))
  );
}

/** One warning for each file, once its errors are mended, so that it buries nothing. */
export function reviewSignIn(objects: Seen[], settings: SettingsFile): void {
  const faulty = new Set(objects.filter((one) => one.faulty).map(({ file }) => file));
  const byFile = new Map<string, { first: Seen; others: number }>();
  for (const object of objects) {
    const { section, whole, file } = object;
    const inService = section.folder === 'devices' && whole && whole.status !== 'terminated';
    if (!inService || faulty.has(file) || canSignIn(whole, settings)) {
      continue;
    }
    const earlier = byFile.get(file.name);
    byFile.set(file.name, { first: earlier?.first ?? object, others: (earlier?.others ?? -1) + 1 });
  }

  for (const { first, others } of byFile.values()) {
    const who = `${first.valid.name} ${others > 0 ? `and ${others} more have` : 'has'}`;
    const message = `${who} no key or ipAddress here to sign in with: add one, unless \`tidegate device keys FILE\` makes the keys on the server`;
    first.report({ severity: 'warning', path: [], message });
  }
}

/**
 * The folder's devices. Each method says why none of them matches, if none does. With no devices in
 * the folder the fleet is kept through the API, and nothing can be said of it.
 */
export class DeclaredFleet {
  /** The tags in sources that a device has in another spelling. See `matchTagHeadings`. */
  readonly respeltTags: string[];
  private readonly groups: GroupFields[];
  private readonly names: Set<string>;
  private readonly tagValues: Map<string, Set<string>>;
  /** Whether a SIM registers itself with its first message. */
  private readonly grows: boolean;

  constructor(
    readonly facts: FleetFacts,
    objects: Seen[],
    settings: SettingsFile,
    tagsWanted: Set<string>,
  ) {
    this.groups = objects.flatMap(({ section, whole }) =>
      section.folder === 'groups' && whole ? [whole] : [],
    );
    this.names = new Set(facts.names);
    this.tagValues = new Map(facts.tags.map(([tag, values]) => [tag, new Set(values)]));
    this.grows = Boolean(settings.upstream?.beam ?? settings.upstream?.funk);

    this.respeltTags = [...tagsWanted].filter((name) =>
      facts.tags.some(([tag]) => tag !== name && tag.toLowerCase() === name.toLowerCase()),
    );
  }

  /** Whether it is one of the streams that are made with a device. */
  hasStream(company: string, path: string): boolean {
    const { device = '', stream = '' } = deviceStreamOf(path) ?? {};
    const isOwn = DEVICE_STREAMS.includes(stream) && path === devicePath(company, device, stream);
    return isOwn && this.names.has(device);
  }

  hasTag(tag: string, value: string): boolean {
    return this.tagValues.get(tag)?.has(value) ?? false;
  }

  lacksTag(tag: string, value: string): string | undefined {
    if (this.names.size === 0 || this.hasTag(tag, value)) {
      return undefined;
    }

    const spellings = [...this.tagValues.keys()];
    const tagMeant = spellings.includes(tag) ? tag : (nearest(tag, spellings) ?? tag);
    const values = this.tagValues.get(tagMeant) ?? new Set<string>();
    const valueMeant = values.has(value) ? value : nearest(value, values);
    const fix =
      valueMeant === undefined
        ? 'add it to one'
        : `tags match exactly; did you mean ${quote(`@${tagMeant}=${valueMeant}`)}?`;
    return `no device in this folder has the tag ${quote(`${tag}=${value}`)}: ${fix}`;
  }

  lacksDevice(name: string): string | undefined {
    if (this.names.size === 0 || this.grows || this.names.has(name)) {
      return undefined;
    }
    const fix = didYouMean(name, this.names) ?? 'add it to devices/';
    return `no device in this folder is called ${quote(name)}: ${fix}`;
  }

  lacksSim(field: 'imsi' | 'simId', value: string): string | undefined {
    // A SIM that has only one of the two is also known by it as the other.
    const known = this.facts.simNumbers.includes(value);
    if (this.names.size === 0 || this.grows || known) {
      return undefined;
    }
    return `no device in this folder has the ${field} ${value}: give it to one`;
  }

  lacksMember(name: string, kind: 'device' | 'SIM'): string | undefined {
    const names = this.groups.map(namesOf).find((all) => all.includes(name));
    // A group that no file defines has its own warning.
    if (this.names.size === 0 || !names) {
      return undefined;
    }

    const members = this.facts.groups.filter(([group]) => names.includes(group));
    if (members.some(([, hasSim]) => kind === 'device' || hasSim)) {
      return undefined;
    }
    const fix = members.length > 0 ? 'give its devices an imsi or simId' : 'set "group" on one';
    return `no ${kind} in this folder is in the group ${quote(name)}: ${fix}`;
  }
}
