import { own } from '../base/records.js';
import type { Authored, Edit } from '../config/authorship.js';
import { authored } from '../config/authorship.js';
import type { Kind } from '../config/collection.js';
import { Collection } from '../config/collection.js';
import type { Notification } from '../streams/notifications.js';
import { companyOf } from '../streams/paths.js';
import { parseSource, SourceIndex } from '../streams/source.js';
import type { Disabling, Reaction, ReactionSource } from './reaction.js';
import type { StoresAndPorts } from './stores-and-ports.js';
/** What Cloud Actions, connectors, tasks and flows have in common. */
export interface Automation extends Authored {
  name?: string;
  displayName?: string;
  description?: string;
  version: number;
  disabled: boolean;
  /** Set while the engine has it disabled; its events then become dead letters. */
  disabledBy?: 'system';
}

export function automationFrom<F extends { disabled?: boolean }>(
  id: string,
  fields: F,
  edit: Edit,
  before?: Automation,
): F & Automation {
  const disabled = fields.disabled ?? false;
  const disabledBy = disabled ? before?.disabledBy : undefined;
  return {
    ...authored(id, edit, before),
    ...fields,
    version: (before?.version ?? 0) + 1,
    disabled,
    disabledBy,
  };
}

export const editionOf = ({ id, version, lastEditDate }: Automation): string =>
  `${id} ${version} ${lastEditDate}`;

export type Behaviour = Pick<Reaction, 'filter' | 'mayRead' | 'react'>;

/** The stored objects of one kind, offered to the engine as reactions. */
export abstract class Automations<T extends Automation> implements ReactionSource {
  readonly byPathAlone = true;
  readonly collection: Collection<T>;

  constructor(
    readonly kind: string,
    protected readonly base: StoresAndPorts,
    stored: Pick<Kind<T>, 'sealed' | 'versionOf'> = {},
  ) {
    this.collection = new Collection<T>({ name: kind, derived: true, ...stored }, base);
  }

  /** The paths and tag paths that it listens to. */
  protected abstract sourcesOf(value: T, company: string): string[];
  protected abstract behaviourOf(value: T, company: string): Behaviour;

  async listeningTo(path: string): Promise<Reaction[]> {
    const { index } = await this.derived(companyOf(path));
    return index.find(path, async () => (await this.base.devices.owning(path))?.tags);
  }

  async find(company: string, id: string): Promise<Reaction | undefined> {
    return (await this.derived(company)).byId.get(id);
  }

  async all(company: string): Promise<Reaction[]> {
    return [...(await this.derived(company)).byId.values()];
  }

  async disable(company: string, id: string, why: Disabling): Promise<Notification | undefined> {
    const value = await this.collection.change(company, id, (entry) => {
      if (!entry || editionOf(entry.value) !== why.edition) {
        return undefined;
      }
      return { ...entry, value: { ...entry.value, disabled: true, disabledBy: 'system' } };
    });
    if (!value || editionOf(value) !== why.edition) {
      return undefined;
    }
    const details = {
      message: `The ${this.kind} was disabled after ${why.reason}. Its events are kept as dead letters until it is enabled.`,
      source: this.sourcesOf(value, company)[0],
      lastErrors: why.errors,
    };
    return { company, type: this.kind, sourceId: id, action: 'DISABLE', details };
  }

  protected derived(
    company: string,
  ): Promise<{ all: T[]; byId: Map<string, Reaction>; index: SourceIndex<Reaction> }> {
    return this.collection.derive(company, (all) => {
      const index = new SourceIndex<Reaction>();
      const byId = new Map<string, Reaction>();
      for (const value of all) {
        const reaction = this.reactionOf(value, company);
        byId.set(value.id, reaction);
        for (const source of new Set(this.sourcesOf(value, company))) {
          index.add(source, reaction);
        }
      }
      return { all, byId, index };
    });
  }

  private deviceCounter(company: string, source: string = ''): Reaction['countDevices'] {
    const tagged = source.startsWith('@') && parseSource(source);
    if (!tagged || 'path' in tagged) {
      return undefined;
    }
    const count = async (most: number): Promise<number> => {
      let found = 0;
      for await (const { value } of this.base.devices.entries(company)) {
        found += Number(own(value.tags, tagged.tag) === tagged.value);
        if (found === most) {
          break;
        }
      }
      return found;
    };
    return (most) =>
      this.base.cache.conclude('devices', `${company} ${most} ${source}`, () => count(most));
  }

  private reactionOf(value: T, company: string): Reaction {
    const { id, version } = value;
    return {
      ref: {
        kind: this.kind,
        id,
        name: value.name ?? value.displayName ?? value.description?.slice(0, 128) ?? id,
        version,
      },
      edition: editionOf(value),
      repeatable: true,
      createdAt: value.creationDate,
      countDevices: this.deviceCounter(company, this.sourcesOf(value, company)[0]),
      disabledBy: value.disabled ? (value.disabledBy ?? 'user') : undefined,
      ...this.behaviourOf(value, company),
    };
  }
}
