import { cpSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import t from 'tap';
import { csvLine } from '../../../token/desk/csv.js';
import { verifyRecords } from '../../../token/desk/audit.js';
import { Desk } from '../../../token/desk/folder.js';
import { checkout } from '../../machine/host.js';
import { bank, deskRig, example } from '../../support/desk-rig.js';
import { TELLER } from './support.js';

t.test('the records and the review', async (t) => {
  const { desk } = await bank(t);
  await desk.must(`policy provision teller ${TELLER}`);
  cpSync(desk.path('desk'), desk.path('yesterday'), { recursive: true });
  await desk.enrol('=1+1');
  await desk.must(`policy provision =1+1 ${example('manager')} --root`);
  await desk.must('records seal --out @seal');
  const kept = [{ name: 'seal', bytes: readFileSync(desk.path('seal')) }];
  const problems = (folder, seals = []) => verifyRecords(new Desk(desk.path(folder)), seals).problems;
  const filesIn = (folder) =>
    readdirSync(desk.path(`desk/${folder}`)).map((name) => desk.path(`desk/${folder}/${name}`));

  await t.test('any file that is changed or removed is found', async (t) => {
    t.match((await desk.must('records verify --seal @seal --json')).json, {
      entries: 8,
      seal: { entries: 7, signer: 'officer' },
    });
    t.same(problems('desk', kept), []);
    const isFound = (file, at) => {
      const text = readFileSync(file);
      const letters = [...text.keys()].filter((index) => /[1-9b-y]/.test(String.fromCharCode(text[index])));
      // The last character of base64 has bits that mean nothing.
      const index = letters.slice(0, -2)[at % (letters.length - 2)];
      if (at === 0) rmSync(file);
      else writeFileSync(file, text.with(index, text[index] - 1));
      const found = problems('desk');
      writeFileSync(file, text);
      return found.length > 0;
    };
    const files = [...filesIn('records'), ...filesIn('ledger')];
    const examples = files.map((file) => [file, 0]);
    fc.assert(fc.property(fc.constantFrom(...files), fc.nat(), isFound), { seed: 20, numRuns: 30, examples });
  });

  await t.test('nor do later records, or a new ledger, hide it', async (t) => {
    const spoiled = (name, spoil) => {
      cpSync(desk.path('desk'), desk.path(name), { recursive: true });
      spoil((path) => rmSync(desk.path(`${name}/${path}`), { recursive: true }));
      new Desk(desk.path(name)).records.add({ kind: 'site', serial: 9, object: 'AA==' });
      return problems(name, kept).join('\n');
    };
    const last = `records/${readdirSync(desk.path('desk/records')).at(-1)}`;
    t.match(
      spoiled('cut', (remove) => [last, 'ledger/00000008.json'].forEach(remove)),
      /^entry 8 was removed$/,
    );
    t.match(
      spoiled('headless', (remove) => [last, 'ledger/00000008.json', 'ledger/head.json'].forEach(remove)),
      /entry 8 was removed/,
    );
    t.match(
      spoiled('keyless', (remove) => remove('ledger.key')),
      /^entry 9 is signed with another key/,
    );
    t.match(
      spoiled('rewritten', (remove) => [last, 'ledger', 'ledger.key'].forEach(remove)),
      /^seal: the first 7 entries are not/,
    );
    const plant = () => desk.file('planted/records/20200101T000000000Z-site-00000000-0000000000000000.json', '{}');
    t.match(spoiled('planted', plant), /^20200101.* is in no entry$/);
    t.same([problems('yesterday').length, problems('yesterday', kept).length], [0, 1], 'a seal shows an older copy');
  });

  await t.test('who can reach what', async (t) => {
    const review = async (options) => (await desk.must(`review ${options} --json`)).json;
    t.match(await review('--resource hr-share'), {
      length: 1,
      0: { user: '=1+1', access: /^read hr-share.*question/, signer: 'root' },
    });
    const resources = new Set((await review('--by resource --user teller')).map(({ resource }) => resource));
    t.same([...resources], ['finance-share', 'floor-printer', 'intranet']);
    t.match(
      (await desk.must('review --csv')).out,
      /^"user",.*\n"'=1\+1","","connect to .*",\d{4}-\S+Z,"root","manager",\d+,/,
    );
    t.match(await desk.run('review --resource hr-shar'), { code: 'usage', error: { hint: /hr-share/ } });
    await desk.must('revoke teller --yes');
    t.same(await review('--user teller'), []);
  });
});

t.test('text stays text in CSV', async (t) => {
  t.equal(
    csvLine(['a "b", c', ' =x', '-1', '@a', '007', 'TRUE', 7]),
    `"a ""b"", c","' =x","'-1","'@a","'007","'TRUE",7`,
  );
  const isOneCellOfText = (text) => /^"(?!\s*[=+\-@])([^"\p{Cc}]|"")*"$/u.test(csvLine([text]));
  fc.assert(fc.property(fc.string({ unit: fc.constantFrom(...'=+-@"\',\t\r\n a1') }), isOneCellOfText), { seed: 20 });
});

t.test('desks of both versions open', async (t) => {
  const desk = deskRig(t);
  cpSync(join(checkout, 'test/unit/desk-apart/desk-v1'), desk.path('first'), { recursive: true });
  const first = new Desk(desk.path('first'));
  t.match(verifyRecords(first).problems, [/there is no ledger/]);
  first.records.add({ kind: 'site', serial: 9, object: 'AA==' });
  t.match(verifyRecords(first), { entries: 6, problems: { length: 0 } });

  cpSync(join(checkout, 'test/unit/controls/desk-v2'), desk.path('desk'), { recursive: true });
  t.match((await desk.must('records verify --json')).json, { seal: { signer: 'second' }, problems: { length: 0 } });
  const kinds = new Set((await desk.must('records list --json')).json.map(({ kind }) => kind));
  t.same([...kinds].sort(), ['appointment', 'enrolment', 'loan', 'policy', 'proposal', 'revocations', 'seal', 'site']);
});
