import { z } from 'zod';
import { ADMIN } from '../access/admin.js';
import { GLOBAL } from '../access/companies.js';
import { quote, Refusal } from '../base/refusal.js';
import { noteAllListed } from '../config/listings.js';
import type { Settings } from '../config/settings.js';
import { DEFAULT_COMPANY } from '../config/settings-defaults.js';
import { type SettingsFile, settingsSchema } from '../config/settings-schema.js';
import { accept, describeFinding } from '../config/validation.js';
import type { Core } from '../core.js';
import { APPLY_PROGRESS } from '../store/rows/folder.js';
import type { Applied } from './applied.js';
import { SectionApply } from './apply-section.js';
import { Lease } from './lease.js';
import type { Run } from './run.js';
import { labelOf, nameOf, type Section } from './section.js';
import { SECTIONS } from './sections.js';

/** How long to wait for another folder to be applied. An API request on AWS has 29 seconds. */
const PATIENCE_MS = 10_000;

const devices = SECTIONS.find(({ folder }) => folder === 'devices') as Section;

const planSchema = z.object({
  referenced: z.array(z.string().regex(/^[0-9a-f]{24}$/)).optional(),
  settings: settingsSchema.optional(),
  sections: z.object(
    Object.fromEntries(
      SECTIONS.map((section) => [section.folder, z.array(section.schema).optional()]),
    ),
  ),
  unread: z.record(z.string(), z.array(z.string())).optional(),
  reinstate: z.array(z.string()).optional(),
});

type AcceptedPlan = z.output<typeof planSchema>;

/** What a plan's devices add to a run in which none of them changes. */
export interface FleetOutcome {
  warnings: string[];
  /** Each is a noun and a name. */
  referredTo: string[];
}

interface Options {
  /** What stands in for the plan's devices. The stored ones are then neither read nor changed. */
  known?: FleetOutcome;
  /** Devices to add to the plan, as their schema gave them. They are not checked again. */
  checked?: Record<string, unknown>[];
  patienceMs?: number;
}

interface Result {
  applied: Applied;
  /** What the same devices would add to the next run, if that can be foreseen. */
  fleet?: FleetOutcome;
}

interface Progress {
  companies: string[];
  unfinished: boolean;
}

/**
 * Makes the store match a plan. An object is written only if its file has changed since it was last
 * applied, so an edit through the API, or the engine disabling an action, survives a restart. It is
 * safe to repeat after a failure, and so is applying the earlier plan again.
 */
export async function applyPlan(
  core: Core,
  input: unknown,
  patienceMs: number = PATIENCE_MS,
): Promise<Applied> {
  return (await applyWithFleet(core, input, { patienceMs })).applied;
}

/** As `applyPlan`, for a start, which has read the folder itself. */
export async function applyWithFleet(
  core: Core,
  input: unknown,
  { known, checked, patienceMs = PATIENCE_MS }: Options,
): Promise<Result> {
  const plan = accept(planSchema, input);
  if (checked) {
    plan.sections[devices.folder] = checked;
  }

  const lease = new Lease(core);
  await lease.take(patienceMs);
  try {
    // Whoever had the lease until now may have changed anything.
    await core.cache.refresh();
    return await applyAlone(core, plan, lease, known);
  } finally {
    await lease.release();
  }
}

async function applyAlone(
  core: Core,
  plan: AcceptedPlan,
  lease: Lease,
  known?: FleetOutcome,
): Promise<Result> {
  const previous = await core.settings.get();
  const company = plan.settings ? (plan.settings.company ?? DEFAULT_COMPANY) : previous.company;
  review(plan, company, plan.settings ?? previous);

  const progress = await readProgress(core);
  const companies = [...new Set([company, previous.company, ...progress.companies])];
  await writeProgress(core, { companies, unfinished: true });

  const applied: Applied = {
    company,
    created: [],
    restored: [],
    updated: [],
    removed: [],
    trimmed: [],
    unchanged: 0,
    warnings: [],
  };
  const referredTo = known?.referredTo ?? referencesIn(plan, [devices]);
  const rules = SECTIONS.filter((section) => section !== devices);
  const run: Run = {
    core,
    edit: { company, by: ADMIN.id, at: core.clock.now() },
    lease,
    companies,
    followsCutOff: progress.unfinished,
    reinstate: new Set(plan.reinstate?.map((name) => name.toLowerCase())),
    referredTo: new Set([...referredTo, ...referencesIn(plan, rules)]),
    applied,
  };

  const isFirst = (await core.companies.list(GLOBAL)).length === 0;
  if (isFirst) {
    await noteAllListed(core.store);
  }
  await core.directory.ensureCompany(run.edit);
  await core.referencedSecrets.note(company, plan.referenced);
  const { sections, fleetWarnings } = await writeSections(run, plan, known);
  if (plan.settings && !isFirst) {
    applied.warnings.push(...(await core.keeping.beforeChange(plan.settings.history?.days)));
  }
  if (plan.settings && (await core.settings.set(plan.settings))) {
    applied.updated.push('settings');
    applied.warnings.push(...loweredBounds(previous, await core.settings.get()));
  }

  // Removing comes last, so that a folder which is refused on the way has removed nothing.
  const occupied = new Set([company]);
  for (const section of sections.reverse()) {
    for (const name of await section.prune()) {
      occupied.add(name);
    }
    if (run.followsCutOff) {
      await section.mend();
    }
  }

  await core.engine.schedules.arm(company);
  await writeProgress(core, { companies: [...occupied], unfinished: false });
  return { applied, fleet: fleetWarnings && { warnings: fleetWarnings, referredTo } };
}

async function writeSections(
  run: Run,
  plan: AcceptedPlan,
  known?: FleetOutcome,
): Promise<{ sections: SectionApply[]; fleetWarnings?: string[] }> {
  const sections: SectionApply[] = [];
  let fleetWarnings: string[] | undefined;
  for (const section of SECTIONS) {
    if (section === devices && known) {
      run.applied.warnings = run.applied.warnings.concat(known.warnings);
      continue;
    }

    const objects = plan.sections[section.folder];
    const unread = plan.unread?.[section.folder] ?? [];
    const applying = await SectionApply.begin(run, section, { objects, unread });
    const lastingWarnings = await applying.write();
    sections.push(applying);
    if (section === devices) {
      fleetWarnings = lastingWarnings;
    }
  }
  return { sections, fleetWarnings };
}

/** Refuses a plan whose mistakes show before anything is written. */
function review(plan: AcceptedPlan, company: string, settings: SettingsFile): void {
  const mistakes: string[] = [];
  const names = new Set<string>();
  for (const section of SECTIONS) {
    for (const fields of plan.sections[section.folder] ?? []) {
      names.add(nameOf(section, fields).toLowerCase());
      const findings = section.review?.(fields, company, settings) ?? [];
      for (const finding of findings.filter(({ severity }) => severity === 'error')) {
        mistakes.push(`${labelOf(section, fields)}: ${describeFinding(finding)}`);
      }
    }
  }

  for (const name of plan.reinstate ?? []) {
    if (!names.has(name.toLowerCase())) {
      mistakes.push(`reinstate: nothing in the folder is called ${quote(name)}`);
    }
  }
  if (mistakes.length > 0) {
    throw new Refusal(400, mistakes);
  }
}

/** What is past these bounds is erased for good, so a dry run has to show them. */
function loweredBounds({ keep: before }: Settings, { keep: after }: Settings): string[] {
  return (['deadLetters', 'versions'] as const)
    .filter((name) => after[name] < before[name])
    .map((name) => `keep.${name} falls from ${before[name]} to ${after[name]}: older ones go`);
}

function referencesIn(plan: AcceptedPlan, sections: Section[]): string[] {
  const references = sections.flatMap((section) =>
    (plan.sections[section.folder] ?? []).flatMap((fields) => section.refersTo?.(fields) ?? []),
  );
  return [...new Set(references.map(([, name]) => name))];
}

export async function readProgress({ store }: Core): Promise<Progress> {
  const row = await store.get(APPLY_PROGRESS.key);
  return row ? JSON.parse(row.data) : { companies: [], unfinished: false };
}

async function writeProgress({ store }: Core, progress: Progress): Promise<void> {
  await store.put({ ...APPLY_PROGRESS.key, data: JSON.stringify(progress) });
}
