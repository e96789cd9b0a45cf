import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { ESLint } from 'eslint';
import t from 'tap';
import tseslint from 'typescript-eslint';
import { checkout } from '../../machine/host.js';

// ESLint loads the rule before anything is built, so it has no twin under dist/.
const { noImportCircles } = await import(pathToFileURL(join(checkout, 'test/lint/import-circles.js')).href);

/** Lints `root`/src with the cache on, as `npm run lint` does. Returns `FILE:LINE MESSAGE` for each problem. */
async function lint(root: string) {
  const eslint = new ESLint({
    cwd: root,
    cache: true,
    overrideConfigFile: true,
    overrideConfig: [
      { files: ['**/*.ts'], languageOptions: { parser: tseslint.parser } },
      ...noImportCircles(root, ['src']),
    ],
  });
  return (await eslint.lintFiles('src'))
    .flatMap(({ filePath, messages }) =>
      messages.map(({ line, message }) => `${filePath.slice(root.length + 1)}:${line} ${message}`),
    )
    .sort();
}

const CIRCLE_OF_TWO = [
  'src/a.ts:1 This import is part of a circle: src/a.ts -> src/b.ts -> src/a.ts.',
  'src/b.ts:1 This import is part of a circle: src/b.ts -> src/a.ts -> src/b.ts.',
];

for (const text of [
  "import { a } from './a.js';",
  "import './a.js';",
  "import type { A } from './a.js';",
  "export { type A } from './a.js';",
  "export * from './a.js';",
  "export type * from './a.js';",
  "export * as a from './a.js';",
  "const load = () => import('./a.js');",
  "type A = import('./a.js').A;",
]) {
  t.test(`a circle is closed by ${text}`, async (t) => {
    t.same(await lint(t.testdir({ src: { 'a.ts': "import './b.js';", 'b.ts': text } })), CIRCLE_OF_TWO);
  });
}

t.test('a shared dependency, a comment, a string and a missing file make no circle', async (t) => {
  const src = {
    'a.ts': "import './b.js';\nimport './c.js';\nimport './missing.js';\nimport 'node:fs';",
    'b.ts': "import './c.js';",
    'c.ts': "// import './a.js';\nconst text = \"import './a.js'\";",
  };
  t.same(await lint(t.testdir({ src })), []);
});

t.test('only the imports that lie on a circle are reported, across folders', async (t) => {
  const src = {
    'entry.ts': "import './a.js';",
    'leaf.ts': '',
    'a.ts': "import './leaf.js';\nimport './inner/b.js';",
    inner: { 'b.ts': "import './c.js';", 'c.ts': "import '../a.js';" },
  };
  t.same(await lint(t.testdir({ src })), [
    'src/a.ts:2 This import is part of a circle: src/a.ts -> src/inner/b.ts -> src/inner/c.ts -> src/a.ts.',
    'src/inner/b.ts:1 This import is part of a circle: src/inner/b.ts -> src/inner/c.ts -> src/a.ts -> src/inner/b.ts.',
    'src/inner/c.ts:1 This import is part of a circle: src/inner/c.ts -> src/a.ts -> src/inner/b.ts -> src/inner/c.ts.',
  ]);
});

t.test('the cache neither hides a new circle nor remembers a broken one', async (t) => {
  const root = t.testdir({ src: { 'a.ts': "import './b.js';", 'b.ts': '' } });
  t.same(await lint(root), []);
  writeFileSync(join(root, 'src/b.ts'), "import './a.js';");
  t.same(await lint(root), CIRCLE_OF_TWO);
  writeFileSync(join(root, 'src/b.ts'), '');
  t.same(await lint(root), []);
});
