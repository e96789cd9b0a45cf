import t from 'tap';
import * as language from '../../../policy-schema/index.js';
import { bank, bankDocument, compiled, policyOf, problemsOf } from './fixtures.js';

const ISSUED = { vendor: '0781', product: '5581', serial: 'A/1: 2%' };
const OTHER = { ...ISSUED, serial: 'B' };
const resources = {
  drives: { paths: ['removable'] },
  issued: { drives: [ISSUED] },
  'hr-share': { paths: ['/srv/hr'] },
};
const site = bank({ resources });

function verdict(rules, drive, { path = '/media/stick/a', on = site } = {}) {
  const set = { settings: on.settings, governed: true, admin: [], token: compiled(rules, on), user: [] };
  return language.decide(set, { event: 'write', path, drive }, { minute: 0 }).verdict;
}

t.test('a drive and a path must both allow', async (t) => {
  t.equal(verdict([], undefined), 'allow');
  t.equal(verdict([], {}), 'deny', 'a drive in a resource is closed');
  t.equal(verdict(['allow: write, paths: [/, /media/stick]'], {}), 'deny', 'and no path opens it');
  t.equal(verdict(['allow: write, paths: drives'], OTHER), 'allow');
  t.equal(verdict(['allow: write, paths: drives', 'deny: write, paths: /media'], OTHER), 'deny');
  t.equal(verdict(['allow: write, paths: drives'], OTHER, { path: '/srv/hr/a' }), 'deny');
  t.strictSame(
    [ISSUED, OTHER, {}].map((drive) => verdict(['allow: write, paths: issued'], drive)),
    ['allow', 'deny', 'deny'],
  );
  t.equal(verdict(['deny: write, paths: Removable'], {}, { on: bank() }), 'deny', 'a rule needs no resource');
  const strict = bank({ mode: 'strict' });
  t.equal(verdict(['allow: write, paths: /media'], {}, { on: strict }), 'allow', 'strict mode goes by the path');
  t.equal(verdict(['allow: write, paths: removable'], {}, { on: strict }), 'deny');
});

t.test("a site's own resource called removable keeps its meaning", async (t) => {
  const old = bank({ resources: { removable: { paths: ['/media'] } } });
  t.strictSame(compiled(['allow: write, paths: removable'], old)[0].paths, ['/media']);
  const both = { ...bankDocument(), resources: { ...resources, removable: { paths: ['/media'] } } };
  t.match(
    problemsOf(() => language.validateSite(both)),
    [{ code: 'duplicate-name' }],
  );
});

t.test('drives as people write them', async (t) => {
  const read = (drive) =>
    language.readSite(
      `{version: 1, organisation: a, serial: 1, timezone: UTC, governed: {}, zones: {intranet: []}, resources: {a: {drives: ${drive}}}}`,
      'site.yaml',
    ).document;
  const document = read('{vendor: 0781, product: 0x55E1, serial: 00012}');
  t.strictSame(document.resources.a.drives, [{ vendor: '0781', product: '55e1', serial: '00012' }]);
  t.strictSame(language.readSite(language.formatDocument(document), 'again').document, document);
  t.match(
    problemsOf(() => read('{vendor: SanDisk, product: 5581}')),
    [{ message: /four hexadecimal digits/ }],
  );
  t.match(problemsOf(() => read('{serial: 1}'))[0], { message: /vendor/ });
  t.match(
    problemsOf(() => policyOf('allow: read, paths: removable/a')),
    [{ code: 'bad-path' }],
  );
});

t.test('tests, comparisons and ceilings', async (t) => {
  const tests = [
    { write: 'removable', expect: 'deny' },
    { write: 'removable', drive: '0781:5581:A/1: 2%', expect: 'allow' },
    { write: '/media/a', drive: '0781:5581:B', expect: 'allow' },
  ];
  const issued = language.validatePolicy({ ...policyOf('allow: write, paths: issued').document, tests });
  t.match(language.checkPolicy(issued, site).failures, {
    length: 1,
    0: { message: /change \/media\/a on the drive 0781:5581:B: expected allow, got deny/, hint: /resource drives/ },
  });
  t.match(
    problemsOf(() => language.validatePolicy({ ...issued, tests: [{ ...tests[0], drive: 'x' }] })),
    [{ message: /not a drive/ }],
  );

  const [all, root] = [policyOf('allow: write, paths: drives'), policyOf('allow: write, paths: /')];
  t.strictSame(language.comparePolicies(issued, all, site), {
    gained: ['change drives (leaving aside issued)'],
    lost: ['change issued'],
  });
  t.strictSame(language.beyondCeiling(issued, root, site), ['change issued']);
  const timed = policyOf('allow: write, paths: drives, when: {days: mon}');
  t.strictSame(language.beyondCeiling(timed, all, site), []);
  t.match(language.beyondCeiling(all, timed, site), [/change drives, Tuesday to Sunday/]);
  t.strictSame(language.beyondCeiling(root, policyOf('deny: write, paths: removable'), bank()), [
    'change removable drives',
  ]);
  t.strictSame(language.accessWithin(issued, ['issued'], site.document), ['change issued']);
  t.strictSame(language.accessWithin(issued, ['hr-share'], site.document), []);
});
