import { execFileSync } from 'node:child_process';
import { copyFileSync, existsSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { type BenchServer, start } from './server.js';

const FOLDER = 'bench/node-red';
const MODULES = `${FOLDER}/node_modules`;
/** SQLite's binding is compiled for one major version of Node, so one is kept for each. */
const BINDING = `${MODULES}/sqlite-${process.versions.modules}.node`;

function install(): void {
  const prefix = dirname(dirname(process.execPath));
  const hasHeaders = existsSync(join(prefix, 'include/node/node.h'));
  const env = {
    ...process.env,
    PATH: dirname(process.execPath) + delimiter + process.env.PATH,
    npm_config_nodedir: hasHeaders ? prefix : undefined,
  };
  const command = existsSync(`${MODULES}/better-sqlite3`)
    ? ['rebuild', 'better-sqlite3']
    : ['install', '--no-package-lock', '--no-audit', '--no-fund'];

  execFileSync('npm', command, { cwd: FOLDER, env, stdio: ['ignore', 2, 2] });
  copyFileSync(`${MODULES}/better-sqlite3/build/Release/better_sqlite3.node`, BINDING);
}

/** With `destination`, it posts each reading there in place of converting it. */
export function startNodeRed(destination: string = ''): Promise<BenchServer> {
  if (!existsSync(BINDING)) {
    install();
  }
  return start((folder) => [`${FOLDER}/server.cjs`, folder, BINDING, destination]);
}
