import fc from 'fast-check';
import { expect, test } from 'vitest';
import { allFinished } from '../../shared/base/pace.js';
import { alarmStage, episodesIn, MINUTE, modelOf, type Reading, WARM } from '../support/alarms.js';
import { fuzzOptions } from '../support/property.js';

const options = fuzzOptions(40);

/** Readings in the order of their arrival, each so many minutes before the start. */
const histories = fc.uniqueArray(
  fc.record({ ago: fc.integer({ min: 2, max: 90 }), c: fc.constantFrom(3, 3, 7, 12, 12, 12) }),
  { selector: ({ ago }) => ago, minLength: 1, maxLength: 20, size: 'max' },
);
/** A raised alarm that two old readings split in three. */
const SPLIT_TWICE = [65, 12, 53, 59, 24].map((ago, at) => ({ ago, c: at < 3 ? 12 : 3 }));
const dice = fc.infiniteStream(fc.noBias(fc.nat(9999)));

async function fridge(forMinutes: number) {
  const rule = { name: 'warm', source: '/acme/devices/f/:default', ...WARM, for: `${forMinutes}m` };
  return alarmStage({ devices: [{ name: 'f' }], alarms: [rule] });
}

/**
 * Stores a backlog, and gives it to the engine as AWS may: shuffled, in batches that two processes
 * run side by side, with repeats, and with looks in between.
 */
async function delivered(
  history: { ago: number; c: number }[],
  minutes: number,
  size: number,
  roll: (sides: number) => number,
) {
  const { stage, core, another, store, changes } = await fridge(minutes);
  const processes = [core, another()];
  const readings = history.map(({ ago, c }) => ({ ts: stage.now - ago * MINUTE, c }));
  for (const reading of readings) {
    await store('f', reading);
  }

  const records = stage.store.feed.splice(0);
  const done: string[] = [];
  const batch = () => Array.from({ length: size }, () => records.splice(roll(records.length), 1));
  while (records.length > 0) {
    const batches = [batch().flat(), batch().flat(), done.slice(roll(done.length)).slice(0, size)];
    const looks = processes.map(({ timers }) => timers.runDue());
    const runs = batches.flatMap((one) =>
      processes[roll(2)].engine.processBatch(one, { again: false }),
    );
    await allFinished([...looks, ...runs]);
    done.push(...batches.flat());
    // Without running the timers, which then meet the next batches.
    Object.assign(stage, { time: stage.now + roll(3) * 1500 });
  }
  await stage.advanceTo(stage.now + 15 * MINUTE);

  expect(stage.errors).toEqual([]);
  return { found: episodesIn(await changes()), wanted: modelOf(readings, minutes * MINUTE) };
}

test('a backlog gives exactly its episodes, however the engine gets to hear of it', () =>
  fc.assert(
    fc.asyncProperty(histories, fc.constantFrom(0, 10), dice, async (history, minutes, rolls) => {
      const roll = (sides: number) => rolls.next().value % (sides || 1);
      const { found, wanted } = await delivered(history, minutes, 1, roll);
      expect(found).toEqual(wanted);
    }),
    options,
  ));

test("so does a day's backlog of a reading a minute", async () => {
  const [rolls] = fc.sample(dice, { seed: options.seed, numRuns: 1 });
  const day = Array.from({ length: 1440 }, (_, n) => ({
    ago: 1442 - n,
    c: n % 211 > 160 ? 12 : 3,
  }));
  const { found, wanted } = await delivered(
    day,
    10,
    10,
    (sides) => rolls.next().value % (sides || 1),
  );
  expect(wanted).toHaveLength(7);
  expect(found).toEqual(wanted);
});

test('readings that come in any order, hours apart, miss no episode and announce none twice', () =>
  fc.assert(
    fc.asyncProperty(histories, fc.constantFrom(0, 10), async (history, minutes) => {
      const { stage, send, pass, changes, raised } = await fridge(minutes);
      const all = history.map(({ ago, c }) => ({ ts: stage.now - ago * MINUTE, c }));
      const sent: Reading[] = [];
      /** The times that were the newest while an alarm was raised. */
      const whileRaised: number[] = [];
      let before: string | undefined;

      for (const reading of all) {
        sent.push(reading);
        await send('f', reading);
        await pass(60 * MINUTE);

        const newest = sent.reduce((a, b) => (a.ts > b.ts ? a : b));
        const [now, ...others] = (await raised()).map((one) => one.raised.id);
        expect(others).toEqual([]);
        if (before && newest !== reading) {
          expect(now, 'an old reading ended the alarm').toBe(before);
        }
        if (newest.c < 6) {
          expect(now, 'it is raised though the newest reading clears').toBeUndefined();
        }
        if (modelOf(sent, minutes * MINUTE).some(({ end }) => end === undefined)) {
          expect(now, 'the present episode is not raised').toBeDefined();
        }
        whileRaised.push(...(now ? [newest.ts] : []));
        before = now;
      }

      // Times with as many clearing readings before them belong to the same episode, if to any.
      const spellOf = (time: number) => all.filter(({ ts, c }) => c < 6 && ts <= time).length;
      const announced = episodesIn(await changes()).map(({ since }) => spellOf(since));
      const real = modelOf(all, minutes * MINUTE).map(({ since }) => spellOf(since));
      expect(announced, 'an episode was announced twice').toEqual([...new Set(announced)]);

      const covered = [...announced, ...whileRaised.map(spellOf)];
      expect(
        real.filter((spell) => !covered.includes(spell)),
        'episodes were missed',
      ).toEqual([]);
      expect(stage.errors).toEqual([]);
    }),
    { ...options, examples: [[SPLIT_TWICE, 0]] },
  ));
