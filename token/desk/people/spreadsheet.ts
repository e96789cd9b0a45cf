/** A staff list as a spreadsheet saves it: any usual separator and encoding, with titles, gaps and totals around the table. */
import { CsvError, parse } from 'csv-parse/sync';
import { quoted } from '../../../common/index.js';
import { accountName, decodeText, isUserName, type SiteDocument } from '../../../policy-schema/index.js';
import { DeskError } from '../errors.js';
import type { StaffMember } from './staff.js';

/** Places in the row of headings. A name may be spread over several columns. */
export interface Columns {
  readonly user?: number;
  readonly name: readonly number[];
  readonly role?: number;
}

export interface Spreadsheet {
  readonly headings: readonly string[];
  readonly columns: Columns;
  /** Empty while no column is known to hold the accounts. */
  readonly people: readonly StaffMember[];
  /** The rows that were left out, numbered as the spreadsheet does. */
  readonly problems: readonly { readonly row: number; readonly message: string }[];
}

const SEPARATORS = [',', ';', '\t', '|'];
const MOST_ROWS = 100_000;
const MOST_TITLE_ROWS = 30;
const LONGEST_VALUE = 256;

/** In order of preference, and without case, spaces or punctuation. */
const HEADINGS = {
  user: [
    'samaccountname',
    'username',
    'accountname',
    'loginname',
    'logonname',
    'login',
    'logon',
    'account',
    'user',
    'userid',
    'uid',
  ],
  name: ['fullname', 'displayname', 'employeename', 'staffname', 'name', 'employee'],
  first: ['firstname', 'givenname', 'forename'],
  last: ['lastname', 'surname', 'familyname'],
  role: ['role', 'policy', 'jobtitle', 'position', 'job'],
};

function columnsOf(headings: readonly string[]): Columns {
  const plain = headings.map((heading) => heading.toLowerCase().replace(/[^\p{L}\p{N}]/gu, ''));
  const find = (kind: keyof typeof HEADINGS): number[] =>
    HEADINGS[kind]
      .map((word) => plain.indexOf(word))
      .filter((place) => place >= 0)
      .slice(0, 1);
  const parts = [...find('first'), ...find('last')];
  const name = parts.length === 2 || find('name').length === 0 ? parts : find('name');
  return { user: find('user')[0], name, role: find('role')[0] };
}

/** Takes off what spreadsheets put around text to keep it from becoming a number: ="007" and '007. */
const cleaned = (cell: string): string =>
  cell
    .replace(/[\u200b\ufeff]/g, '')
    .replace(/\s+/g, ' ')
    .trim()
    .replace(/^="(.*)"$/, '$1')
    .replace(/^'(?=[\d=+\-@])/, '')
    .normalize();

function rowsOf(text: string, delimiter: string, to: number): string[][] {
  const options = { delimiter, to, relax_column_count: true, relax_quotes: true, ltrim: true, record_delimiter: '\n' };
  return parse(text, options).map((row) => row.map(cleaned));
}

/** The separator and row that give the most known headings or, failing that, the most cells. */
function findHeadings(text: string, separators: readonly string[]): { delimiter: string; at: number } {
  let best = { delimiter: ',', at: 0, score: -1 };
  for (const delimiter of separators) {
    let rows: string[][];
    try {
      rows = rowsOf(text, delimiter, MOST_TITLE_ROWS);
    } catch (error) {
      // Quotes make sense only with the right separator. If they never do, the first line still shows which it is.
      if (!(error instanceof CsvError)) throw error;
      rows = [(text.split('\n', 1)[0] ?? '').split(delimiter)];
    }
    rows.forEach((row, at) => {
      const { user, name, role } = columnsOf(row);
      const known = (user === undefined ? 0 : 4) + name.length + (role === undefined ? 0 : 1);
      const score = known > 0 ? 1000 * known : Math.min(row.filter(Boolean).length, 999);
      if (score > best.score) best = { delimiter, at, score };
    });
  }
  return best;
}

function readTable(content: Uint8Array): { rows: string[][]; at: number } {
  if (['504b0304', 'd0cf11e0'].includes(Buffer.from(content.subarray(0, 4)).toString('hex'))) {
    throw new DeskError(
      'file',
      'that is a workbook, and not a list in text',
      'In the spreadsheet, choose Save As, and then CSV.',
    );
  }
  const whole = decodeText(content);
  const [declaration = '', declared] = /^"?sep=(.)"?.*\n/i.exec(whole) ?? [];
  const text = whole.slice(declaration.length);
  const { delimiter, at } = findHeadings(text, declared ? [declared] : SEPARATORS);
  try {
    const rows = rowsOf(text, delimiter, MOST_ROWS + 1);
    if (rows.length > MOST_ROWS) throw new DeskError('file', 'the list has more than 100,000 rows');
    if (!rows.some((row) => row.some(Boolean))) throw new DeskError('file', 'the list is empty');
    return { rows, at };
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
    throw new DeskError('file', `row ${Number(error.records) + 1} has a quotation mark that is never closed`);
  }
}

function faultOf(
  { user, name = '', role = '' }: StaffMember,
  row: readonly string[],
  width: number,
): string | undefined {
  if (row.slice(width).some(Boolean)) return 'it has more cells than there are headings';
  if (user === '') return 'it names no account';
  if (/^((sub|grand) ?)?totals?$/i.test(user)) return 'it is a total';
  if (/^\d+([.,]\d+)?e\+\d+$/i.test(user) || /^#.*[!?#]$|^#N\/A$/.test(user))
    return `the spreadsheet has turned the account into ${quoted(user)}`;
  const isAlone = width > 1 && row.filter(Boolean).length === 1;
  if (isAlone && (row.length === 1 || user.includes(' '))) return `${quoted(user)} looks like a note, and not a person`;
  if (!isUserName(user)) return `${quoted(user)} cannot be an account's name`;
  return Math.max(name.length, role.length) > LONGEST_VALUE
    ? `a value is longer than ${LONGEST_VALUE} characters`
    : undefined;
}

/** Without `chosen`, the columns are known by their headings. Accounts are spelt as the site's domain has them. */
export function readSpreadsheet(
  content: Uint8Array,
  { domain }: Pick<SiteDocument, 'domain'>,
  chosen?: Columns,
): Spreadsheet {
  const { rows, at } = readTable(content);
  const headings = rows[at] ?? [];
  const columns = chosen ?? columnsOf(headings);
  const people = new Map<string, StaffMember & { row: number }>();
  const problems: Spreadsheet['problems'][number][] = [];
  rows.forEach((cells, index) => {
    if (columns.user === undefined || index <= at || !cells.some(Boolean) || cells.join() === headings.join()) return;
    const cell = (place: number | undefined): string => cells[place ?? -1] ?? '';
    const [user, name] = [accountName(cell(columns.user), domain), columns.name.map(cell).filter(Boolean).join(' ')];
    const member = { user, name: name || undefined, role: cell(columns.role) || undefined, row: index + 1 };
    const earlier = people.get(user);
    const differs = earlier && (earlier.name !== member.name || earlier.role !== member.role);
    const message =
      faultOf(member, cells, headings.length) ??
      (differs ? `row ${earlier.row} gives ${user} another name or role` : undefined);
    if (message) problems.push({ row: member.row, message });
    else if (!earlier) people.set(user, member);
  });
  return {
    headings,
    columns,
    people: [...people.values()].map(({ user, name, role }) => ({ user, name, role })),
    problems,
  };
}
