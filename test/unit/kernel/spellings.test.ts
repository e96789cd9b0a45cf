// Another name for a path may widen a denial, and never a grant.
import fc from 'fast-check';
import t from 'tap';
import { beyondCeiling, decide, isBeneath, parseAddress, validateRules } from '../../../policy-schema/index.js';
import { enforced, HOME, rulesOf, siteOf } from './made-up-host.js';

const [allow, ask, deny] = ['allow', 'ask', 'deny'].map((verdict) => (paths, program?) => ({
  [verdict]: 'read',
  paths,
  ...(program && { program }),
}));
const strictness = (verdict) => ['allow', 'ask', 'deny'].indexOf(verdict);
const seeded = (numRuns) => ({ seed: Number(process.env.SEED ?? 1), numRuns: Number(process.env.RUNS ?? numRuns) });

const HOST = {
  links: {
    '/proc/1/root': '/',
    '/bin': 'usr/bin',
    '/usr/bin/python3': 'python3.11',
    '/srv/finance': '/data/finance',
    '/srv/pub/out': '/data/private',
    '/srv/pub/hr': '../hr',
    '/opt/app': 'app-2',
    '/tmp/moved': '/data/private',
    [`${HOME}/.ssh`]: 'dotfiles/ssh',
    [`${HOME}/dotfiles/ssh/known`]: 'key',
    [`${HOME}/hr`]: '/srv/hr',
    [`${HOME}/deep`]: '/d'.repeat(70),
  },
  binds: { '/mnt/hr': '/srv/hr', '/srv/books/q1': '/data/q1' },
};
const resources = { hr: '/srv/hr', finance: '/srv/finance', pay: '/fat/Payroll', books: '/srv/books' };
const KEY = `${HOME}/dotfiles/ssh/key`;

/** Each case is a title, the rules, and the verdicts on some real files. */
function check(t, cases) {
  for (const [title, written, expected] of cases) {
    for (const ceilings of 'ceilings' in written ? [written.ceilings] : [undefined, []]) {
      const verdict = enforced(HOST, { resources, ...written, ceilings });
      t.strictSame(Object.fromEntries(Object.keys(expected).map((path) => [path, verdict(path)])), expected, title);
    }
  }
}

t.test('no other name opens a resource', async (t) => {
  const names = {
    '/srv/hr/f': ['hr', '/proc/1/root/srv/hr', '/srv/pub/hr', '/mnt/hr', '~/hr', '/srv/pub/hr/f'],
    '/fat/payroll/f': ['pay', '/fat/PAYROLL', '/fat/payroll', '/fat/payroll/f'],
    '/data/finance/f': ['finance', '/data/finance', '/data/finance/f', '/data'],
    '/data/q1/f': ['books', '/data/q1', '/data/q1/f'],
  };
  for (const [file, [own, ...others]] of Object.entries(names)) {
    for (const layer of ['token', 'admin']) {
      check(t, [
        [`${layer}: allow ${own}`, { [layer]: [allow(own)] }, { [file]: 'allow' }],
        [`${layer}: ask ${own}`, { [layer]: [ask(own)] }, { [file]: 'ask' }],
        [`${layer}: allow ${others}`, { [layer]: [allow(others)] }, { [file]: 'deny' }],
        [`${layer}: ask ${others}`, { [layer]: [ask(others)] }, { [file]: 'deny' }],
      ]);
    }
  }
});

t.test('no other name is an exception to a denial', async (t) => {
  const file = '/data/private/a/f';
  check(t, [
    ['its own name is', { token: [deny('/data/private'), allow('/data/private/a')] }, { [file]: 'allow' }],
    ['also behind a link', { token: [deny('/srv/pub/out'), allow('/srv/pub/out/a')] }, { [file]: 'allow' }],
    ['a link to it', { token: [deny('/data/private'), allow('/srv/pub/out/a')] }, { [file]: 'deny' }],
    ['a question by a link', { token: [deny('/data'), ask('/srv/pub/out')] }, { [file]: 'deny' }],
    ['the real name', { token: [deny('/srv/pub/out'), allow('/data/private/a')] }, { [file]: 'deny' }],
    ['/proc', { admin: [deny('/'), allow('/proc/1/root/data')] }, { [file]: 'deny' }],
    ['a link in /tmp', { admin: [deny('/'), allow('/tmp/moved')] }, { [file]: 'deny' }],
    ['case', { token: [deny('/fat/A'), allow('/fat/a/b')] }, { '/fat/a/b/f': 'deny', '/fat/b/f': 'allow' }],
    ['/bin', { token: [deny('/usr/bin'), allow('/bin/su')] }, { '/usr/bin/su': 'deny' }],
    ['a denied link', { mode: 'strict', admin: [allow('/srv/pub/out')], token: [deny('/srv')] }, { [file]: 'deny' }],
  ]);
});

t.test('no other name passes a ceiling', async (t) => {
  const [file, mode] = ['/data/private/f', 'strict'];
  const token = [allow('/srv/pub/out')];
  check(t, [
    ['with none, a link leads on', { mode, token, ceilings: [[allow('/')]] }, { [file]: 'allow' }],
    ['as it does if the ceiling names it', { mode, token, ceilings: [token] }, { [file]: 'allow' }],
    ['but not out of one', { mode, token, ceilings: [[allow('/')], [allow('/srv/pub')]] }, { [file]: 'deny' }],
    ['nor if they are unknown', { mode, token, ceilings: undefined }, { [file]: 'deny' }],
    ['nor out of a wider grant', { mode, token: [allow('/srv/pub'), ...token] }, { [file]: 'deny' }],
    ['nor under its denial', { token: [deny('/'), ...token], ceilings: [[deny('/data')]] }, { [file]: 'deny' }],
    ['its denial follows links', { token: [deny('/srv')], ceilings: [[deny('/srv/pub/out')]] }, { [file]: 'deny' }],
    ['its question too', { token: [ask('~/.ssh/other')], ceilings: [[ask('~/.ssh')]] }, { [KEY]: 'ask' }],
  ]);
});

t.test('ordinary policies work through links, mounts and case', async (t) => {
  const mode = 'strict';
  check(t, [
    ['/bin', { token: [deny('/'), allow('/bin')] }, { '/usr/bin/ls': 'allow', '/usr/sbin/ip': 'deny' }],
    [
      '/bin, strictly',
      { mode, token: [allow('/bin'), deny('/bin/su')] },
      { '/usr/bin/ls': 'allow', '/usr/bin/su': 'deny' },
    ],
    ['a version', { token: [deny('/'), allow('/bin/python3')], ceilings: [] }, { '/usr/bin/python3.11': 'allow' }],
    ["the site's own", { mode, admin: [allow('/opt/app')] }, { '/opt/app-2/f': 'allow', '/opt/app-1/f': 'deny' }],
    ['a part', { mode, token: [allow('/srv/finance/a')] }, { '/data/finance/a/f': 'allow', '/data/finance/f': 'deny' }],
    ['a bound part', { token: [allow('/srv/books/q1/a')] }, { '/data/q1/a/f': 'allow', '/data/q1/f': 'deny' }],
    [
      'capitals',
      { token: [deny('/fat'), allow(['/fat/Pub', '/fat/Payroll/Q1'])] },
      { '/fat/pub/f': 'allow', '/fat/payroll/q1/f': 'allow' },
    ],
    [
      'a resource with both names',
      { resources: { finance: ['/srv/finance', '/data/finance'] }, token: [allow('/srv/finance/a')] },
      { '/data/finance/a/f': 'allow', '/data/finance/f': 'deny' },
    ],
    [
      'a resource inside another',
      { resources: { data: '/data', finance: '/srv/finance' }, token: [allow('finance')] },
      { '/data/finance/f': 'allow', '/data/f': 'deny' },
    ],
  ]);
});

t.test("a question follows the user's links as a denial does", async (t) => {
  for (const layer of ['admin', 'token', 'user']) {
    check(t, [
      [`${layer} asks`, { [layer]: [ask('~/.ssh')] }, { [KEY]: 'ask', [`${HOME}/dotfiles/f`]: 'allow' }],
      [`${layer} denies`, { [layer]: [deny('~/.ssh')] }, { [KEY]: 'deny' }],
      [
        `${layer} asks, strictly`,
        { mode: 'strict', withoutToken: [], token: [allow('~')], [layer]: [allow('~'), ask('~/.ssh')] },
        { [KEY]: 'ask' },
      ],
      [`${layer} has an exception`, { [layer]: [ask('~/.ssh'), allow('~/.ssh/key')] }, { [KEY]: 'allow' }],
      [`${layer}: a link cannot move it`, { [layer]: [ask('~/.ssh'), allow('~/.ssh/known')] }, { [KEY]: 'ask' }],
      [`${layer}: it lifts no denial`, { [layer]: [deny('~/dotfiles'), ask('~/.ssh')] }, { [KEY]: 'deny' }],
    ]);
  }
  check(t, [
    ['nor the default', { mode: 'strict', token: [ask('~/.ssh')] }, { [KEY]: 'deny' }],
    ['past the deepest table', { token: [ask('~/deep')] }, { ['/d'.repeat(71)]: 'ask', '/d/f': 'allow' }],
    ['an answer settles it', { token: [ask('~/.ssh')], answers: [KEY] }, { [KEY]: 'allow', [`${KEY}2`]: 'ask' }],
    ['and opens nothing', { token: [ask('~/hr')], answers: ['/srv/hr/f'] }, { '/srv/hr/f': 'deny' }],
    ['unless the question did', { token: [ask('hr')], answers: ['/srv/hr/f'] }, { '/srv/hr/f': 'allow' }],
  ]);
});

t.test("a program's other names", async (t) => {
  const connect = { event: 'connect', address: parseAddress('9.9.9.9'), port: 443, protocol: 'tcp' };
  const to = (verdict, peer, program?) => ({ [verdict]: 'connect', to: peer, ...(program && { program }) });
  const [real, link] = ['/usr/bin/python3.11', '/bin/python3'];
  const judge = (written, program = real) => enforced(HOST, written)(connect, { program });
  t.equal(judge({ token: [to('allow', 'internet', link)] }), 'allow');
  t.equal(judge({ token: [to('allow', 'internet', `/proc/1/root${real}`)] }), 'deny');
  t.equal(judge({ token: [to('deny', 'internet', link), to('allow', '9.9.9.9', link)] }), 'allow');
  t.equal(judge({ token: [to('deny', 'internet', real), to('allow', '9.9.9.9', link)] }), 'deny');
  const ceiling = (program) => [[to('allow', 'internet'), to('deny', 'internet', program)]];
  t.equal(judge({ token: [to('allow', 'internet', link)], ceilings: ceiling('/usr/bin/curl') }), 'allow');
  t.equal(judge({ token: [to('allow', 'internet', link)], ceilings: ceiling(real) }), 'deny');
  t.equal(judge({ token: [to('allow', 'internet'), to('ask', 'internet', '~/.ssh/key')] }, KEY), 'ask');
  t.equal(judge({ token: [to('ask', 'internet', '~/.ssh/key')] }, KEY), 'deny');
  t.equal(judge({ token: [to('allow', 'internet'), to('deny', 'internet', '/fat/Tool')] }, '/fat/tool'), 'deny');
});

const rulesAt = (paths, maxLength = 4) =>
  fc.array(
    fc
      .tuple(
        fc.constantFrom(allow, allow, ask, deny),
        fc.constantFrom(...paths),
        fc.constantFrom('', '', '', '/x', '/y'),
      )
      .map(([verdict, path, program]) => verdict(path, program)),
    { maxLength, size: 'max' },
  );
const mode = fc.constantFrom('compatible', 'strict');
const resourcesAt = (paths) =>
  fc.dictionary(fc.constantFrom('one', 'two'), fc.constantFrom(...paths), { noNullPrototype: true });
const asText = (written, path, program, granted = true) => {
  const rules = rulesOf(written);
  const set = { ...rules, token: granted ? rules.granted : rules.withoutToken };
  return decide(set, { event: 'read', path }, { minute: 0, program: { path: program } }).verdict;
};

t.test('on random rules, a tree behind one link or mount gets the verdicts that were written', async (t) => {
  const paths = ['/v', '/v/a', '/v/b', '/v/a/a', '/v/a/b'];
  const layer = rulesAt(['/', ...paths]);
  const written = fc.record({
    mode,
    resources: resourcesAt(paths),
    admin: layer,
    token: layer,
    withoutToken: layer,
    user: layer,
  });
  const host = fc.constantFrom({ links: { '/v': '/real/v' } }, { binds: { '/v': '/real/v' } });
  const seen = new Set();
  const property = fc.property(host, written, fc.boolean(), (host, written, granted) => {
    const verdict = enforced(host, { ...written, ceilings: [written.token] });
    return paths.every((path) => {
      const expected = asText(written, `${path}/f`, '/x', granted);
      seen.add(expected);
      return verdict(`/real${path}/f`, { granted, program: '/x' }) === expected;
    });
  });
  fc.assert(property, seeded(200));
  t.equal(seen.size, 3);
});

const PLACES = ['/a', '/a/b', '/a/b/c', '/d', '/d/b', '/usr/bin', '/fat/p', '/fat/p/b'];
const USERS_LINK = `${HOME}/l`;
const OTHER_NAMES = ['/l', '/a/l', '/d/l', '/m', USERS_LINK, '/bin', '/fat/P', '/proc/1/root/a'];
const NAMES = ['/', HOME, '/usr', '/fat', ...PLACES, ...OTHER_NAMES.flatMap((name) => [name, `${name}/b`])];
const target = fc.constantFrom('/a', '/a/b', '/d');
const host = fc.record({
  links: fc.record({
    ...Object.fromEntries(['/l', '/a/l', '/d/l', USERS_LINK].map((name) => [name, target])),
    '/bin': fc.constant('/usr/bin'),
    '/proc/1/root': fc.constant('/'),
  }),
  binds: fc.record({ '/m': target }),
});
const surroundings = { mode, resources: resourcesAt(['/a/b', '/d', '/l', '/m', '/fat/P']), admin: rulesAt(NAMES, 2) };

function placeOf({ links, binds }, name) {
  const [from, to] = Object.entries({ ...links, ...binds }).find(([from]) => isBeneath(name, from)) ?? [];
  return from ? (to + name.slice(from.length)).replace('//', '/') : name.toLowerCase();
}

t.test(
  'on random machines, a restriction or a resource yields only to a grant that was written within it',
  async (t) => {
    const written = fc.record({ ...surroundings, token: rulesAt(NAMES, 6), ceilings: fc.constantFrom(undefined, []) });
    let bound = 0;
    const property = fc.property(host, written, (host, written) => {
      const verdict = enforced(host, written);
      return PLACES.every((place) => {
        const reaches = (name) => isBeneath(place, placeOf(host, name));
        const matching = (rules) => rules.filter(({ paths, program = '/x' }) => program === '/x' && reaches(paths));
        const isGranted = (name, rules) => matching(rules).some((rule) => !rule.deny && isBeneath(rule.paths, name));
        const floors = [written.admin, written.token].flatMap((rules) =>
          matching(rules)
            .filter((rule) => rule.deny && !isGranted(rule.paths, rules))
            .map(() => 'deny'),
        );
        const holding = Object.values(written.resources).filter(reaches);
        const mandatory = [...written.admin, ...written.token];
        if (holding.length > 0 && !holding.some((name) => isGranted(name, mandatory))) floors.push('deny');
        for (const rule of holding.length > 0 ? [] : matching(written.token)) {
          if (
            rule.ask &&
            !isGranted(
              rule.paths,
              written.token.filter(({ allow }) => allow),
            )
          )
            floors.push('ask');
        }
        bound += floors.length;
        return floors.every((floor) => strictness(verdict(`${place}/f`, { program: '/x' })) >= strictness(floor));
      });
    });
    fc.assert(property, seeded(300));
    t.ok(bound > 300);
  },
);

t.test("on random machines, a user's link never opens anything", async (t) => {
  const names = ['/', HOME, USERS_LINK, `${USERS_LINK}/b`, `${USERS_LINK}/l`, '/a', '/a/b', '/d', '/l'];
  const written = fc.record({
    ...surroundings,
    admin: rulesAt(names, 2),
    token: rulesAt(names, 5),
    ceilings: fc.constant([]),
  });
  let restricted = 0;
  const property = fc.property(host, written, (host, written) => {
    const [linked, unlinked] = [host, { ...host, links: { ...host.links, [USERS_LINK]: undefined } }].map((each) =>
      enforced(each, written),
    );
    return PLACES.every((place) => {
      const [now, before] = [linked, unlinked].map((verdict) => strictness(verdict(`${place}/f`, { program: '/x' })));
      restricted += Number(now > before);
      return now >= before;
    });
  });
  fc.assert(property, seeded(200));
  t.ok(restricted > 20);
});

t.test('on random machines, a policy that a desk accepts opens nothing that its ceiling would not', async (t) => {
  const policy = (rules) => ({ version: 1, name: 'random', rules: validateRules(rules, 'random') });
  let accepted = 0;
  const parts = [host, fc.record(surroundings), rulesAt(NAMES), rulesAt(NAMES, 2), fc.nat(2)] as const;
  const property = fc.property(...parts, (host, around, ceiling, added, dropped) => {
    const token = [...ceiling.slice(dropped), ...added];
    if (beyondCeiling(policy(token), policy(ceiling), siteOf(around)).length > 0) return true;
    accepted++;
    const actual = enforced(host, { ...around, token, ceilings: [ceiling] });
    const most = enforced(host, { ...around, withoutToken: ceiling });
    return PLACES.every((place) =>
      ['/x', '/z'].every(
        (program) =>
          strictness(actual(`${place}/f`, { program })) >= strictness(most(`${place}/f`, { program, granted: false })),
      ),
    );
  });
  fc.assert(property, seeded(400));
  t.ok(accepted > 100);
});
