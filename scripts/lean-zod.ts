import { readFile } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import type { Plugin } from 'esbuild';

/**
 * Bundles only the parts of zod that are used. The `z` that zod exports is one object, which holds
 * every function and every language. esbuild can drop what is unused only from a namespace that is
 * imported as one. English stays, because zod's schemas import it themselves.
 */
export const leanZod: Plugin = {
  name: 'lean-zod',
  setup(bundler) {
    // Also where packages stay outside the bundle: zod's hundred files are slow to load one by one.
    bundler.onResolve({ filter: /^zod$/ }, () => ({
      path: fileURLToPath(import.meta.resolve('zod')),
      sideEffects: false,
    }));

    bundler.onLoad({ filter: /\.ts$/, namespace: 'file' }, async ({ path }) => {
      const source = await readFile(path, 'utf8');
      const contents = source.replace(/^import \{ z \} from 'zod';$/m, "import * as z from 'zod';");
      return { contents, loader: 'ts' };
    });
  },
};
