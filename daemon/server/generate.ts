/** A build step: compiles the protocol's schema, which would otherwise delay every start of pulsed. */
import { createHash } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';

const schema = readFileSync(new URL('../../../daemon/client/protocol.schema.json', import.meta.url), 'utf8');
const output = new URL('validator.cjs', import.meta.url);
const stamp = `// ${createHash('sha256').update(schema).digest('hex')}\n`;

if (!existsSync(output) || !readFileSync(output, 'utf8').startsWith(stamp)) {
  const { Ajv } = await import('ajv');
  const standalone = await import('ajv/dist/standalone/index.js');
  const ajv = new Ajv({ code: { source: true } });
  writeFileSync(output, stamp + standalone.default.default(ajv, ajv.compile(JSON.parse(schema) as object)));
}
