import { z } from 'zod';
import { ADMIN } from '../access/admin.js';
import type { AlarmFields } from '../alarms/schema.js';
import { readDuration } from '../base/durations.js';
import { allFinished, mapPaced } from '../base/pace.js';
import { equal } from '../base/records.js';
import { clip, SetupError } from '../base/refusal.js';
import { textReadBy, wholeNumber } from '../config/fields.js';
import { accept, acceptFindings, withoutNulls } from '../config/validation.js';
import type { Core } from '../core.js';
import type { Device } from '../fleet/device.js';
import { SIM_STREAM } from '../fleet/sim-states.js';
import { dayOf } from '../fleet/usage.js';
import { namedIdOf } from '../folder/saved-ids.js';
import type { Section } from '../folder/section.js';
import { SECTIONS } from '../folder/sections.js';
import { noticeIn } from '../handlers/source.js';
import { ruleOf } from '../handlers/store.js';
import type { Clock } from '../ports/index.js';
import { NetworkError } from '../ports/network.js';
import { timeOf } from '../store/position.js';
import type { StreamEvent } from '../streams/event.js';
import { devicePath } from '../streams/paths.js';
import { backtestAlarm } from './alarm-backtest.js';
import { type Backtest, BUDGET_MS, type Tally } from './backtest-result.js';
import type { Happening, History } from './history.js';
import { eventsSince, usageSince } from './history.js';
import { PastStore } from './past-store.js';
import type { Output } from './recording.js';
import { Recording } from './recording.js';
import { offlineNetwork, Stage } from './stage.js';

const SHOWN_OUTPUTS = 10;
const SHOWN_LENGTH = 4000;

export const BACKTESTED = [
  'actions',
  'connectors',
  'tasks',
  'flows',
  'alarms',
  'event-handlers',
] as const;

export const backtestSchema = z.object({
  folder: z.enum(BACKTESTED).describe('The kind of object.'),
  object: z.record(z.string(), z.unknown()).describe('As its file would have it.'),
  id: z
    .string()
    .max(128)
    .optional()
    .describe('The live object. Default: the one of the same name.'),
  since: textReadBy((text) => (readDuration(text) >= 0 ? text : '')).default('7d'),
  show: wholeNumber(0, 50).default(5).describe('How many differences to show.'),
});

interface Side {
  stage: Stage;
  recording: Recording;
}

function tallyOf({ causes }: Recording): Tally {
  const outputs = [...causes.values()].flatMap((cause) => cause.outputs);
  const count = (kind: string): number => outputs.filter((output) => kind in output).length;
  return {
    ran: causes.size,
    events: count('stream'),
    calls: count('call'),
    errors: count('error'),
  };
}

const brief = (outputs: Output[]): Output[] =>
  outputs
    .slice(0, SHOWN_OUTPUTS)
    .map((output) =>
      JSON.stringify(output).length > SHOWN_LENGTH
        ? { cut: clip(JSON.stringify(output), SHOWN_LENGTH) }
        : output,
    );

function compare(
  live: Recording,
  changed: Recording,
  show: number,
): Pick<Backtest, 'differing' | 'differences'> {
  const outputsOf = (side: Recording, key: string): Output[] => side.causes.get(key)?.outputs ?? [];
  const all = new Map([...live.causes, ...changed.causes]);
  const canonical = (outputs: Output[]): unknown => JSON.parse(JSON.stringify(outputs));
  const keys = [...all.keys()]
    .sort()
    .filter((key) => !equal(canonical(outputsOf(live, key)), canonical(outputsOf(changed, key))));
  const differences = keys.slice(0, show).map((key) => {
    const { id, path, position, elems } = (all.get(key) as { event: StreamEvent }).event;
    return {
      event: { id, path, at: timeOf(position), elems: clip(elems, 1000) },
      live: brief(outputsOf(live, key)),
      changed: brief(outputsOf(changed, key)),
    };
  });
  return { differing: keys.length, differences };
}

function sideFor(real: Core, id: string, start: number): Side {
  const recording = new Recording(id, real.vault);
  const network = offlineNetwork(async ({ method, url }) => {
    recording.couldNotAnswer(`${method} ${URL.parse(url)?.host}`);
    throw new NetworkError('a backtest sends no request', 'refused');
  });
  const files = {
    ...real.files,
    read: (path: string) => real.files.read(path),
    list: (folder: string) => real.files.list(folder),
    update: () => Promise.reject(new SetupError('offline')),
  };
  const store = (clock: Clock): PastStore => new PastStore(real.store, clock);
  return {
    recording,
    stage: new Stage({
      start,
      sandboxWorker: real.sandboxWorker,
      store,
      ports: { network, files, vaultKey: real.vaultKey },
      rewire: recording.rewire,
    }),
  };
}

async function historyFor(
  real: Core,
  company: string,
  id: string,
  sides: Side[],
  since: number,
): Promise<History> {
  const heard = async (path: string): Promise<boolean> =>
    (
      await allFinished(sides.map(async ({ stage }) => stage.core.engine.sources.listeningTo(path)))
    ).flat().length > 0;
  const streams = await real.streams.list(company);
  const { recording } = sides[0] as Side;
  // Ticks, crossed limits and a flow's own messages are made afresh.
  const wanted = (event: StreamEvent): boolean =>
    event.origin.via !== 'timer' &&
    !noticeIn(event)?.handlerId &&
    !(recording.isOurs(event.origin.reaction) && event.path.includes('/flows/'));
  const handlers = (
    await allFinished(sides.map(({ stage }) => stage.core.handlers.get(company, id)))
  ).flatMap((handler) => handler ?? []);
  if (handlers.length === 0) {
    return eventsSince(
      real,
      (await mapPaced(streams, 100, async (one) => ((await heard(one.path)) ? [one] : []))).flat(),
      since,
      wanted,
    );
  }
  const applies = async (device: Device): Promise<boolean> =>
    (await allFinished(sides.map(({ stage }) => stage.core.handlers.applyingTo(device))))
      .flat()
      .some((handler) => handler.id === id);
  const devices = (
    await mapPaced(await real.devices.list(company), 100, async (one) =>
      (await applies(one)) ? [one] : [],
    )
  ).flat();
  const kinds = new Set(handlers.map((handler) => ruleOf(handler).on));
  const paths = new Set(
    devices.flatMap(({ name }) =>
      [SIM_STREAM, ...(kinds.has('silence') ? [':default'] : [])].map((stream) =>
        devicePath(company, name, stream),
      ),
    ),
  );
  const history = await eventsSince(
    real,
    streams.filter(({ path }) => paths.has(path)),
    since,
    wanted,
  );
  if (!kinds.has('usage')) {
    return history;
  }
  const happenings = [...history.happenings, ...(await usageSince(real, devices, since))].sort(
    (a, b) => a.at - b.at,
  );
  return {
    ...history,
    happenings,
    limits: [
      ...history.limits,
      "usage is replayed from the start of the month, each day's at its end",
    ],
  };
}

async function play({ stage }: Side, happening: Happening, late: () => boolean): Promise<void> {
  await stage.advanceTo(happening.at, late);
  if ('use' in happening) {
    return stage.core.usage.add(happening.use).then(() => stage.sweep());
  }
  const store = stage.store as PastStore;
  store.upTo = happening.event.position;
  await stage.core.engine.process(happening.event);
  await stage.settle();
  store.upTo = undefined;
}

/**
 * Runs the live and the changed version of an object over stored history, each on its own stage,
 * and compares them.
 */
export async function backtest(
  real: Core,
  company: string,
  request: z.output<typeof backtestSchema>,
): Promise<Backtest> {
  const section = SECTIONS.find(({ folder }) => folder === request.folder) as Section;
  const fields = accept(section.schema, withoutNulls(request.object));
  acceptFindings(section.review?.(fields, company, await real.settings.get()) ?? [], []);
  const named = await section.collection(real).get(company, namedIdOf(section, fields, company));
  const id = request.id ?? named?.id ?? section.idOf(fields, company);
  const replaces = (await section.collection(real).get(company, id)) !== undefined;
  const now = real.clock.now();
  const since = Math.max(0, now - readDuration(request.since));
  if (request.folder === 'alarms') {
    return backtestAlarm(real, company, fields as AlarmFields, { id, since, show: request.show });
  }

  const start = request.folder === 'event-handlers' ? Date.parse(dayOf(since).slice(0, 7)) : since;
  const sides = [sideFor(real, id, start), sideFor(real, id, start)] as [Side, Side];
  const [live, changed] = sides;
  const deadline = performance.now() + BUDGET_MS;
  const late = (): boolean => performance.now() > deadline;
  try {
    // Both are dated at the start, so that schedules tick in step.
    const edit = { company, by: ADMIN.id, at: start };
    await section
      .collection(live.stage.core)
      .change(
        company,
        id,
        (entry) => entry && { ...entry, value: { ...entry.value, lastEditDate: start } },
      );
    for (const path of section.streams?.(fields, company) ?? []) {
      await changed.stage.core.streams.ensure(path);
    }
    const prepared = (await section.prepare?.(changed.stage.core, fields, company)) ?? fields;
    await section.collection(changed.stage.core).change(company, id, (entry) => ({
      maker: 'api',
      value: { ...section.build(prepared, edit, entry?.value), id },
    }));
    const { happenings, from, limits } = await historyFor(real, company, id, sides, since);
    for (const { stage } of sides) {
      await stage
        .advanceTo(Math.min(from, happenings[0]?.at ?? from))
        .then(() => stage.core.engine.schedules.arm(company));
    }
    let played = 0;
    for (; played < happenings.length && !late(); played++) {
      await allFinished(sides.map((side) => play(side, happenings[played] as Happening, late)));
    }
    await allFinished(sides.map(({ stage }) => stage.advanceTo(now, late)));
    const to = Math.min(live.stage.now, changed.stage.now);
    if (to < now) {
      limits.push(
        `it was stopped after ${BUDGET_MS / 1000} seconds: ask for a shorter time to reach the present`,
      );
    }
    // Cut short, one side may be further on than the other.
    for (const { recording } of sides) {
      for (const [key, { event }] of recording.causes) {
        if (timeOf(event.position) > to) {
          recording.causes.delete(key);
        }
      }
    }
    return {
      replaces,
      history: { from, to, events: played, oldest: happenings[0]?.at, limits },
      live: tallyOf(live.recording),
      changed: tallyOf(changed.recording),
      ...compare(live.recording, changed.recording, request.show),
      unanswered: [...new Map([...live.recording.unanswered, ...changed.recording.unanswered])].map(
        ([what, count]) => ({ what, count }),
      ),
    };
  } finally {
    await allFinished(sides.map(({ stage }) => stage.close()));
  }
}
