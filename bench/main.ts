import { execFileSync } from 'node:child_process';
import { parseArgs } from 'node:util';
import { ingestBundle } from './bundle.js';
import { endure } from './endurance.js';
import { latenciesAtHalf } from './latency.js';
import { neighbours } from './neighbours.js';
import { machine } from './server.js';
import { CONTENDERS, type Run, throughputOf } from './throughput.js';

/**
 * Runs every measure, or those that the arguments name. `BENCH_ROUNDS` is how many runs a figure is
 * the median of. `--scale` shrinks the two measures of neighbours.
 */

type Name = keyof typeof CONTENDERS;
const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 3);
const MEASURES = [
  ...Object.keys(CONTENDERS),
  'latency',
  'endurance',
  'bundle',
  'neighbours',
  'neighbours-aws',
];
const LABELS: Record<Name, [label: string, against?: Name]> = {
  tidegate: ['Tidegate, end to end', 'node-red'],
  'node-red': ['Node-RED, end to end'],
  ingest: ['Tidegate, ingest alone', 'floor'],
  floor: ['The floor'],
  mqtt: ['Over MQTT', 'tidegate'],
  tcp: ['Over TCP', 'tidegate'],
  devices: ['Ten times the devices', 'tidegate'],
  actions: ['Ten times the actions', 'tidegate'],
  batches: ['Readings in batches of 100', 'tidegate'],
  alarms: ['With readings, and an alarm on every device', 'tidegate'],
  full: ['With streams that are full and expiring', 'tidegate'],
  connector: ['Every event to an HTTP connector', 'node-red-request'],
  'node-red-request': ["Every event to Node-RED's HTTP request node"],
};

const { positionals, values: flags } = parseArgs({
  allowPositionals: true,
  options: { scale: { type: 'string', default: '1' } },
});
const scale = Number(flags.scale);
if (!(scale > 0 && scale <= 1)) {
  throw new Error('--scale is a number above 0, and at most 1');
}
const asked = positionals.length > 0 ? positionals : MEASURES;
if (!asked.every((name) => MEASURES.includes(name))) {
  throw new Error(`the measures are ${MEASURES.join(', ')}`);
}
const at = (values: number[], share: number): number =>
  [...values].sort((a, b) => a - b)[Math.floor(values.length * share)] as number;
const whole = (values: number[]): string => values.map(Math.round).join(' ');

console.log(machine());
const names = asked.filter((name): name is Name => name in CONTENDERS);
const runs = new Map(names.map((name) => [name, [] as Run[]]));
const ratesOf = (name: Name): number[] | undefined => runs.get(name)?.map(({ rate }) => rate);
// In turn, so that a slow minute of the machine falls on all alike.
for (let round = 0; round < ROUNDS; round++) {
  for (const [name, own] of runs) {
    own.push(await throughputOf(CONTENDERS[name]));
  }
}
for (const [name, own] of runs) {
  const [label, against] = LABELS[name];
  const rates = own.map(({ rate }) => rate);
  const other = against && ratesOf(against);
  const ratio = other ? `, ${(at(rates, 0.5) / at(other, 0.5)).toFixed(2)} × ${against}` : '';
  const cpu = own.map(({ cpuMicroseconds }) => cpuMicroseconds);
  console.log(
    `${label}: ${Math.round(at(rates, 0.5))} events/s${ratio}, ${Math.round(at(cpu, 0.5))} µs of CPU each (runs: ${whole(rates)})`,
  );
}

if (asked.includes('latency')) {
  const rounds: { rate: number; times: number[] }[] = [];
  for (let round = 0; round < ROUNDS; round++) {
    rounds.push(await latenciesAtHalf());
  }
  const figure = (share: number): string => {
    const figures = rounds.map(({ times }) => at(times, share));
    return `${at(figures, 0.5).toFixed(1)} ms (runs: ${whole(figures)})`;
  };
  const rates = whole(rounds.map(({ rate }) => rate));
  console.log(`Message to output at ${rates} events/s: p50 ${figure(0.5)}, p99 ${figure(0.99)}`);
}

if (asked.includes('endurance')) {
  const laps = await endure();
  const lapRates = laps.map(({ rate }) => rate);
  console.log(
    `A million events, by hundred thousands: ${whole(lapRates)} events/s; the last is ${((lapRates.at(-1) ?? 0) / (lapRates[0] ?? 0)).toFixed(2)} × the first`,
  );
  console.log(
    `Peak memory apart from the mapped store: ${whole(laps.map(({ megabytes }) => megabytes))} MB`,
  );
}

if (asked.includes('bundle')) {
  const { bytes, quickJs, loadsMs } = ingestBundle();
  console.log(
    `Ingest bundle: ${Math.round(bytes / 1024)} KB, ${quickJs ? 'with' : 'no'} QuickJS, loads in ${Math.round(at(loadsMs, 0.5))} ms`,
  );
}

if (asked.includes('neighbours')) {
  await neighbours(scale);
}

if (asked.includes('neighbours-aws')) {
  execFileSync('npx', ['vitest', 'run', '--config', 'bench/rig/vitest.config.ts'], {
    env: { ...process.env, BENCH_SCALE: String(scale) },
    stdio: 'inherit',
  });
}
