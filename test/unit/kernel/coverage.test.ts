// The classing of Linux's hooks agrees with pulsek's source and with the manual.
import { readdirSync, readFileSync } from 'node:fs';
import t from 'tap';
import { JUDGED, NOT_JUDGED } from '../../support/coverage.js';

const sorted = (names) => [...new Set(names)].sort();
const page = readFileSync('docs/security.md', 'utf8');
const cells = (line) => line.split('|').slice(1, -1);
const quoted = (text) => [...text.matchAll(/`([^`]+)`/g)].map(([, name]) => name);

function tableUnder(heading) {
  const lines = page.split(`\n## ${heading}\n`)[1].split('\n## ')[0].split('\n');
  return lines
    .filter((line) => line.startsWith('|'))
    .slice(2)
    .map(cells);
}

t.test('pulsek has a program at each hook that is classed as judged, and at no other', async (t) => {
  const source = readdirSync('kernel/bpf').map((file) => readFileSync(`kernel/bpf/${file}`, 'utf8'));
  const sections = source.join('').matchAll(/^(?:SLEEPABLE\(|SEC\("lsm\/|SEC\("(?=cgroup))([\w/]+)/gm);
  t.strictSame(sorted([...sections].map(([, hook]) => hook)), sorted(JUDGED.flatMap((row) => row.judgedAt)));
});

t.test("the manual's table has the same rows and hooks", async (t) => {
  t.strictSame(
    tableUnder('What is covered').map(([way, , hooks]) => [way.trim(), quoted(hooks)]),
    [...JUDGED, ...NOT_JUDGED].map(({ way, judgedAt }) => [way, judgedAt]),
  );
});

t.test('each promise names tests, and they exist', async (t) => {
  const promises = [...page.split('\n## ')[1].matchAll(/^\d\. \*\*/gm)];
  const rows = tableUnder('How we know');
  t.equal(rows.length, promises.length);
  const files = readdirSync('test', { recursive: true });
  for (const [promise, , tests] of rows) {
    const missing = quoted(tests).filter((name) => !files.includes(name) && !files.includes(`${name}.test.ts`));
    t.strictSame([quoted(tests).length > 0, missing], [true, []], promise.trim());
  }
});
