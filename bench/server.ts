import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { cpus, tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';

export const TOKEN = 'token-for-the-benchmark';

export interface BenchServer {
  pid: number;
  ports: { http: number; tcp: number; mqtt: number };
  request(path: string, init?: RequestInit): Promise<Response>;
  /** Resolves once all that it has acknowledged, `sent` events so far, has its result. */
  drained(sent?: number): Promise<void>;
  /** How many results it has stored. */
  count(): Promise<number>;
  stop(): Promise<void>;
}

export function machine(): string {
  return `Node.js ${process.versions.node}, ${cpus().length} cores of ${cpus()[0]?.model.trim()}`;
}

/** A program in a process of its own, on a new folder. Its first line says where it listens. */
export async function start(argumentsFor: (folder: string) => string[]): Promise<BenchServer> {
  const folder = mkdtempSync(join(tmpdir(), 'tidegate-bench-'));
  const child = spawn(
    process.execPath,
    [...(process.env.BENCH_NODE_FLAGS?.split(' ') ?? []), ...argumentsFor(folder)],
    {
      env: { ...process.env, TIDEGATE_ADMIN_TOKEN: TOKEN, NODE_RED_DISABLE_TELEMETRY: '1' },
      stdio: ['ignore', 'pipe', 'inherit'],
    },
  );
  const abandon = (): boolean => child.kill();
  process.once('exit', abandon);
  const [line] = await once(createInterface(child.stdout), 'line');
  const { http, tcpPort: tcp, mqttPort: mqtt } = JSON.parse(line);
  const request: BenchServer['request'] = (path, init) =>
    fetch(http + path, { ...init, headers: { 'x-auth-token': TOKEN } });
  return {
    pid: child.pid as number,
    ports: { http: Number(new URL(http).port), tcp, mqtt },
    request,
    drained: async () => {},
    count: async () => Number(await (await request('/count')).text()),
    stop: async () => {
      process.off('exit', abandon);
      child.kill();
      await once(child, 'exit');
      rmSync(folder, { recursive: true });
    },
  };
}

export const startFloor = (): Promise<BenchServer> =>
  start((folder) => ['--import', 'tsx', 'bench/floor.ts', folder]);

export async function metricOf({ request }: BenchServer, name: string): Promise<number> {
  return Number(
    new RegExp(`^tidegate_${name} (\\d+)`, 'm').exec(await (await request('/metrics')).text())?.[1],
  );
}

/**
 * The built command, on a folder that holds these files. Its results are the events in the streams
 * at or under `results`.
 */
export async function startTidegate(
  files: Record<string, unknown>,
  results: string = '',
  flags: string[] = [],
): Promise<BenchServer> {
  const server = await start((folder) => {
    for (const [name, content] of Object.entries(files)) {
      mkdirSync(dirname(join(folder, name)), { recursive: true });
      writeFileSync(join(folder, name), JSON.stringify(content));
    }
    return [
      '--import',
      './bench/time-jump.mjs',
      'dist/cli.js',
      'serve',
      '--config',
      folder,
      '--data',
      join(folder, '.data'),
      '--port',
      '0',
      '--json',
      ...flags,
    ];
  });
  const list = async (route: string): Promise<{ id: string; path: string }[]> =>
    (await (await server.request(`/v5.0/bench/${route}limit=100000`)).json()).body;
  return {
    ...server,
    drained: async () => {
      while ((await metricOf(server, 'backlog_events')) > 0) {
        await sleep(5);
      }
    },
    count: async () => {
      let count = 0;
      for (const { id, path } of await list('stream?only=id,path&')) {
        if (path.startsWith(results)) {
          count += (await list(`event/${id}?only=id&`)).length;
        }
      }
      return count;
    },
  };
}
