import { randomBytes } from 'node:crypto';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { importLines } from '../../shared/backup/import.js';
import { isCarried, lineSchema, rowLine } from '../../shared/backup/lines.js';
import { Refusal } from '../../shared/base/refusal.js';
import { applyPlan } from '../../shared/folder/apply.js';
import type { Row } from '../../shared/ports/store.js';
import { MemoryStore } from '../../shared/rehearsal/memory-store.js';
import { offlineNetwork, Stage } from '../../shared/rehearsal/stage.js';
import { kindOf } from '../../shared/store/catalogue.js';
import { DEVICES } from '../../shared/store/rows/config.js';
import { SUBSCRIBER_USAGE } from '../../shared/store/rows/usage.js';
import { damaged, fuzzOptions } from '../support/property.js';

const COUNTERS = SUBSCRIBER_USAGE.key('acme', '001010000000001', '2027-01-01');
const vaultKey = randomBytes(32);

/** No script runs here, so the sandbox never starts. */
const newStage = () =>
  new Stage({
    start: Date.UTC(2027, 0),
    sandboxWorker: 'none',
    store: (clock) => new MemoryStore(clock),
    ports: { network: offlineNetwork(() => Promise.reject()), vaultKey: async () => vaultKey },
  });

async function exportedRows() {
  const { core, store } = newStage();
  const devices = [{ name: 'a', tags: { kind: 'pump' } }];
  await applyPlan(core, { settings: { company: 'acme' }, sections: { devices } });
  const stream = await core.streams.ensure('/acme/devices/a/:default');
  const origin = { via: 'http', device: 'a' } as const;
  await core.writer.append(stream, { elems: '{"c":1}' }, { creatorId: 'i1', origin });
  await store.add(COUNTERS, { bytes: 5 });

  const rows: Row[] = [];
  for await (const row of store.scan()) {
    rows.push(row);
  }
  return rows.filter(isCarried);
}

test('a damaged row of an export is refused, or is imported', async () => {
  const rows = await exportedRows();
  expect(rows.every((row) => lineSchema.safeParse(rowLine(row)).success)).toBe(true);

  const lines = fc
    .constantFrom(...rows)
    .chain((row) =>
      damaged(fc.constant(Buffer.from(row.data))).map((data) =>
        rowLine({ ...row, data: `${data}` }),
      ),
    );
  const property = fc.asyncProperty(lines, async (given) => {
    const { data: line } = lineSchema.safeParse(given);
    if (line) {
      await importLines(newStage().core, [line]).catch((error) => {
        expect(error).toBeInstanceOf(Refusal);
      });
    }
  });
  await fc.assert(property, fuzzOptions(200));
});

test('counters or a device that an import could not read are refused before it writes', async () => {
  const device = (await exportedRows()).find((row) => kindOf(row) === DEVICES);
  const rows = [
    { ...COUNTERS, data: '{"bytes":' },
    { ...COUNTERS, data: '{"bytes":"5"}' },
    { ...device, data: device.data.slice(0, -1) },
    { ...device, data: device.data.replace('"name"', '"nane"') },
  ];
  expect(rows.filter((row) => lineSchema.safeParse({ row }).success)).toEqual([]);
});
