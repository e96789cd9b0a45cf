/** Listing, editing and saving roles. The browser holds the text, and the server says what it means. */
import { type TLiteral, type TUnion, Type } from '@sinclair/typebox';
import { UsageError } from '../../../common/index.js';
import { answerForWeek, compileSite, decodeText, PolicyError, readPolicy } from '../../../policy-schema/index.js';
import * as store from '../../desk/roles/index.js';
import { contentOf, Field, query } from '../endpoint.js';

const oneOf = <Word extends string>(...words: Word[]): TUnion<TLiteral<Word>[]> =>
  Type.Union(words.map((word) => Type.Literal(word))) as TUnion<TLiteral<Word>[]>;

const SOME_HOST_IN = { internet: '203.0.113.10', loopback: '127.0.0.1' };

const rule = Field.place;
const EDIT = Type.Union([
  Type.Object({ kind: Type.Literal('describe'), key: oneOf('name', 'description'), value: Field.text }),
  Type.Object({ kind: Type.Literal('set'), rule, key: oneOf('ports', 'program', 'hours'), value: Field.text }),
  Type.Object({ kind: Type.Literal('verdict'), rule, verdict: oneOf('allow', 'ask', 'deny') }),
  Type.Object({
    kind: Type.Literal('include'),
    rule,
    key: oneOf('events', 'to', 'from', 'paths', 'days'),
    item: Field.text,
    included: Type.Boolean(),
  }),
  Type.Object({ kind: Type.Literal('add-rule'), about: oneOf('connect', 'listen', 'read') }),
  Type.Object({ kind: Type.Literal('add-test'), test: Type.Record(Type.String(), Field.text, { maxProperties: 8 }) }),
  Type.Object({ kind: Type.Literal('remove'), list: oneOf('rules', 'tests'), index: Field.place }),
]);

export const roles = query({}, ({ desk }) => store.listRoles(desk));

/** Without a file, it gives the start of a new role. `choices` are what the form offers. */
export const openRole = query({ file: Type.Optional(Field.text) }, ({ desk }, { file }) => {
  const { site } = desk.trust;
  const { yaml, edition } =
    file === undefined ? { yaml: store.NEW_ROLE, edition: undefined } : store.openRole(desk, file);
  const resources = Object.entries(site.resources ?? {}).sort(([a], [b]) => (a < b ? -1 : 1));
  const having = (part: 'addresses' | 'paths'): { name: string; meaning: string }[] =>
    resources.flatMap(([name, parts]) => (parts[part] ? { name, meaning: parts[part].join(', ') } : []));
  const networks = [
    ...Object.entries(site.zones).map(([name, ranges]) => ({ name, meaning: ranges.join(', ') })),
    { name: 'internet', meaning: 'every public address' },
    { name: 'loopback', meaning: 'the workstation itself' },
    ...resources.flatMap(([name, { addresses, queues }]) =>
      (addresses ?? queues) ? { name, meaning: (addresses ?? queues ?? []).join(', ') } : [],
    ),
  ];
  return {
    draft: store.examineRole(yaml, site),
    edition,
    choices: { networks, folders: having('paths') },
    timezone: site.timezone,
  };
});

export const draftRole = query({ yaml: Field.yaml, edit: Type.Optional(EDIT) }, ({ desk }, { yaml, edit }) =>
  store.examineRole(edit ? store.editRole(yaml, edit) : yaml, desk.trust.site),
);

export const saveRole = query(
  { yaml: Field.yaml, over: Type.Optional(Type.Object({ file: Field.text, edition: Field.text })) },
  ({ desk, changed }, { yaml, over }) => {
    const file = store.saveRole(desk, yaml, over);
    changed();
    return { file, edition: store.openRole(desk, file).edition };
  },
);

export const importRole = query({ file: Field.file }, ({ desk, changed }, { file }) => {
  readPolicy(contentOf(file), file.name);
  const saved = store.saveRole(desk, decodeText(contentOf(file)));
  changed();
  return saved;
});

export const deleteRole = query({ file: Field.text }, ({ desk, changed }, { file }) => {
  store.deleteRole(desk, file);
  changed();
});

export const mayThey = query(
  { yaml: Field.yaml, event: oneOf('connect', 'read', 'write', 'exec'), target: Field.text },
  ({ desk }, { yaml, event, target }) => {
    const { site } = desk.trust;
    const { document } = readPolicy(yaml, 'the role');
    // A resource's or a zone's name stands for its first folder or address, and the web's port is the likeliest.
    const typed = target.trim();
    const own = <T>(table: Readonly<Record<string, T>> = {}): T | undefined =>
      Object.hasOwn(table, typed) ? table[typed] : undefined;
    const resource = own(site.resources);
    const host = (resource?.addresses ?? own(site.zones))?.[0]?.replace(/\/\d+$/, '') ?? own(SOME_HOST_IN) ?? typed;
    const endpoint = /^[^:]*:\d+$|\]:\d+$/.test(host)
      ? host
      : /^[^[].*:|^:/.test(host)
        ? `[${host}]:443`
        : `${host}:443`;
    try {
      return answerForWeek(document, compileSite(site), {
        [event]: event === 'connect' ? endpoint : (resource?.paths?.[0] ?? typed),
      });
    } catch (error) {
      const problem = error instanceof PolicyError ? error.problems[0] : undefined;
      throw problem ? new UsageError(problem.message, problem.hint) : error;
    }
  },
);
