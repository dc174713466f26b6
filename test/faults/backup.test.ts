import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { tidegate } from '../support/command.js';
import { webDestination } from '../support/destination.js';
import { folderWith } from '../support/files.js';
import { startAws, startLocal, TestHost } from '../support/hosts.js';
import { auditState, KEYS, LONG, sized } from '../support/ledger.js';
import { FleetLedger, PATIENCE } from '../support/ledgers/fleet.js';
import { httpServer } from '../support/loopback.js';

const place = await webDestination();
const HOSTS = { 'one machine': startLocal, AWS: startAws };
type HostName = keyof typeof HOSTS;
const MOVES: [HostName, HostName][] = [
  ['one machine', 'one machine'],
  ['AWS', 'one machine'],
  ...(LONG ? [['one machine', 'AWS'] as const, ['AWS', 'AWS'] as const] : []),
];
/** Rounds of every sender before the export, and while each of its pages is read. */
const ROUNDS = { before: sized(2, 8), page: sized(1, 2) };

async function started(name: HostName, files: Record<string, unknown>) {
  const machine = await HOSTS[name](folderWith(files));
  let closing: Promise<unknown> | undefined;
  const close = () => (closing ??= machine.close());
  onTestFinished(close);
  return Object.assign(new TestHost(machine), { close });
}

/** Rows of no known kind, which sort between the others and spread them over several pages. */
async function addBallast(host: TestHost) {
  for (const name of ['d', 'f', 'i', 'r', 'sz']) {
    for (let at = 0; at < 3; at++) {
      await host.machine.store.put({ pk: `${name}-${at}`, sk: '1', data: 'x'.repeat(360_000) });
    }
  }
}

test.for(MOVES)(
  'an export taken under load on %s restores on %s with nothing lost or doubled',
  { timeout: 1_800_000 },
  async ([source, target], { annotate }) => {
    const [web, pager] = [place(), place()];
    const fleet = new FleetLedger({ web, pager }, 3);
    const ledger = fleet.messages;
    const from = await started(source, fleet.files);
    const load = async (rounds: number) => {
      const byHttp = async (message: object) =>
        (await from.ingest(KEYS.web, message)).status === 201;
      const byApi = async (elems: object) =>
        (await from.octave('POST', 'event?path=/acme/posted', { elems })).status === 201;
      for (let round = 0; round < rounds; round++) {
        const messages = [byHttp, byHttp, byApi].map((way) => ledger.send(way));
        expect(await Promise.all([...messages, fleet.round(from)])).not.toContain(false);
      }
    };
    await addBallast(from);
    await load(ROUNDS.before);
    await expect.poll(from.machine.idle, PATIENCE).toBe(true);
    // From now on calls fail, so the restored host has to make them.
    const delivered = [...web.received];
    web.reply = pager.reply = () => 'hang up';
    await load(ROUNDS.before);

    // The command reads through this, which has messages arrive while each page is read.
    const before = fleet.copy();
    const { url, pages } = await relay(from, () => load(ROUNDS.page));
    const file = join(folderWith(), 'backup.gz');
    expect(await tidegate(['export', file, '--url', url, '--token', from.token])).toMatchObject({
      code: 0,
    });
    expect(pages.length).toBeGreaterThan(4);

    // The source has lost nothing by it either.
    await expect
      .poll(async () => (await from.elems('/acme/counts')).length, PATIENCE)
      .toBe(ledger.acknowledged.filter((n) => n % 13 !== 12).length);
    await expect.poll(() => auditState(from).then(() => true), PATIENCE).toBe(true);
    await from.close();

    web.reply = pager.reply = () => ({});
    const to = await started(target, { 'tidegate.json': { company: 'acme' } });
    expect(await tidegate(['import', file, '--url', to.url, '--token', to.token])).toMatchObject({
      code: 0,
    });
    await annotate(await before.audit(to));
    // What had been delivered is not delivered again.
    const since = web.received.slice(delivered.length);
    expect(since.filter(({ body }) => delivered.some((call) => call.body === body))).toEqual([]);
  },
);

async function relay(host: TestHost, meanwhile: () => Promise<void>) {
  const pages: Promise<unknown>[] = [];
  const server = await httpServer((request, _body, response) => {
    const page = Promise.all([host.request('GET', request.url), meanwhile()]).then(
      ([{ status, text }]) => response.writeHead(status).end(text),
      (error) => response.writeHead(500).end(String(error)),
    );
    pages.push(page);
  });
  onTestFinished(server.close);
  return { url: server.url, pages };
}
