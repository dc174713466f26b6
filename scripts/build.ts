import {
  copyFileSync,
  cpSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { createRequire } from 'node:module';
import { basename, relative } from 'node:path';
import { type BuildOptions, build, type Metafile, type Plugin, transform } from 'esbuild';
import { jsonSchemas } from '../shared/folder/json-schemas.js';
import { buildConsole } from './build-console.js';
import { buildEdge } from './build-edge.js';
import { appendNotices, writeNotices } from './build-notices.js';
import { leanZod } from './lean-zod.js';

/** Builds `dist/`. With `--local` it leaves out what only AWS needs. */

const WORKER = 'dist/sandbox-worker.mjs';
const RUNS_SCRIPTS = ['api', 'cloud-action', 'event-handler'];

const common: BuildOptions = {
  bundle: true,
  platform: 'node',
  format: 'esm',
  target: 'node20',
  logLevel: 'warning',
};

const standalone: BuildOptions = {
  ...common,
  minify: true,
  keepNames: true,
  mainFields: ['module', 'main'],
  plugins: [leanZod],
  // CommonJS packages in an ES module bundle still need `require` for Node's own modules.
  banner: {
    js: "import { createRequire as __createRequire } from 'node:module'; const require = __createRequire(import.meta.url);",
  },
};

/** `import source from 'text:package/file.js'` gives code for the sandbox's guest. */
const guestText: Plugin = {
  name: 'guest-text',
  setup(bundler) {
    bundler.onResolve({ filter: /^text:/ }, ({ path }) => ({
      // The licence notices find the package by this path.
      path: relative('.', createRequire(import.meta.url).resolve(path.slice('text:'.length))),
      namespace: 'text',
    }));
    bundler.onLoad({ filter: /./, namespace: 'text' }, async ({ path }) => {
      const source = readFileSync(path, 'utf8');
      return {
        contents: (await transform(source, { minify: true, legalComments: 'inline' })).code,
        loader: 'text',
      };
    });
  },
};

/** Builds, and returns the record of what went in. */
async function bundle(options: BuildOptions): Promise<Metafile> {
  const { metafile } = await build({ ...options, metafile: true });
  return metafile;
}

/** esbuild writes a chunk for each `import()`, even for one in code that it has dropped. */
function dropUnreachedChunks({ outputs }: Metafile, entry: string): void {
  const code = Object.keys(outputs).map((file) => readFileSync(file, 'utf8'));
  for (const file of Object.keys(outputs)) {
    if (file !== entry && !code.some((text) => text.includes(basename(file)))) {
      rmSync(file);
      delete outputs[file];
    }
  }
}

const local = process.argv.includes('--local');
if (!local) {
  rmSync('dist', { recursive: true, force: true });
}

const [library, worker] = await Promise.all([
  bundle({
    ...common,
    entryPoints: { cli: 'cli/main.ts', index: 'local/index.ts', cdk: 'infra/index.ts' },
    outdir: 'dist',
    packages: 'external',
    plugins: [leanZod],
    splitting: true,
    chunkNames: 'chunks/[name]-[hash]',
  }),
  bundle({
    ...standalone,
    keepNames: false,
    entryPoints: ['shared/sandbox/worker.ts'],
    outfile: WORKER,
    loader: { '.wasm': 'binary' },
    plugins: [guestText],
  }),
]);

const consolePage = await buildConsole();
writeNotices('dist', [library, worker, consolePage]);

mkdirSync('dist/schemas', { recursive: true });
for (const [name, schema] of Object.entries(jsonSchemas())) {
  writeFileSync(`dist/schemas/${name}`, `${JSON.stringify(schema, null, 2)}\n`);
}

if (!local) {
  await buildEdge(worker);
  const functions = readdirSync('lambdas', { withFileTypes: true }).filter((entry) =>
    entry.isDirectory(),
  );
  const listener = await bundle({
    ...standalone,
    entryPoints: ['lambdas/beam-tcp-bridge/listener.ts'],
    outfile: 'dist/listener.mjs',
  });
  appendNotices('dist/listener.mjs', listener);

  await Promise.all(
    functions.map(async ({ name }) => {
      const outdir = `dist/lambdas/${name}`;
      const entryPoints = [`lambdas/${name}/index.ts`];
      // Splitting keeps what is imported on demand out of a cold start.
      const handler = await bundle({
        ...standalone,
        entryPoints,
        outdir,
        splitting: true,
        outExtension: { '.js': '.mjs' },
      });

      dropUnreachedChunks(handler, `${outdir}/index.mjs`);

      const contents = [handler];
      if (name === 'api') {
        cpSync('dist/console', `${outdir}/console`, { recursive: true });
        contents.push(consolePage);
      }
      if (RUNS_SCRIPTS.includes(name)) {
        copyFileSync(WORKER, `${outdir}/sandbox-worker.mjs`);
        contents.push(worker);
      }
      writeNotices(outdir, contents);
    }),
  );
}
