import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { folderWith, ROOT } from './files.js';
import { startLocal, TestHost } from './hosts.js';

/** A temporary copy of a folder in test/fixtures/. */
export function copyOfFixture(path: string) {
  const folder = folderWith();
  cpSync(join(ROOT, 'test/fixtures', path), folder, { recursive: true });
  return folder;
}

/** A server for one test, whose clock starts at `time`. */
export async function openAt(time: number, data: string, config?: string) {
  const machine = await startLocal(config, data, time);
  onTestFinished(machine.close);
  return new TestHost(machine);
}
