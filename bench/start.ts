import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { createInterface } from 'node:readline';
import { parseArgs } from 'node:util';
import { cpuTime } from './processor-time.js';
import { machine, TOKEN } from './server.js';
import { folderFor } from './work.js';

/**
 * How long the built command takes, from its spawning to a device's first accepted message, on a
 * fleet that is already applied. Build first. The arguments name layouts; `--keep DIR` leaves the
 * data there, so that a later run need not apply the fleet again.
 */

const ACTIONS = 10;
const DEVICES_A_FILE = 1000;

interface Device {
  name: string;
  key: string;
  imsi: string;
  tags: { kind: string; site: string };
}

interface Start {
  seconds: number;
  processorSeconds: number;
  peakMegabytes: number;
  heldMegabytes: number;
}

const { positionals, values: flags } = parseArgs({
  allowPositionals: true,
  options: {
    devices: { type: 'string', default: '100000' },
    rounds: { type: 'string', default: '3' },
    keep: { type: 'string' },
  },
});

function sheetOf(devices: Device[]): string {
  const rows = devices.map(({ name, key, imsi, tags }) => [name, key, imsi, tags.kind, tags.site]);
  return ['NAME,KEY,IMSI,TAG.kind,TAG.site', ...rows, ''].join('\n');
}

const jsonOf = (value: unknown): string => JSON.stringify(value, null, 2);

/** The ways to list a fleet. Each gives how many devices a file holds, and writes such a file. */
const LAYOUTS: Record<string, { size: number; ending: string; text(devices: Device[]): string }> = {
  sheet: { size: Infinity, ending: 'csv', text: sheetOf },
  array: { size: Infinity, ending: 'json', text: jsonOf },
  arrays: { size: DEVICES_A_FILE, ending: 'json', text: jsonOf },
  files: { size: 1, ending: 'json', text: ([device]) => jsonOf(device) },
};

const layouts = positionals.length > 0 ? positionals : Object.keys(LAYOUTS);
const [count, rounds] = [Number(flags.devices), Number(flags.rounds)];
if (!layouts.every((name) => name in LAYOUTS)) {
  throw new Error(`the layouts are ${Object.keys(LAYOUTS).join(', ')}`);
}
if (![count, rounds].every((number) => Number.isInteger(number) && number > 0)) {
  throw new Error('--devices and --rounds are whole numbers above 0');
}

const root = flags.keep ?? mkdtempSync(join(tmpdir(), 'tidegate-bench-'));
const config = join(root, 'config');
const data = join(root, 'data');

const fleet: Device[] = Array.from({ length: count }, (_, n) => ({
  name: `d${n}`,
  key: `benchmark-device-key-${n}`,
  imsi: String(440_100_000_000_000 + n),
  tags: { kind: `k${n % ACTIONS}`, site: `s${n % 500}` },
}));
const sender = fleet.at(-1) as Device;

function write(name: string, text: string): void {
  mkdirSync(dirname(join(config, name)), { recursive: true });
  writeFileSync(join(config, name), text);
}

/** With `files`, only so many of the first are written. */
function writeFleet(layout: string, files: number = Infinity): void {
  const { size, ending, text } = LAYOUTS[layout] as (typeof LAYOUTS)[string];
  const step = Math.min(size, count);
  for (let file = 0; file < files && file * step < count; file++) {
    write(`devices/${file}.${ending}`, text(fleet.slice(file * step, (file + 1) * step)));
  }
}

function megabytesOf(pid: number | undefined, field: string): number {
  const file = `/proc/${pid}/status`;
  const status = existsSync(file) ? readFileSync(file, 'utf8') : '';
  return Number(new RegExp(`^${field}:\\s+(\\d+)`, 'm').exec(status)?.[1]) / 1024;
}

async function start(): Promise<Start> {
  const nodeFlags = process.env.BENCH_NODE_FLAGS?.split(' ') ?? [];
  const serve = ['serve', '--config', config, '--data', data, '--port', '0', '--json'];
  const began = performance.now();
  const child = spawn(process.execPath, [...nodeFlags, 'dist/cli.js', ...serve], {
    env: { ...process.env, TIDEGATE_ADMIN_TOKEN: TOKEN },
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const ended = once(child, 'exit');

  try {
    const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
    const { value: line = '{}' } = await lines.next();
    const { http } = JSON.parse(line);
    if (!http) {
      throw new Error('the server did not start');
    }

    const reply = await fetch(`${http}/ingest`, {
      method: 'POST',
      headers: { authorization: `Bearer ${sender.key}`, 'content-type': 'application/json' },
      body: '{"celsius": 21.5}',
    });
    if (reply.status !== 201) {
      throw new Error(`the server answered ${reply.status}: ${await reply.text()}`);
    }
    return {
      seconds: (performance.now() - began) / 1000,
      processorSeconds: cpuTime(child.pid) / 1e6,
      peakMegabytes: megabytesOf(child.pid, 'VmHWM'),
      // Without the pages of the store's files, which the system takes back when it needs them.
      heldMegabytes: megabytesOf(child.pid, 'RssAnon'),
    };
  } finally {
    child.kill();
    await ended;
  }
}

function report(label: string, starts: Start[]): void {
  const median = (field: keyof Start, digits: number): string | undefined => {
    const sorted = starts.map((one) => one[field]).sort((a, b) => a - b);
    return sorted[Math.floor(sorted.length / 2)]?.toFixed(digits);
  };
  const time = `${median('seconds', 2)} s (processor ${median('processorSeconds', 2)} s)`;
  const memory = `peak ${median('peakMegabytes', 0)} MB, ${median('heldMegabytes', 0)} MB its own`;
  console.log(`${label.padEnd(34)} ${time}, ${memory}`);
}

const EDITS: Record<string, (layout: string) => void> = {
  'nothing changed': () => {},
  'a rule edited': () => {
    const js = `function (event) { return {}; /* ${Date.now()} */ }`;
    write('actions/edited.json', jsonOf({ source: '/bench/probes', js }));
  },
  'a device edited': (layout) => {
    (fleet[0] as Device).tags.site = `moved-${Date.now()}`;
    writeFleet(layout, 1);
  },
};

console.log(`${machine()}; ${count} devices; medians of ${rounds}`);
try {
  const { 'devices/all.json': _, ...rules } = folderFor(0, ACTIONS);
  for (const [name, content] of Object.entries(rules)) {
    write(name, jsonOf(content));
  }

  for (const layout of layouts) {
    rmSync(join(config, 'devices'), { recursive: true, force: true });
    writeFleet(layout);
    const label = existsSync(data) ? 'every file new' : 'the first apply';
    report(`${layout}: ${label}`, [await start()]);

    for (const [name, edit] of Object.entries(EDITS)) {
      const starts: Start[] = [];
      for (let round = 0; round < rounds; round++) {
        edit(layout);
        starts.push(await start());
      }
      report(`${layout}: ${name}`, starts);
    }
  }
} finally {
  if (!flags.keep) {
    rmSync(root, { recursive: true });
  }
}
