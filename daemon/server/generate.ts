/**
 * A build step. It writes validator.cjs: the compiled schema of requests, and how each method is dispatched. pulsed
 * loads that file instead of TypeBox and Ajv. With --schema, it prints the schema instead.
 */
import { createHash } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { DEFINITIONS } from '../client/methods.js';
import { REQUEST_SCHEMA } from '../client/schema.js';

const schema = JSON.stringify(REQUEST_SCHEMA);
const dispatch = Object.entries(DEFINITIONS)
  .filter(([method]) => method !== 'hello')
  .map(([method, { callers, whileUnloaded, order }]) => [method, { callers, whileUnloaded, order }]);
const methods = `\nmodule.exports.methods = ${JSON.stringify(Object.fromEntries(dispatch))};\n`;
const output = new URL('validator.cjs', import.meta.url);
const stamp = `// ${createHash('sha256').update(schema).update(methods).digest('hex')}\n`;

if (process.argv.includes('--schema')) {
  console.log(schema);
} else if (!existsSync(output) || !readFileSync(output, 'utf8').startsWith(stamp)) {
  const { Ajv } = await import('ajv');
  const standalone = await import('ajv/dist/standalone/index.js');
  const ajv = new Ajv({ code: { source: true } });
  writeFileSync(output, stamp + standalone.default.default(ajv, ajv.compile(JSON.parse(schema) as object)) + methods);
}
