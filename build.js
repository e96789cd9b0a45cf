// Turns every TypeScript file into its twin under dist/. Checking types is tsc's job.
import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';

const folders = ['policy-schema', 'kernel', 'daemon', 'token', 'firmware-sim', 'test', 'debian'];
const filesIn = (folder) => readdirSync(folder, { recursive: true }).map((file) => join(folder, file));

const entryPoints = folders.flatMap(filesIn).filter((file) => file.endsWith('.ts') && !file.endsWith('.d.ts'));
await build({ entryPoints, outdir: 'dist', outbase: '.', format: 'esm', platform: 'node', target: 'node20' });

for (const file of filesIn('dist')) {
  const stem = /^dist.(.*)\.(js|d\.ts)$/.exec(file)?.[1];
  if (stem && !existsSync(`${stem}.ts`)) rmSync(file);
}

// Compiling the JSON Schemas here spares every command from doing it at start.
for (const step of ['./dist/policy-schema/schema/generate.js', './dist/daemon/server/generate.js']) {
  if (existsSync(step)) await import(step);
}

// The five commands, for a developer's PATH.
mkdirSync('build/bin', { recursive: true });
for (const [name, path] of Object.entries(JSON.parse(readFileSync('package.json', 'utf8')).bin)) {
  writeFileSync(`build/bin/${name}`, `#!/bin/sh\nexec node "$(dirname "$0")/../../${path}" "$@"\n`, { mode: 0o755 });
}

// npm runs this with --release before it packs the tree, and also after a developer's install, which needs none of it.
if (process.argv.includes('--release') && !['ci', 'install'].includes(process.env.npm_command)) {
  const succeeds = (program, ...args) => spawnSync(program, args, { stdio: ['ignore', 2, 2] }).status === 0;
  const declarations = [
    'node_modules/typescript/bin/tsc',
    '--noCheck',
    '--incremental',
    'false',
    '--tsBuildInfoFile',
    'null',
  ];
  if (!succeeds(process.execPath, ...declarations) || !succeeds(process.execPath, 'dist/debian/manuals.js'))
    process.exit(1);
  if (!['kernel', 'token/pam'].every((part) => succeeds('make', '-s', '-C', part))) {
    console.error('The native parts were not built. pulse-policy needs none, and pulsectl setup will try again.');
  }
}
