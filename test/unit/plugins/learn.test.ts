import fc from 'fast-check';
import t from 'tap';
import { BREADTHS } from '../../../daemon/plugins/learn/breadth.js';
import { Observations } from '../../../daemon/plugins/learn/observations.js';
import { learnPolicy } from '../../../daemon/plugins/learn/policy.js';
import { checkPolicy, compileRules, decide, formatDocument, readPolicy } from '../../../policy-schema/index.js';
import { bank, seeded } from './support.js';

const home = '/home/teller';
const to = (address, port = 80, protocol = 'tcp') => ({ event: 'connect', address, port, protocol });
const files = (event, ...paths) => paths.map((path) => ({ event, path }));
const refused = (attempt) => ({ ...attempt, kind: 'deny' });

function learn(attempts, { site = bank(), byProgram = false, ...settings } = {}) {
  const observations = new Observations(site.settings, byProgram);
  for (const { kind = 'allow', program, ...attempt } of attempts)
    observations.watch({ kind, attempt, caller: { program } });
  const kindAt = (path) => (path.includes('tmp_') ? 'gone' : /\.\w+$/.test(path) ? 'file' : 'directory');
  const { resources } = site.settings;
  const usual = { name: 'n', description: 'd', breadth: BREADTHS.usual, thorough: true, closed: false };
  return { ...learnPolicy(observations.all, { ...usual, site, home, resources, kindAt, ...settings }), observations };
}

const rulesFor = (...given) => learn(...given).policy.rules;

t.test('a learned policy reads as a person would write it', async (t) => {
  const { policy } = learn(
    [
      ...[to('10.20.0.10'), to('fd00:20::10'), to('::ffff:10.20.0.90', 631), to('10.20.0.53', 53, 'udp')],
      ...files('read', '/usr/lib/libc.so', '/etc/hosts.conf', '/proc/71/maps', '/srv/finance/public/rates.txt'),
      ...files('write', ...['a.c', 'b.c', '.git/tmp_1'].map((name) => `${home}/work/${name}`)),
      refused(to('203.0.113.10')),
    ],
    { closed: true },
  );
  const expected = `
    version: 1
    name: n
    description: d
    rules:
      - { allow: connect, to: intranet, ports: 80, protocol: tcp }
      - { allow: connect, to: floor-printer, ports: 631, protocol: tcp }
      - { allow: connect, to: 10.20.0.53, ports: 53, protocol: udp }
      - { allow: read, paths: [/etc, /proc, /srv/finance/public/rates.txt, /usr] }
      - { allow: write, paths: ~/work }
      - { deny: [connect, listen], to: anywhere, from: anywhere }
    tests:
      - { connect: '10.20.0.10:80', expect: allow }
      - { connect: '[fd00:20::10]:80', expect: allow }
      - { connect: '10.20.0.90:631', expect: allow }
      - { connect: '10.20.0.53:53', protocol: udp, expect: allow }
      - { read: /usr/lib/libc.so, expect: allow }
      - { read: /srv/finance/public/rates.txt, expect: allow }
      - { write: ~/work/a.c, expect: allow }
      - { write: ~/work/.git/tmp_1, expect: allow }
      - { connect: '203.0.113.10:80', expect: deny }
      - { connect: '10.20.0.10:9', expect: deny }`;
  t.strictSame(policy, readPolicy(expected, 'expected').document);
});

t.test('addresses are generalised to zones and resources', async (t) => {
  const peers = (addresses, settings) =>
    rulesFor(
      addresses.map((address) => to(address)),
      settings,
    ).flatMap((rule) => rule.to);
  const internet = [1, 2, 3, 4].map((host) => `203.0.113.${host}`);
  t.same(peers(['10.20.0.10']), ['10.20.0.10'], 'one host is not a zone');
  t.same(peers(['10.20.0.10'], { breadth: BREADTHS.broad }), ['intranet']);
  t.same(peers(['10.20.0.10', '10.20.0.50']), ['10.20.0.10', 'hr-server'], 'a resource does not count for its zone');
  t.same(peers(internet.slice(1)), internet.slice(1));
  t.same(peers(internet), ['internet']);
  t.same(peers(internet, { breadth: BREADTHS.exact }), internet);
  t.same(peers(['192.168.0.1', '0.0.0.0'], { breadth: BREADTHS.broad }), ['192.168.0.1', 'loopback']);
  const site = bank({ zones: { intranet: ['10.20.0.0/16'], branch: ['10.20.7.0/24'] } });
  t.same(peers(['10.20.7.1', '10.20.7.2'], { site }), ['branch']);
  const ports = Array.from({ length: 20 }, (_, index) => 40_000 + index * 10);
  t.same(rulesFor([21, ...ports].map((port) => to('10.20.0.10', port)))[0].ports, [21, '40000-40190']);
});

t.test('paths are generalised to directories', async (t) => {
  const paths = (list, settings) => rulesFor(files('write', ...list), settings).flatMap((rule) => rule.paths);
  const three = (directory) => ['a.txt', 'b.txt', 'c.txt'].map((name) => `${directory}/${name}`);
  t.same(paths(three('/srv/data')), ['/srv/data']);
  t.same(paths(three('/srv/hr')), ['hr-share']);
  for (const directory of ['/etc', '/tmp', '/var/lib', '/home/other'])
    t.same(paths(three(directory)), three(directory));
  for (const inner of ['', '/.config']) t.same(paths(three(home + inner)), three(`~${inner}`));
  t.same(paths([`${home}/work/deep/a.txt`], { breadth: BREADTHS.broad }), ['~/work/deep']);
  t.same(paths([`${home}/work/tmp_1/tmp_2`, '/tmp/tmp_3/a.txt', '/dev/pts/4']), ['/dev/pts', '/tmp', '~/work']);
  t.same(paths(['/srv', '/srv/hr/a.txt']), ['/srv', '/srv/hr/a.txt'], 'a wider rule would not open the resource');
  t.same(paths([...three(home), '/srv/hr/a.txt'], { thorough: false }), ['/srv/hr/a.txt'], 'a role needs no more');
  t.match(learn(files('read', '/srv/data/\ufffd.txt')), {
    policy: { rules: [{ paths: ['/srv/data'] }] },
    notes: ['A file in /srv/data has a name that no rule can hold, so the whole directory is named.'],
  });
});

t.test('a name that a policy file may not hold is replaced by its directory', async (t) => {
  for (const name of ['a*.txt', 'a,/b.txt', '$USER.txt']) {
    const { policy } = learn(files('read', `/srv/data/${name}`));
    t.strictSame(readPolicy(formatDocument(policy), 'learned').document.rules[0].paths, ['/srv/data'], name);
  }
  const denied = refused({ event: 'read', path: '/srv/data/a*.txt' });
  t.match(learn([denied]).notes, [/No rule can deny.*a\*\.txt/]);
});

t.test('a denial is not generalised away', async (t) => {
  t.same(rulesFor([to('10.20.0.10'), to('10.20.0.11'), refused(to('10.20.0.12'))]), [
    { allow: ['connect'], to: ['intranet'], ports: [80], protocol: ['tcp'] },
    { deny: ['connect'], to: ['10.20.0.12'], ports: [80], protocol: ['tcp'] },
  ]);
  const site = bank({ always: [{ deny: ['connect'], to: ['internet'] }] });
  const { policy, notes } = learn([{ ...to('203.0.113.10'), kind: 'trial' }], { site });
  t.same(notes, ["The site's own rules may not let anyone connect to 203.0.113.10:80 over TCP."]);
  t.same(checkPolicy(policy, site).failures, []);
});

t.test('whatever was seen, the written policy passes its check and agrees with all of it', async (t) => {
  const name = fc.constantFrom('a', 'b', 'c.txt', 'tmp_1', 'x: #y ', '"\n', '~');
  const top = fc.constantFrom('', '/srv', '/srv/hr', '/srv/finance/public', home, '/usr', '/tmp', '/proc/1');
  const attempt = fc.oneof(
    fc.record({
      event: fc.constantFrom('connect', 'listen'),
      address: fc.constantFrom('10.20.0.10', '10.20.0.11', '10.20.0.50', 'fd00:20::1', '203.0.113.1', '::', '10.9.9.9'),
      port: fc.constantFrom(9, 53, 80),
      protocol: fc.constantFrom('tcp', 'udp', 'icmp', undefined),
    }),
    fc.record({
      event: fc.constantFrom('read', 'write', 'exec'),
      path: fc.tuple(top, fc.array(name, { minLength: 1, maxLength: 3 })).map((parts) => parts.flat().join('/')),
    }),
    fc.record({ event: fc.constant('capability'), capability: fc.nat(3) }),
    fc.record({ event: fc.constant('socket'), family: fc.constantFrom(1, 17), type: fc.constantFrom(1, 3) }),
  );
  const outcome = fc.record({
    kind: fc.constantFrom('allow', 'allow', 'trial', 'deny'),
    program: fc.constantFrom('/usr/bin/a', '/usr/bin/b', undefined),
  });
  const attempts = fc.array(
    fc.tuple(attempt, outcome).map(([a, b]) => ({ ...a, ...b })),
    { maxLength: 30, size: 'max' },
  );
  const allSettings = fc.record({
    site: fc.constantFrom(bank(), bank({ mode: 'strict' })),
    breadth: fc.constantFrom(...Object.values(BREADTHS)),
    ...{ thorough: fc.boolean(), closed: fc.boolean(), byProgram: fc.boolean() },
  });
  let judged = 0;
  fc.assert(
    fc.property(attempts, allSettings, (seen, settings) => {
      const { policy, observations } = learn(seen, settings);
      const { site } = settings;
      const written = readPolicy(formatDocument(policy), 'learned.yaml');
      const token = compileRules(written.document.rules, { site, home, source: 'learned' });
      const set = { settings: site.settings, governed: true, admin: [], token, user: [] };
      const agrees = ({ action, program, allowed }) =>
        ++judged &&
        (decide(set, action, { minute: 0, program: program && { path: program } }).verdict === 'allow') === allowed;
      return checkPolicy(written, site).failures.length === 0 && observations.all.every(agrees);
    }),
    { ...seeded, numRuns: 100 },
  );
  t.ok(judged > 500);
});
