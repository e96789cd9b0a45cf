/** A build step: compiles the schemas to plain JavaScript, so that no command pays for that when it starts. */
import { createHash } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { SCHEMAS } from './definitions.js';

// `verbose` gives each error its value and its schema, from which the reader words a message of its own.
const options = { code: { source: true }, verbose: true, allowUnionTypes: true, messages: false, allErrors: true };
const output = new URL('validators.cjs', import.meta.url);
const stamp = `// ${createHash('sha256')
  .update(JSON.stringify([SCHEMAS, options]))
  .digest('hex')}\n`;

if (!existsSync(output) || !readFileSync(output, 'utf8').startsWith(stamp)) {
  const { Ajv } = await import('ajv');
  const standalone = await import('ajv/dist/standalone/index.js');
  const ajv = new Ajv({ ...options, schemas: SCHEMAS });
  writeFileSync(output, stamp + standalone.default.default(ajv, { policy: 'policy', site: 'site' }));
}
