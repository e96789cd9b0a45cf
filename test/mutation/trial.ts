// trial.js MODULE TEST…: runs the tests until one fails, with standard input as the module's text.
import { readFileSync } from 'node:fs';
import { register } from 'node:module';
import { pathToFileURL } from 'node:url';

const [url, ...tests] = process.argv.slice(2).map((path) => pathToFileURL(path).href);
register('./hooks.js', import.meta.url, { data: { url, source: readFileSync(0, 'utf8') } });
Object.assign(process.env, { TAP_BAIL: '1', TAP_TIMEOUT: '0', TAP_DIAG: '0' });
for (const test of tests) await import(test);
