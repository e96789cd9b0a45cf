// Turns every TypeScript file into its twin under dist/. Checking types is tsc's job.
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { build } from 'esbuild';

const folders = ['common', 'policy-schema', 'kernel', 'daemon', 'token', 'firmware-sim', 'test', 'debian'];
const filesIn = (folder) => readdirSync(folder, { recursive: true }).map((file) => join(folder, file));

const browser = join('token', 'page', 'browser');
const entryPoints = folders
  .flatMap(filesIn)
  .filter((file) => file.endsWith('.ts') && !file.endsWith('.d.ts') && !file.startsWith(browser));
const common = { outdir: 'dist', outbase: '.', format: 'esm', platform: 'node', target: 'node20' };
const { bin } = JSON.parse(readFileSync('package.json', 'utf8'));
const programs = [
  ...Object.values(bin).map((path) => path.replace(/^dist.(.*)js$/, '$1ts')),
  'token/device/process/main.ts',
  'firmware-sim/cli/plugged.ts',
];
await build({ ...common, entryPoints: entryPoints.filter((file) => !programs.includes(file)) });

// Loading a hundred small modules is most of what a command costs, so each program is joined into a few files that
// sit beside it. A module still finds its data files from where its own twin is.
const joined = new Set();
for (const program of programs) {
  const keepPlace = ({ path }) => {
    const twin = relative(dirname(program), path).replaceAll('\\', '/').replace(/ts$/, 'js');
    const url = `new URL('./${twin}', import.meta.url).href`;
    return { contents: readFileSync(path, 'utf8').replaceAll('import.meta.url', url), loader: 'ts' };
  };
  const { outputFiles } = await build({
    ...common,
    entryPoints: [program],
    outdir: join('dist', dirname(program)),
    outbase: dirname(program),
    bundle: true,
    splitting: true,
    packages: 'external',
    chunkNames: '[name].[hash]',
    plugins: [{ name: 'keep-place', setup: (builder) => builder.onLoad({ filter: /\.ts$/ }, keepPlace) }],
    write: false,
  });
  for (const { path, text } of outputFiles) {
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, text, { mode: text.startsWith('#!') ? 0o755 : 0o644 });
    joined.add(relative('.', path));
  }
}

// The officer's page is four fixed files, with its library inside, so that it needs nothing from another host.
await build({
  entryPoints: ['page.tsx', 'styles/page.css', 'index.html', 'icon.svg'].map((file) => join(browser, file)),
  outdir: 'dist/token/page/static',
  entryNames: '[name]',
  bundle: true,
  format: 'esm',
  loader: { '.html': 'copy', '.svg': 'copy' },
  banner: {
    js: `/*! Includes Preact.\n${readFileSync(new URL('LICENSE', import.meta.resolve('preact/package.json')), 'utf8')}*/`,
  },
});
joined.add(join('dist', 'token', 'page', 'static', 'page.js'));

for (const file of filesIn('dist')) {
  const stem = /^dist.(.*)\.(js|d\.ts)$/.exec(file)?.[1];
  if (stem && !joined.has(file) && !existsSync(`${stem}.ts`) && !existsSync(`${stem}.tsx`)) rmSync(file);
}

// Compiling the JSON Schemas here spares every command from doing it at start.
await import('./dist/policy-schema/schema/generate.js');
await import('./dist/daemon/server/generate.js');

// The five commands, for a developer's PATH.
mkdirSync('build/bin', { recursive: true });
for (const [name, path] of Object.entries(bin)) {
  writeFileSync(`build/bin/${name}`, `#!/bin/sh\nexec node "$(dirname "$0")/../../${path}" "$@"\n`, { mode: 0o755 });
}
