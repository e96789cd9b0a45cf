import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import t from 'tap';
import {
  CHECK,
  CHILDREN,
  ENUMS,
  FACT,
  TABLE_ID,
  LABEL,
  LIMITS,
  RECORD,
  RESTRICTS,
  STRUCTS,
  TABLE,
} from '../../../kernel/layout.js';

const header = fileURLToPath(new URL('../../../../kernel/bpf/abi.h', import.meta.url));
const snake = (name) => name.replace(/[A-Z]/g, '_$&').replaceAll('-', '_').toLowerCase();

function compile(equalities) {
  const input = equalities.map(([c, value]) => `_Static_assert(${c} == ${value}u, "${c}");`).join('\n');
  const flags = ['-fsyntax-only', '-Wpadded', '-Werror', '-include', 'stddef.h', '-include', header, '-x', 'c', '-'];
  return spawnSync('cc', flags, { input, encoding: 'utf8' });
}

t.test('layout.ts says what abi.h says, and no struct has padding', async (t) => {
  const { status, stderr } = compile([
    ...Object.entries(LIMITS),
    ...Object.entries({ CHECK, CHILDREN, FACT, TABLE_ID, LABEL, RECORD, RESTRICTS, TABLE }).flatMap(
      ([prefix, values]) => Object.entries(values).map(([name, value]) => [`${prefix}_${name}`, value]),
    ),
    ...Object.entries(ENUMS).flatMap(([prefix, names]) =>
      names.map((name, value) => [`${prefix}_${snake(name).toUpperCase()}`, value]),
    ),
    ...Object.entries(STRUCTS).flatMap(([struct, { size, ...fields }]) => [
      [`sizeof(struct ${snake(struct)})`, size],
      ...Object.entries(fields).map(([field, offset]) => [
        `offsetof(struct ${snake(struct)}, ${snake(field)})`,
        offset,
      ]),
    ]),
  ]);
  t.same({ status, stderr }, { status: 0, stderr: '' });
  t.match(compile([['sizeof(struct entry)', 65]]).stderr, /static assertion failed/, 'a wrong number would show');
});
