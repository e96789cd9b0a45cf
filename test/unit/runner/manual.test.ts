import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import t from 'tap';
import { checkout } from '../../machine/host.js';
import { examplesIn } from '../../support/docs.js';

const read = (path: string) => readFileSync(join(checkout, path), 'utf8');
const filesIn = (folder: string, ending: string) =>
  readdirSync(join(checkout, folder), { recursive: true, encoding: 'utf8' })
    .filter((name) => name.endsWith(ending))
    .map((name) => join(folder, name));

t.test('the manual hangs together', async (t) => {
  const tests = filesIn('test', '.test.ts').map(read).join('\n');
  for (const page of ['README.md', ...filesIn('docs', '.md')]) {
    if (examplesIn(read(page)).length > 0) t.ok(tests.includes(`'${page}'`), `a test runs the commands in ${page}`);
    const links = [...read(page).matchAll(/\]\((?!\w+:)([^)#]+)/g)].map(([, target]) => target);
    t.strictSame(
      links.filter((link) => !existsSync(join(checkout, dirname(page), link))),
      [],
      `${page} has no dead link`,
    );
  }
});
