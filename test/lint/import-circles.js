// Makes ESLint refuse import circles, counting type imports, re-exports and import() too.
//
// The circles are found while the configuration loads, and are handed to the rule as each file's options. ESLint's
// cache is keyed by a file's text and its options, so every file in a circle is linted again when a change to any one
// of them closes or breaks it. A rule that read the other files itself would leave stale results in the cache.
import { readdirSync, readFileSync } from 'node:fs';
import { join, posix } from 'node:path';
import ts from 'typescript';

/** TypeScript's quick scanner finds every kind of import but `export * as NAME from`, so the name is taken out first. */
function specifiersIn(text) {
  const { importedFiles } = ts.preProcessFile(text.replace(/^(export (?:type )?\*) as \w+/gm, '$1'));
  return importedFiles.map(({ fileName }) => fileName);
}

/** For each TypeScript file, its relative imports as pairs of the specifier and the file that it names. */
function importGraph(root, folders) {
  const files = folders
    .flatMap((folder) => readdirSync(join(root, folder), { recursive: true }).map((file) => join(folder, file)))
    .filter((file) => file.endsWith('.ts'))
    .map((file) => file.replaceAll('\\', '/'));
  const importsOf = (file) =>
    specifiersIn(readFileSync(join(root, file), 'utf8'))
      .filter((specifier) => specifier.startsWith('.'))
      .map((specifier) => [specifier, posix.join(posix.dirname(file), specifier).replace(/\.js$/, '.ts')]);
  return new Map(files.map((file) => [file, importsOf(file)]));
}

/** The shortest chain of imports from one file to another, both included, if there is one. */
function shortestChain(graph, from, to) {
  const chains = new Map([[from, [from]]]);
  // A Map's iterator visits the entries that are added on the way, which makes this a breadth-first search.
  for (const [file, chain] of chains) {
    if (file === to) return chain;
    for (const [, next] of graph.get(file) ?? []) if (!chains.has(next)) chains.set(next, [...chain, next]);
  }
  return undefined;
}

const rule = {
  meta: {
    type: 'problem',
    messages: { circle: 'This import is part of a circle: {{circle}}.' },
    // The circle that each offending specifier leads into.
    schema: [{ type: 'object', additionalProperties: { type: 'string' } }],
  },
  create: (context) => ({
    'Literal.source'(node) {
      const circle = context.options[0][node.value];
      if (circle) context.report({ node, messageId: 'circle', data: { circle } });
    },
  }),
};

const plugins = { local: { rules: { 'no-import-circles': rule } } };

/** One configuration object for each file in `folders` that is part of a circle. */
export function noImportCircles(root, folders) {
  const graph = importGraph(root, folders);
  return [...graph].flatMap(([file, imports]) => {
    const circles = imports.flatMap(([specifier, target]) => {
      const wayBack = shortestChain(graph, target, file);
      return wayBack ? [[specifier, [file, ...wayBack].join(' -> ')]] : [];
    });
    if (circles.length === 0) return [];
    return [{ files: [file], plugins, rules: { 'local/no-import-circles': ['error', Object.fromEntries(circles)] } }];
  });
}
