// Turns every TypeScript file into its twin under dist/. Checking types is tsc's job.
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';

const folders = ['policy-schema', 'kernel', 'daemon', 'token', 'firmware-sim', 'test'];

const entryPoints = readdirSync('.')
  .filter((name) => folders.includes(name))
  .flatMap((folder) => readdirSync(folder, { recursive: true }).map((file) => join(folder, file)))
  .filter((file) => file.endsWith('.ts') && !file.endsWith('.d.ts'));

await build({ entryPoints, outdir: 'dist', outbase: '.', format: 'esm', platform: 'node', target: 'node20' });

// Compiling the JSON Schemas here spares every command from doing it at start.
const validators = './dist/policy-schema/schema/generate.js';
if (existsSync(validators)) await import(validators);

// The five commands, for a developer's PATH.
mkdirSync('build/bin', { recursive: true });
for (const [name, path] of Object.entries(JSON.parse(readFileSync('package.json', 'utf8')).bin)) {
  writeFileSync(`build/bin/${name}`, `#!/bin/sh\nexec node "$(dirname "$0")/../../${path}" "$@"\n`, { mode: 0o755 });
}
