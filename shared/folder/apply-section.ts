import { DAY_MS } from '../base/durations.js';
import { sha256 } from '../base/ids.js';
import { REMOVED_OBJECTS } from '../store/rows/folder.js';
import { someOf } from './applied.js';
import { Claims, mendAliases } from './claims.js';
import { keepGivenVersion, newestOf } from './given-versions.js';
import { RemovedObjects, type Stored } from './removed.js';
import { inBatches, type Run } from './run.js';
import { SavedIds } from './saved-ids.js';
import { labelled, labelOf, type Section } from './section.js';
import { type Declaration, SectionWriter } from './section-writer.js';
import { placeOf, readStock, type Stock } from './stock.js';
import { plainSuccession, type Succession } from './succession.js';

type Fields = Record<string, unknown>;
type Value = { id: string };

const UNDO_DAYS = REMOVED_OBJECTS.life.ms / DAY_MS;
const NAMES_IN_A_LOG_LINE = 100;

/** What a plan holds for one sub-folder. */
export interface Content {
  /** Absent if the sub-folder is. */
  objects: Fields[] | undefined;
  /** Why some of its objects may be missing from `objects`. */
  unread: string[];
}

/** Applies one sub-folder, in two steps: `write`, and once every section is written, `prune`. */
export class SectionApply {
  private readonly succession: Succession<Fields, Value>;
  private declarations: Declaration[] = [];
  /** The stored objects that the folder no longer declares, and that are to go. */
  private readonly leaving = new Set<Stored<Value>>();

  private constructor(
    private readonly run: Run,
    private readonly section: Section,
    private readonly content: Content,
    private readonly stock: Stock<Value>,
  ) {
    const { core, edit, applied } = run;
    this.succession =
      section.succession?.({
        core,
        edit,
        files: content.objects ?? [],
        stored: [...stock.stored.values()],
        removed: [...stock.removed.values()],
        warn: (message) => applied.warnings.push(message),
      }) ?? plainSuccession(section, edit);
  }

  static async begin(run: Run, section: Section, content: Content): Promise<SectionApply> {
    const stock = await readStock(run, section, content.objects ?? []);
    return new SectionApply(run, section, content, stock);
  }

  /**
   * Gives the warnings that the next run would have for the same files, if they can be foreseen:
   * after a run that changed something, some of its warnings would not come again.
   */
  async write(): Promise<string[] | undefined> {
    const { run, section } = this;
    const earlier = run.applied.warnings.length;
    const files = this.content.objects ?? [];
    const ids = new SavedIds(run, section, this.stock, files);
    const declared = await inBatches(run, files, (given) =>
      labelled(section, given, () => this.declare(ids.settle(given))),
    );
    this.declarations = section.givesVersions ? newestOf(declared) : declared;
    this.findLeaving();

    const writer = new SectionWriter(run, section, this.stock, this.succession, this.claims());
    await writer.writeAll(this.declarations);
    if (section.givesVersions) {
      await inBatches(run, declared, (one) =>
        labelled(section, one.fields, () => keepGivenVersion(run, section, one)),
      );
    }

    const warnings = run.applied.warnings.slice(earlier);
    const wasIdle = !writer.hasTried && this.leaving.size === 0 && !this.succession.lookedFurther;
    return wasIdle || warnings.length === 0 ? warnings : undefined;
  }

  /** Removes what has no file any more. Gives the companies in which objects are left. */
  async prune(): Promise<string[]> {
    const { run, section, content, stock } = this;
    this.spareNeeded();

    const removed: string[] = [];
    try {
      await inBatches(run, [...this.leaving], async (stored) => {
        if (await this.remove(stored)) {
          removed.push(labelOf(section, stored.value));
        }
      });
    } finally {
      this.report(removed.sort());
    }

    if (content.objects && content.unread.length === 0) {
      const names = this.declarations.map((one) =>
        this.succession.deletionName(one.fields, one.id),
      );
      await stock.deletions.age(new Set(names));
    }

    // Streams stay in their company for good, so no later run has to look for them there.
    const stored = section.prunes ? [...stock.stored.values()] : [];
    const left = stored.filter((one) => !this.leaving.has(one));
    return [...new Set(left.map(({ company }) => company))];
  }

  /** For after a run that was cut off. */
  async mend(): Promise<void> {
    const { core, companies } = this.run;
    const collection = this.section.collection(core);
    for (const company of collection.kind.aliases ? companies : []) {
      await inBatches(this.run, await collection.list(company), (value) =>
        mendAliases(core, collection, company, value),
      );
    }
  }

  private async declare(given: Fields): Promise<Declaration> {
    const { core, edit } = this.run;
    const fields = (await this.section.resolve?.(core, given, edit.company)) ?? given;
    const id = this.section.idOf(fields, edit.company);
    return { fields, id, digest: sha256(JSON.stringify(fields)) };
  }

  private findLeaving(): void {
    const { run, section, content } = this;
    if (!section.prunes) {
      return;
    }
    const declared = new Set(
      run.companies.flatMap((company) =>
        this.declarations.map(({ fields, id }) =>
          placeOf(company, company === run.edit.company ? id : section.idOf(fields, company)),
        ),
      ),
    );

    const spared: string[] = [];
    for (const [place, stored] of this.stock.stored) {
      if (declared.has(place)) {
        // One that is declared but in another company is moving to this one.
        if (stored.company !== run.edit.company) {
          this.leaving.add(stored);
        }
      } else if (content.objects && content.unread.length === 0) {
        this.leaving.add(stored);
      } else {
        spared.push(labelOf(section, stored.value));
      }
    }

    if (spared.length === 0) {
      return;
    }
    run.applied.warnings.push(
      content.objects
        ? `no ${section.noun} is removed, because ${someOf(content.unread)}. Kept: ${someOf(spared)}`
        : `there is no ${section.folder}/ folder, so the ${spared.length} applied earlier stay; an empty folder removes them`,
    );
  }

  private claims(): Claims<Value> {
    const { run, section } = this;
    const collection = section.collection(run.core);
    const claims = new Claims(collection);
    if (!collection.kind.aliases) {
      return claims;
    }

    const files = new Map(this.declarations.map((one) => [placeOf(run.edit.company, one.id), one]));
    for (const [place, stored] of this.stock.stored) {
      const { value, digest } = stored;
      const file = files.get(place);
      const changes = file && file.digest !== digest;
      if (!this.leaving.has(stored)) {
        const next = changes ? section.build(file.fields, run.edit, value) : value;
        claims.keep(value, next, labelOf(section, value));
      }
    }
    return claims;
  }

  /** Without these, the same folder would be refused the next time that it is applied. */
  private spareNeeded(): void {
    const { run, section } = this;
    for (const stored of section.neededToApply ? this.leaving : []) {
      const needed = section.knownAs?.(stored.value).some((name) => run.referredTo.has(name));
      if (!needed || stored.company !== run.edit.company) {
        continue;
      }

      this.leaving.delete(stored);
      for (const [, name] of section.refersTo?.(stored.value) ?? []) {
        run.referredTo.add(name);
      }
      const label = labelOf(section, stored.value);
      run.applied.warnings.push(`${label} has no file, but stays while another object names it`);
    }
  }

  /** The copy is written first, so that nothing is lost if the run is cut off. */
  private async remove({ company, value: { id } }: Stored<Value>): Promise<boolean> {
    const { core } = this.run;
    const collection = this.section.collection(core);
    const removedAt = core.clock.now();

    // It is read again, because it may have changed while the other sections were written.
    const entry = await collection.entry(company, id);
    if (entry?.maker !== 'folder') {
      return false;
    }

    const until = await new RemovedObjects(core, collection).keep({ ...entry, company, removedAt });
    await this.succession.leaving?.(entry.value, until);
    await collection.remove(company, id);
    return true;
  }

  private report(removed: string[]): void {
    const { core, applied } = this.run;
    for (let at = 0; at < removed.length; at += NAMES_IN_A_LOG_LINE) {
      const names = removed.slice(at, at + NAMES_IN_A_LOG_LINE);
      applied.removed.push(...names);
      core.log.warn(
        `removed ${names.join(', ')}: what is declared again within ${UNDO_DAYS} days returns as it was`,
      );
    }
  }
}
