import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { checkFolder } from '../../shared/folder/check.js';
import { tidegate } from '../support/command.js';
import { folderWith, ROOT } from '../support/files.js';

test('the built command words mistakes as the sources do', async () => {
  const subscriptions = Array(17).fill({ imsi: '440100000000001', subscription: 'plan' });
  const folder = folderWith({
    'devices/a.json': { subscriptions, tags: { '': 'x' }, status: 'asleep', imsi: [], nmae: 1 },
  });
  const { problems } = JSON.parse((await tidegate(['check', folder, '--json'])).stdout);

  expect(problems).toEqual(checkFolder(folder).problems);
  expect(JSON.stringify(problems)).toContain('Too big: expected array to have <=16 items');
});

test("every function holds zod's English, and no other language", () => {
  const functions = join(ROOT, 'dist/lambdas');
  for (const name of readdirSync(functions)) {
    const code = readdirSync(join(functions, name))
      .filter((file) => file.endsWith('.mjs'))
      .map((file) => readFileSync(join(functions, name, file), 'utf8'))
      .join();
    expect(code.includes('Too big: expected'), name).toBe(true);
    expect(code.includes('Trop grand'), name).toBe(false);
  }
});
