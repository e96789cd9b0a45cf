/** The list of people, one person, the access review, and the staff list. */
import { Type } from '@sinclair/typebox';
import { accessWithin, keyId, type PolicyDocument } from '../../../policy-schema/index.js';
import { accessOf, DeskError, latestPolicy, unrevokedKeysOf } from '../../desk/index.js';
import { addStaff, type Person, readSpreadsheet, removeStaff } from '../../desk/people/index.js';
import { contentOf, download, Field, query } from '../endpoint.js';
import { inWorker } from '../in-worker.js';
import { pageOf } from '../paging.js';
import { shownRecord } from '../record-words.js';
import { fileFor } from '../reviews.js';

const hasAccess = ({ standing, policy }: Person): boolean =>
  policy !== undefined && ['valid', 'expiring'].includes(standing);

const GROUPS = {
  all: () => true,
  expiring: ({ standing }: Person) => standing === 'expiring',
  lapsed: ({ standing }: Person) => standing === 'expired' || standing === 'stopped',
  waiting: ({ standing }: Person) => standing === 'no-token' || standing === 'no-policy',
  officers: ({ officerUntil }: Person) => officerUntil !== undefined,
};
type Group = keyof typeof GROUPS;
const GROUP_NAMES = Object.keys(GROUPS) as Group[];

export const people = query(
  { search: Field.text, group: Type.Union(GROUP_NAMES.map((name) => Type.Literal(name))), offset: Field.place },
  (context, { search, group, offset }) => {
    const roster = context.roster();
    const found = roster.list(search);
    const page = pageOf(found.filter(GROUPS[group]), offset);
    const counts = Object.fromEntries(GROUP_NAMES.map((name) => [name, found.filter(GROUPS[name]).length])) as Record<
      Group,
      number
    >;
    return {
      ...page,
      rows: page.rows.map((row) => roster.verified(row.user) ?? row),
      counts,
      unverified: roster.unverified,
    };
  },
);

export const person = query({ user: Field.user }, ({ desk, roster }, { user }) =>
  desk.records.inBatch(() => {
    const found = roster().verified(user);
    const latest = latestPolicy(desk, user);
    const history = desk.records.concerning(user).reverse().slice(0, 100);
    return {
      ...(found ?? { user, standing: 'no-token' as const }),
      isListed: found !== undefined,
      access: accessOf(desk, latest),
      keyIds: unrevokedKeysOf(desk, user).map(keyId),
      file: latest && fileFor(user, 'signed', latest.bytes),
      history: history.map((record) => shownRecord(desk, record)),
    };
  }),
);

/** Everyone whose policy is in force, against the site's resources and zones. */
export const accessGrid = query(
  { search: Field.text, target: Field.text, offset: Field.place },
  (context, { search, target, offset }) => {
    const [roster, { site }] = [context.roster(), context.desk.trust];
    const targets = [...new Set([site.zones, site.resources ?? {}].flatMap((names) => Object.keys(names).sort()))];
    const analysed = new Map<PolicyDocument | undefined, string[][]>([[undefined, []]]);
    function cellsOf({ user }: Person): string[][] {
      const document = roster.documentOf(user);
      if (document && !analysed.has(document))
        analysed.set(
          document,
          targets.map((name) => cellOf(document, name)),
        );
      return analysed.get(document) ?? [];
    }
    function cellOf(document: PolicyDocument, name: string): string[] {
      try {
        return accessWithin(document, [name], site);
      } catch {
        // A policy that the site file no longer fits is refused when it is verified.
        return [];
      }
    }
    const reaches = (holder: Person): boolean =>
      target === '' || Boolean(cellsOf(holder)[targets.indexOf(target)]?.length);
    const holders = roster.list(search).filter((each) => hasAccess(each) && reaches(each));
    const page = pageOf(
      holders.sort((a, b) => (a.user < b.user ? -1 : 1)),
      offset,
    );
    const rows = page.rows
      .map((row) => roster.verified(row.user) ?? row)
      .map((row) => ({ ...row, cells: hasAccess(row) ? cellsOf(row) : [] }));
    return { ...page, rows, targets, dualControl: site['dual-control'] ?? [], unverified: roster.unverified };
  },
);

export const accessCsv = query({}, async ({ desk }) => {
  const lines = await inWorker('review', desk);
  // The mark tells Excel that the file is in UTF-8.
  return download('access-review.csv', `\ufeff${lines.join('\r\n')}\r\n`);
});

const COLUMNS = Type.Object({
  user: Type.Optional(Field.place),
  name: Type.Array(Field.place, { maxItems: 4 }),
  role: Type.Optional(Field.place),
});

export const previewStaff = query(
  { file: Field.file, columns: Type.Optional(COLUMNS) },
  ({ desk }, { file, columns }) => {
    const { people: all, problems, ...table } = readSpreadsheet(contentOf(file), desk.trust.site, columns);
    return {
      ...table,
      total: all.length,
      sample: all.slice(0, 8),
      leftOut: problems.length,
      problems: problems.slice(0, 50),
    };
  },
);

export const importStaff = query({ file: Field.file, columns: COLUMNS }, ({ desk, changed }, { file, columns }) => {
  const result = addStaff(desk, readSpreadsheet(contentOf(file), desk.trust.site, columns).people);
  changed();
  return result;
});

export const forgetStaff = query({ user: Field.user }, ({ desk, changed }, { user }) => {
  if (desk.records.find(undefined, user).length > 0)
    throw new DeskError('not-permitted', `${user} is in the record, which is never changed`);
  removeStaff(desk, user);
  changed();
});
