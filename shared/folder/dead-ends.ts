import { foreseenRefusal } from '../base/foreseen-egress.js';
import { allowedHosts } from '../config/ownership.js';
import { DEFAULT_COMPANY } from '../config/settings-defaults.js';
import type { SettingsFile } from '../config/settings-schema.js';
import type { FieldPath } from '../config/validation.js';
import type { FlowFields } from '../flows/schema.js';
import { type FleetFacts, factsOf } from './fleet-facts.js';
import { DeclaredFleet, matchTagHeadings, reviewSignIn } from './fleet-review.js';
import type { Seen } from './seen.js';
import { SourceReview } from './source-review.js';
import { type Use, usesOf } from './uses.js';

/** The entries of `egress.allow` that hold for the folder's company. */
function allowList(settings: SettingsFile): string[] {
  return allowedHosts(settings, settings.company ?? DEFAULT_COMPANY);
}

/** A host that is filled in when the call is made cannot be judged now. */
function urlProblem(template: string, settings: SettingsFile): string | undefined {
  const [origin] = /^\w+:\/\/[^/?#{]+(?=$|[/?]|#(?!\{))/.exec(template.trim()) ?? [];
  return origin && foreseenRefusal(origin, allowList(settings));
}

function mailProblem(settings: SettingsFile, company: string): string | undefined {
  const { mail, operatorEmail, aws } = settings;
  const kept = `this mail is not sent, only kept in /${company}/:inbox/mail`;
  if (aws && !mail?.from && !operatorEmail) {
    return `on AWS ${kept}: set mail.from in tidegate.json`;
  }
  if (!aws && mail?.smtp === undefined) {
    return `on one machine ${kept}: set mail.smtp in tidegate.json to a mail server, or to false if you want none or use AWS`;
  }
  return undefined;
}

function writtenAt({ planned }: Seen, path: FieldPath): string {
  let value: unknown = planned;
  for (const step of path) {
    value = (value as Record<string, unknown> | undefined)?.[step];
  }
  return String(value).trim();
}

/** Warns of what is valid and yet cannot work: nothing reaches it, or nothing can leave it. */
export function reviewDeadEnds(
  objects: Seen[],
  company: string,
  settings: SettingsFile,
  facts?: FleetFacts,
): DeclaredFleet {
  const uses = objects.flatMap((object) => usesOf(object).map((use) => ({ object, use })));
  const tagsWanted = uses.flatMap(({ use: { kind, value } }) =>
    kind === 'source' ? (/(?<=^@)[^=]+/.exec(value) ?? []) : [],
  );
  const wanted = new Set(tagsWanted);
  matchTagHeadings(objects, wanted);
  reviewSignIn(objects, settings);

  const fleet = new DeclaredFleet(facts ?? factsOf(objects), objects, settings, wanted);
  const sources = new SourceReview(objects, company, fleet);
  const problems: Record<Use['kind'], (use: Use, object: Seen) => string | undefined> = {
    source: ({ value, path }, object) => sources.source(value, writtenAt(object, path)),
    channel: ({ value }, { whole }) => sources.channel(value, whole as FlowFields),
    observation: ({ value }) => sources.observation(value),
    group: ({ value }) => fleet.lacksMember(value, 'device'),
    simGroup: ({ value }) => fleet.lacksMember(value, 'SIM'),
    imsi: ({ value }) => fleet.lacksSim('imsi', value),
    simId: ({ value }) => fleet.lacksSim('simId', value),
    url: ({ value }) => urlProblem(value, settings),
    mail: () => mailProblem(settings, company),
  };

  // A script may call one host many times.
  const said = new Set<string>();
  for (const { object, use } of uses) {
    const message = problems[use.kind](use, object);
    const remark = `${object.label} ${use.path} ${message}`;
    if (message && !said.has(remark)) {
      object.report({ severity: 'warning', path: use.path, message });
    }
    said.add(remark);
  }
  return fleet;
}
