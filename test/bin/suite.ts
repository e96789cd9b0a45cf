// suite.js unit/AREA or lab/SUITE: runs a folder's test files in name order, in this one process.
// A further part, as in lab/login/pam, picks the files whose names start with it.
import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';

const [kind, name, prefix = ''] = process.argv[2].split('/');
// The sources decide, because dist/ may still hold the twin of a file that is gone.
const sources = join(import.meta.dirname, '../../../test', kind, name);
const files = (existsSync(sources) ? readdirSync(sources) : []).filter(
  (file) => file.startsWith(prefix) && file.endsWith('.test.ts'),
);
if (files.length === 0) {
  console.error(`There are no tests in test/${process.argv[2]}.`);
  process.exit(2);
}

// Deadlines belong to the runner. tap's own are too short for an emulated processor.
process.env.TAP_TIMEOUT = '0';
for (const file of files.sort()) await import(`../${kind}/${name}/${file.replace(/ts$/, 'js')}`);
