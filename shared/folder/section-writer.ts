import { Refusal } from '../base/refusal.js';
import type { Change, Collection } from '../config/collection.js';
import { describeTrim, someOf } from './applied.js';
import type { Claims } from './claims.js';
import { type Removed, RemovedObjects } from './removed.js';
import { inBatches, type Run } from './run.js';
import { labelled, labelOf, nameOf, type Section } from './section.js';
import { placeOf, type Stock } from './stock.js';
import type { Succession } from './succession.js';

type Fields = Record<string, unknown>;
type Value = { id: string };

/** One object of a file, with what it refers to filled in. */
export interface Declaration {
  fields: Fields;
  id: string;
  digest: string;
}

/** What an object that is not in the folder's company is built on. */
interface Origin {
  value?: Value;
  removed?: Removed<Value>;
  removedAt?: number;
}

/** Writes the objects of one section whose files are new or have changed. */
export class SectionWriter {
  /** Whether it has written an object, or has tried to. */
  hasTried = false;
  private readonly collection: Collection<Value>;
  private readonly removedObjects: RemovedObjects<Value>;
  /** `claims` decides among the folder's own objects, so the collection need not. */
  private readonly releasing: Set<string>;
  private readonly leftDeleted: string[] = [];

  constructor(
    private readonly run: Run,
    private readonly section: Section,
    private readonly stock: Stock<Value>,
    private readonly succession: Succession<Fields, Value>,
    private readonly claims: Claims<Value>,
  ) {
    this.collection = section.collection(run.core);
    this.removedObjects = new RemovedObjects(run.core, this.collection);
    this.releasing = new Set([...stock.stored.values()].map(({ value }) => value.id));
  }

  async writeAll(declarations: Declaration[]): Promise<void> {
    const write = (one: Declaration): Promise<Value | undefined> =>
      labelled(this.section, one.fields, () => this.write(one));
    const wasRemoved = ({ id }: Declaration): boolean => this.stock.removed.has(this.place(id));

    // What returns comes last, so that it yields to whatever has taken its key or IMSI.
    const others = declarations.filter((one) => !wasRemoved(one));
    const values = [
      ...(await inBatches(this.run, others, write)),
      ...(await inBatches(this.run, declarations.filter(wasRemoved), write)),
    ];

    this.succession.review?.(values.filter((value) => value !== undefined));
    if (this.leftDeleted.length > 0) {
      this.run.applied.warnings.push(
        `deleted through the API, and not made again: ${someOf(this.leftDeleted)}. ` +
          'Take it out of the folder, or bring it back with `tidegate apply --reinstate NAME`',
      );
    }
  }

  /** Gives the object that the file now stands for, if there is one. */
  private async write(declaration: Declaration): Promise<Value | undefined> {
    const { fields, id, digest } = declaration;
    const { applied } = this.run;
    const label = labelOf(this.section, fields);
    const current = this.stock.stored.get(this.place(id));

    // A removal that was cut off has deleted the versions, and not yet the object.
    const halfRemoved = current && this.stock.removed.get(this.place(id));
    if (halfRemoved) {
      await this.removedObjects.restoreVersions({ ...halfRemoved, value: current.value });
    }

    if (this.stock.others.get(id) === 'api') {
      applied.warnings.push(`${label} was made through the API, and is left as it is`);
      await this.dropRemoved(id);
      return undefined;
    }
    if (current?.digest === digest && !this.isReinstated(fields)) {
      applied.unchanged++;
      await this.dropRemoved(id);
      return current.value;
    }
    if (current || this.stock.others.has(id)) {
      return this.save(declaration, {});
    }
    if (await this.staysDeleted(declaration)) {
      this.leftDeleted.push(label);
      return undefined;
    }

    const origin = this.originOf(declaration);
    try {
      return await this.save(declaration, origin);
    } catch (error) {
      const taken = error instanceof Refusal && error.status === 409;
      if (!taken || !origin.removed || origin.removedAt === undefined) {
        throw error;
      }
      // Refusing the folder would keep a server from starting over a file that is as it always was.
      const until = await this.removedObjects.keep(origin.removed);
      await this.succession.leaving?.(origin.removed.value, until);
      applied.warnings.push(`${label} stays removed: ${error.message}`);
      return undefined;
    }
  }

  private async staysDeleted({ fields, id, digest }: Declaration): Promise<boolean> {
    const { section, succession, run } = this;
    const deletion = this.stock.deletions.of(succession.deletionName(fields, id));
    const needed =
      section.neededToApply && section.knownAs?.(fields).some((name) => run.referredTo.has(name));
    if (!deletion || !section.prunes || needed || this.isReinstated(fields)) {
      return false;
    }
    return succession.staysDeleted(fields, digest, deletion);
  }

  private originOf({ fields, id }: Declaration): Origin {
    const { succession, stock, section } = this;
    const candidate = stock.removed.get(this.place(id));
    const removed =
      candidate && succession.continues(fields, candidate.value) ? candidate : undefined;

    // What is live under the folder's earlier company is newer than what was removed from this one.
    for (const company of this.run.companies) {
      const live = stock.stored.get(placeOf(company, section.idOf(fields, company)))?.value;
      if (live && succession.moved && succession.continues(fields, live)) {
        return { value: succession.moved(live, removed?.value), removed };
      }
    }
    return { value: removed?.value, removed, removedAt: removed?.removedAt };
  }

  private async save(declaration: Declaration, origin: Origin): Promise<Value | undefined> {
    const { fields, id, digest } = declaration;
    const { section, stock } = this;
    const { core, edit } = this.run;
    const current = stock.stored.get(this.place(id));
    this.hasTried = true;

    for (const path of section.streams?.(fields, edit.company) ?? []) {
      await core.streams.ensure(path);
    }
    if (origin.removed) {
      await this.removedObjects.restoreVersions(origin.removed);
    }

    // An outline has no digest, so a run that is cut off after it is taken up by the next.
    const outline = current ? undefined : section.outline?.(fields, origin.value);
    if (outline) {
      await this.change({ fields: outline, id }, origin, { mustExist: false });
    }
    const prepared = (await section.prepare?.(core, fields, edit.company)) ?? fields;
    const value = await this.change({ fields: prepared, id, digest }, origin, {
      mustExist: Boolean(current || outline),
      quiet: Boolean(outline),
    });

    await this.dropRemoved(id);
    if (value) {
      await stock.deletions.lift(this.succession.deletionName(fields, id));
    }
    this.report(declaration, origin, value);
    return value;
  }

  /** Gives nothing if the API has made or deleted the object since the stock was read. */
  private async change(
    { fields, id, digest }: { fields: Fields; id: string; digest?: string },
    origin: Origin,
    { mustExist, quiet }: { mustExist: boolean; quiet?: boolean },
  ): Promise<Value | undefined> {
    const reinstated = this.isReinstated(fields);
    let written = false;
    let replaced: Value | undefined;

    const change: Change<Value> = async (entry) => {
      written = entry ? entry.maker !== 'api' : !mustExist;
      replaced = entry?.value;
      if (!written) {
        return undefined;
      }

      const past = entry
        ? { before: entry.value, reinstated }
        : { before: origin.value, removedAt: origin.removedAt, reinstated };
      const sameFile = !entry && digest !== undefined && origin.removed?.digest === digest;
      const value = await this.succession.build(fields, { ...past, sameFile });
      this.claims.take(value, entry?.value, labelOf(this.section, fields));
      return { value, maker: 'folder', digest };
    };

    const options = { releasing: this.releasing, quiet };
    const value = await this.collection.change(this.run.edit.company, id, change, options);
    if (!written || !value) {
      return undefined;
    }

    const trim = replaced && this.section.trimOf?.(replaced, value);
    if (trim) {
      this.run.applied.trimmed.push(trim);
      this.run.core.log.warn(describeTrim(trim));
    }
    return value;
  }

  private report({ fields, id }: Declaration, origin: Origin, value: Value | undefined): void {
    const { applied } = this.run;
    const label = labelOf(this.section, fields);
    if (!value) {
      applied.warnings.push(`${label} was changed through the API meanwhile, and is left so`);
    } else if (this.stock.stored.has(this.place(id)) || this.stock.others.has(id)) {
      applied.updated.push(label);
    } else {
      applied.created.push(label);
      applied.restored.push(...(origin.removed ? [label] : []));
    }
  }

  /** Once an object has the name, be it the same one or a new one, the kept copy is void. */
  private async dropRemoved(id: string): Promise<void> {
    const removed = this.stock.removed.get(this.place(id));
    if (removed) {
      await this.removedObjects.drop(removed);
    }
  }

  private isReinstated(fields: Fields): boolean {
    return this.run.reinstate.has(nameOf(this.section, fields).toLowerCase());
  }

  private place(id: string): string {
    return placeOf(this.run.edit.company, id);
  }
}
