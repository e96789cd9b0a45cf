/** A build step: compiles the schemas to plain JavaScript, so that no command pays for that when it starts. */
import { createHash } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { SCHEMAS } from './definitions.js';

for (const [file, allErrors] of [
  ['first-error.cjs', false],
  ['all-errors.cjs', true],
] as const) {
  // `verbose` gives each error its value and its schema, from which the reader words a message of its own.
  const options = {
    schemas: SCHEMAS,
    allErrors,
    code: { source: true },
    verbose: true,
    allowUnionTypes: true,
    messages: false,
  };
  const output = new URL(file, import.meta.url);
  const stamp = `// ${createHash('sha256').update(JSON.stringify(options)).digest('hex')}\n`;
  if (existsSync(output) && readFileSync(output, 'utf8').startsWith(stamp)) continue;
  const { Ajv } = await import('ajv');
  const standalone = await import('ajv/dist/standalone/index.js');
  writeFileSync(output, stamp + standalone.default.default(new Ajv(options), { policy: 'policy', site: 'site' }));
}
