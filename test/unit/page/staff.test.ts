import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import t from 'tap';
import { PulseError } from '../../../common/index.js';
import { readSpreadsheet } from '../../../token/desk/people/index.js';
import { deskRig } from '../../support/desk-rig.js';
import { asFile, pageRig, soon } from '../../support/page-rig.js';
import { pin } from '../../support/token-rig.js';

const read = (content, site = {}) => readSpreadsheet(Buffer.from(content), site);

const PLAIN = 'Account,Name,Role\n007,"Caisse, côté rue",teller\nloans-1,Loans “north”,manager\n';
const PEOPLE = [
  { user: '007', name: 'Caisse, côté rue', role: 'teller' },
  { user: 'loans-1', name: 'Loans “north”', role: 'manager' },
];
const separated = (by) => PLAIN.replace(/,(?! )/g, by);

t.test('a list as spreadsheets save it', async (t) => {
  const forms = {
    'with a mark and CRLF': `\ufeff${PLAIN.replaceAll('\n', '\r\n')}`,
    'with CR alone': PLAIN.replaceAll('\n', '\r'),
    semicolons: separated(';'),
    'a declared separator': `sep=:\n${separated(':')}`,
    'Unicode text': Buffer.from(`\ufeff${separated('\t')}`, 'utf16le'),
    'Windows-1252': Buffer.from(PLAIN.replace('“', '\x93').replace('”', '\x94'), 'latin1'),
    'titles and gaps': `Staff, by branch, role, and name,,\n,,\n${PLAIN.replace('teller\n', 'teller\n\n,,\nAccount,Name,Role\n')}`,
    'a margin and spaces': PLAIN.replace(/^(?=.)/gm, ', ').replace(/,(?=[tmL"])/g, ', '),
    'text kept from being a number': PLAIN.replace('007', '"=""007"""'),
    'other headings':
      'Job title,SURNAME,First name,User-Name\nteller,côté rue,"Caisse,",\'007\nmanager,“north”,Loans,loans-1',
  };
  for (const [name, content] of Object.entries(forms))
    t.hasStrict(read(content), { people: PEOPLE, problems: [] }, name);
  t.same(
    read('Role\tAccount\tName\n\tclerk\t\n').people,
    [{ user: 'clerk', name: undefined, role: undefined }],
    'an empty cell keeps its place',
  );
  t.equal(read('login\nBANK\\Clerk', { domain: { realm: 'BANK.EXAMPLE' } }).people[0].user, 'clerk');
});

t.test('what cannot be read is named, and not guessed', async (t) => {
  const { people, problems } = read(
    `${PLAIN}1.2E+11,,\n,Nobody,\nloans-1,Other,\nx,a,b,c\n#REF!\nTotal,7\nEnd of report,,\n---\n007,"Caisse, côté rue",teller\n`,
  );
  t.same([people, problems.map(({ row }) => row)], [PEOPLE, [4, 5, 6, 7, 8, 9, 10, 11]]);
  t.match(read('Konto,Filiale\na,b'), { headings: ['Konto', 'Filiale'], people: { length: 0 } });
  t.throws(() => read('PK\x03\x04'), { hint: /CSV/ });
  t.throws(() => read(`${PLAIN}x,"open\ny,z`), /row 4 has a quotation mark/);
  t.throws(() => read(' \n'), /empty/);
  t.throws(() => read(`user\n${'a\n'.repeat(100_001)}`), /100,000/);
});

t.test('any table comes back as it was written, and any bytes give a list or a refusal', async (t) => {
  const word = fc.stringMatching(/^[a-zé][a-z,;|"é ]{0,8}[a-z]$/).filter((text) => !text.includes('  '));
  const member = fc.record(
    { user: fc.stringMatching(/^x[a-z0-9.]{0,8}$/), name: word, role: word },
    { noNullPrototype: true },
  );
  const roundTrip = fc.property(
    fc.uniqueArray(member, { selector: ({ user }) => user }),
    fc.constantFrom(',', ';', '\t'),
    (people, by) => {
      const lines = [['user', 'name', 'role'], ...people.map(Object.values)].map((row) =>
        row.map((cell) => `"${cell.replaceAll('"', '""')}"`).join(by),
      );
      return JSON.stringify(read(lines.join('\r\n')).people) === JSON.stringify(people);
    },
  );
  const noise = fc.property(
    fc.array(fc.constantFrom('user', ',', ';', '"', '\n', 'a', '\t', '\0', 'sep=', ' ')),
    (parts) => {
      try {
        return Array.isArray(read(parts.join('')).people);
      } catch (error) {
        return error instanceof PulseError;
      }
    },
  );
  for (const property of [roundTrip, noise]) t.doesNotThrow(() => fc.assert(property, { seed: 21, numRuns: 200 }));
});

t.test('the list of people', async (t) => {
  const { call, folder, perform, by, officer } = await pageRig(t, { bank: {} });
  const list = (search = '', group = 'all', offset = 0) => call('people', { search, group, offset });
  const standings = async (search) =>
    Object.fromEntries((await list(search)).rows.map(({ user, standing }) => [user, standing]));

  // Version 1 of the file, as it must always be read.
  writeFileSync(
    join(folder, 'staff.json'),
    '{"version":1,"people":[{"user":"teller-02","name":"Guichet été","role":"teller"},{"user":"new"}]}',
  );
  t.same(await standings('ETE guichet'), { 'teller-02': 'expiring' });
  const many = `user\nteller-02\n${Array.from({ length: 120 }, (_, index) => `clerk-${index}`).join('\n')}`;
  t.same(await call('importStaff', { file: asFile('x', many), columns: { user: 0, name: [] } }), {
    added: 120,
    changed: 0,
  });
  t.match(await list('', 'waiting', 500), {
    offset: 100,
    total: 121,
    rows: { length: 21 },
    counts: { all: 132, officers: 2, expiring: 3 },
  });
  await call('forgetStaff', { user: 'new' });
  await t.rejects(call('forgetStaff', { user: 'teller-02' }), { code: 'not-permitted' });

  await perform('revoke', { user: 'teller-03', what: 'token', signer: by(officer) });
  await perform('revoke', { user: 'second', what: 'appointment', signer: { first: 'root' } });
  await soon('every signature', async () => (await list('nobody')).unverified === 0);
  t.same(
    (await list('', 'lapsed')).rows.map(({ user }) => user),
    ['manager-loans', 'manager-branch'],
    'found without having been shown',
  );
  t.has(await standings('teller'), { 'teller-03': 'revoked', 'teller-04': 'valid' });
  t.match(await perform('renewMany', { users: ['teller-03', 'manager-loans'], signer: by(officer) }), {
    outcome: { summary: 'Renewed 1 of 2', facts: [['teller-03', /revoked/]] },
    review: { policies: [{ gained: [/the internet/] }] },
  });

  writeFileSync(join(folder, 'staff.json'), '{"version":2}');
  await t.rejects(list(), { message: /newer PULSE/ });
});

t.test('pulse-token staff import', async (t) => {
  const desk = deskRig(t);
  desk.plug('founder');
  await desk.must(`organisation found ${desk.site()} --on-token`, { input: [pin] });
  const file = desk.file('staff.csv', PLAIN.replace('Account', 'Konto'));
  t.match(await desk.run(`staff import ${file}`), { code: 'usage', error: { hint: /"Konto", "Name" and "Role"/ } });
  t.same((await desk.must(`staff import ${file} --account-column Konto --json`)).json.people, PEOPLE);
});
