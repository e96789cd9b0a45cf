import eslint from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';
import { noImportCircles } from './test/lint/import-circles.js';

const common = ['common/index', 'common/arguments'];

/** The only files of other folders that each folder may import. */
const mayImport = {
  common: [],
  'policy-schema': common,
  kernel: [...common, 'policy-schema/index'],
  daemon: [...common, 'kernel/index', 'policy-schema/index'],
  token: [...common, 'daemon/client/index', 'policy-schema/index'],
  'firmware-sim': [],
};

const importDirections = Object.entries(mayImport).map(([folder, entries]) => {
  const others = [...Object.keys(mayImport), 'test'].filter((other) => other !== folder);
  const except = entries.length > 0 ? `(?!(${entries.join('|')})\\.js$)` : '';
  const pattern = {
    regex: `^(\\.\\./)+${except}(${others.join('|')})/`,
    message: `${folder} may import ${entries.join(' and ') || 'nothing'} from the other folders.`,
  };
  return { files: [`${folder}/**/*.{ts,tsx}`], rules: { 'no-restricted-imports': ['error', { patterns: [pattern] }] } };
});

/** The page has no policy logic of its own, and so takes nothing but types from the rest of PULSE. */
const serverCode = {
  regex: '^node:|/(policy-schema|desk|device|common)/|\\.\\./(api|state|paging)\\.js$',
  allowTypeImports: true,
  message: 'The browser may import only types from the server.',
};

export default defineConfig(
  { ignores: ['dist', 'build', '.tap'] },
  eslint.configs.recommended,
  tseslint.configs.strict,
  { languageOptions: { globals: globals.node } },
  {
    files: Object.keys(mayImport).map((folder) => `${folder}/**/*.{ts,tsx}`),
    rules: { '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }] },
  },
  importDirections,
  {
    files: ['token/page/browser/**'],
    languageOptions: { globals: globals.browser },
    rules: {
      '@typescript-eslint/no-restricted-imports': ['error', { patterns: [serverCode] }],
    },
  },
  noImportCircles(import.meta.dirname, [...Object.keys(mayImport), 'test', 'debian']),
);
