import { createServer } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { serve } from '../../local/index.js';
import { Fridge } from './fridges.js';

/**
 * What `npm start` runs: this folder on a local server, simulated fridges with three days of
 * history, and their readings, alarms and commands as they happen.
 */

const TURN_MS = 3000;
/** In each round of so many turns, one fridge is warm for a few. */
const FAULT = { round: 40, from: 2, until: 7 };

function freeOrAny(port: number): Promise<number> {
  return new Promise((resolve) => {
    const probe = createServer().once('error', () => resolve(0));
    probe.listen(port, '127.0.0.1', () => probe.close(() => resolve(port)));
  });
}

const data = process.env.TIDEGATE_DATA ?? '.tidegate';
const { url, adminToken, close } = await serve({
  config: fileURLToPath(new URL('.', import.meta.url)),
  data,
  port: await freeOrAny(Number(process.env.PORT ?? 8888)),
});
const stop = new AbortController();
for (const signal of ['SIGINT', 'SIGTERM']) {
  process.on(signal, () => stop.abort());
}
const pause = (ms: number): Promise<void> =>
  sleep(ms, undefined, { signal: stop.signal }).catch(() => {});

const curl = `curl -i ${url}/ingest -H 'Authorization: Bearer example-key-of-fridge-4' -H 'Content-Type: application/json' -d '{"celsius": 15}'`;
console.log(`Tidegate is running the cold-chain example on ${url}. Ctrl-C stops it.

The console is at ${url}/console, and its token is in ${join(data, 'admin-token')}.

You are fridge-4. From another terminal, send a warm reading, see the alarm that it raises
five seconds later, and get a spreadsheet:

  ${curl}
  node dist/cli.js alarms --url ${url}
  node dist/cli.js history @kind=fridge/:default --fields celsius --since 3d --step 1h --csv --url ${url}
`);

interface Shown {
  id: string;
  elems: Record<string, unknown>;
}

async function newest(stream: string, limit: number): Promise<Shown[]> {
  const query = new URLSearchParams({ path: `/pharmacy/${stream}`, limit: String(limit) });
  const headers = { 'x-auth-token': adminToken };
  const { body } = await (await fetch(`${url}/v5.0/pharmacy/event?${query}`, { headers })).json();
  return Array.isArray(body) ? body.reverse() : [];
}

const fridges = [
  new Fridge(url, 'fridge-1', 4),
  new Fridge(url, 'fridge-2', 4),
  new Fridge(url, 'fridge-3', 5),
  new Fridge(url, 'freezer-1', -20, true),
];
const names = [...fridges.map(({ name }) => name), 'fridge-4'];

async function simulate(): Promise<void> {
  for (let turn = 0; !stop.signal.aborted; turn++) {
    const moment = turn % FAULT.round;
    const faulty = moment >= FAULT.from && moment < FAULT.until ? 'fridge-1' : undefined;
    await Promise.all(fridges.map((fridge) => fridge.report(fridge.name === faulty ? 9 : 0)));
    await pause(TURN_MS);
  }
}

/** Prints what is new in the alarms' stream and the devices' own. */
async function follow(): Promise<void> {
  const seen = new Map<string, string[]>();
  const fresh = async (stream: string, limit: number): Promise<Shown['elems'][]> => {
    const events = await newest(stream, limit);
    const known = seen.get(stream) ?? [];
    seen.set(
      stream,
      events.map(({ id }) => id),
    );
    return events.filter(({ id }) => !known.includes(id)).map(({ elems }) => elems);
  };

  while (!stop.signal.aborted) {
    for (const name of names) {
      for (const { celsius } of await fresh(`devices/${name}/:default`, 1)) {
        console.log(`${name.padEnd(10)}${JSON.stringify({ celsius })}`);
      }
      for (const command of await fresh(`devices/${name}/:command`, 1)) {
        console.log(`COMMAND   ${JSON.stringify(command)} to ${name}`);
      }
    }
    for (const { alarm, state, device, at, late } of await fresh(':alarms', 10)) {
      const time = new Date(Number(at)).toISOString();
      console.log(`ALARM     ${alarm} ${state} on ${device}${late ? ' (late)' : ''} at ${time}`);
    }
    await pause(1000);
  }
}

// Only on the first start: a second upload would double the history.
if ((await newest('devices/fridge-1/:default', 1)).length === 0) {
  await Promise.all(fridges.map((fridge) => fridge.uploadHistory(fridge.name === 'fridge-2')));
}
await Promise.all([simulate(), follow()]);
await close();
