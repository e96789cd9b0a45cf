import fc from 'fast-check';
import t from 'tap';
import {
  assertTestsPass,
  beyondCeiling,
  checkPolicy,
  comparePolicies,
  compileRules,
  compileSite,
  compileSiteRules,
  decide,
  parseAddress,
  readPolicy,
} from '../../../policy-schema/index.js';
import { bank, connect, fileOf, policyOf, problemsOf } from './fixtures.js';

const digest = 'a'.repeat(64);

t.test("a policy's tests", async (t) => {
  const rules = fileOf(
    'allow: read, paths: hr-share, when: { days: wed, hours: "12:00-12:01" }',
    `allow: connect, to: [internet, files.example.com], program: /usr/bin/dig, sha256: ${digest}, protocol: udp`,
    'deny: exec, paths: ~',
  );
  const withTest = (test) => readPolicy(`${rules}tests:\n  - { ${test} }\n`, 'test.yaml');
  const failure = (test) => checkPolicy(withTest(test), bank()).failures[0];
  t.match(failure('read: /srv/hr/a, expect: deny'), {
    code: 'test-failed',
    line: 8,
    message: /Wednesday 12:00: expected deny, got allow/,
  });
  for (const test of [
    'read: /srv/hr/a, at: "2027-03-03T12:00:59+10:30", expect: allow',
    'read: /srv/hr/a, at: 2027-03-03 12:00, expect: allow',
    'read: /srv/hr/a, at: "2027-03-03T12:00:00Z", expect: deny',
    'connect: "[2001:db8::10]:53", protocol: udp, program: /usr/bin/dig, expect: allow',
    'connect: "files.example.com:53", protocol: udp, program: /usr/bin/dig, expect: allow',
    `connect: "8.8.8.8:53", protocol: udp, program: /usr/bin/dig, sha256: ${'b'.repeat(64)}, expect: deny`,
    'connect: "8.8.8.8:53", program: /usr/bin/dig, expect: deny',
    'connect: 10.20.0.53, protocol: icmp, expect: deny',
    'exec: ~/a, expect: deny',
    'socket: inet, expect: allow',
  ]) {
    t.equal(failure(test), undefined, test);
  }
  t.match(
    problemsOf(() => withTest('read: /a, at: 2027-02-30T09:00, expect: deny')),
    [{ code: 'bad-time' }],
  );
  t.match(
    problemsOf(() => withTest('connect: 10.0.0.1, expect: deny')),
    [{ code: 'bad-address' }],
  );
  t.match(
    problemsOf(() => assertTestsPass(withTest('exec: ~/a, expect: allow'), bank())),
    [{ code: 'test-failed' }],
  );
});

t.test('warnings', async (t) => {
  const site = bank({ always: { deny: 'connect', to: '8.8.8.0/24' } });
  const cases = [
    ['never-applies 4', 'allow: read, paths: /a', 'deny: read, paths: /a'],
    ['never-applies 4', 'allow: connect, to: 8.8.8.8'],
    ['never-applies 4', 'allow: connect, to: internet, ports: 80, protocol: icmp'],
    ['never-applies 4', 'allow: connect, to: internet, ports: 80', 'deny: connect, to: internet, ports: 1-1024'],
    ['never-applies 4', 'allow: connect, to: 9.0.0.0/8', 'deny: connect, to: [9.0.0.0/9, 9.128.0.0/9]'],
    ['never-applies 4', 'allow: socket, family: unix, protocol: tcp'],
    ['crossing-rules 4', 'allow: connect, to: 9.9.9.9', 'deny: connect, to: internet, ports: 22'],
    ['crossing-rules 5', 'deny: read, paths: /a/b', 'allow: read, paths: /a, program: /usr/bin/cat'],
    ['weak-program 4', 'allow: read, paths: /a, program: /tmp/.mount_x/app'],
    ['weak-program 4', 'allow: read, paths: /a, program: /usr/bin/python3.11'],
    ['weak-host-name 4', 'deny: connect, to: www.example.com'],
    ['', `allow: read, paths: /a, program: ~/app, sha256: ${digest}`],
    ['', 'allow: read, paths: /a', 'deny: read, paths: /a, when: { days: sun }'],
    ['', 'deny: connect, to: anywhere', 'allow: connect, to: 9.9.9.9, ports: 22'],
  ];
  for (const [expected, ...rules] of cases) {
    const { warnings } = checkPolicy(policyOf(...rules), site);
    t.equal(warnings.map(({ code, line }) => `${code} ${line}`).join(), expected, rules.join('; '));
  }
});

t.test('a comparison tells access, not lines', async (t) => {
  const cases = [
    [['allow: connect, to: 9.0.0.0/8'], ['allow: connect, to: [9.128.0.0/9, 9.0.0.0/9]'], []],
    [[], ['allow: read, paths: /etc'], []],
    [['deny: exec, paths: ~/Downloads'], [], ['+run ~/Downloads']],
    [
      [],
      ['allow: connect, to: 9.9.9.9, ports: 53, protocol: udp, program: /usr/bin/dig'],
      ['+connect to 9.9.9.9 on port 53 over UDP, with /usr/bin/dig'],
    ],
    [
      [],
      ['allow: listen, from: intranet'],
      ['+accept connections from the intranet (leaving aside hr-server and floor-printer)'],
    ],
    [['ask: read, paths: hr-share'], ['allow: read, paths: hr-share'], ['+read hr-share, without a question']],
    [
      ['allow: read, paths: hr-share, when: { days: mon-fri }'],
      ['allow: read, paths: hr-share, when: { days: tue-sat }'],
      ['+read hr-share, Saturday', '-read hr-share, Monday'],
    ],
    [
      [],
      ['deny: write, paths: /opt', 'allow: write, paths: /opt, program: /usr/bin/git'],
      ['-change /opt, with any program but /usr/bin/git'],
    ],
    [
      [],
      ['allow: socket, family: packet, type: raw', 'deny: capability, names: net_raw'],
      ['+open sockets of family packet of type raw', '-use the capability net_raw'],
    ],
  ];
  for (const [before, after, expected] of cases) {
    const { gained, lost } = comparePolicies(policyOf(...before), policyOf(...after), bank());
    t.strictSame([...gained.map((line) => `+${line}`), ...lost.map((line) => `-${line}`)], expected, after.join('; '));
  }
  t.strictSame(comparePolicies(undefined, policyOf(), bank()), { gained: [], lost: ['connect to loopback'] });
});

t.test('a ceiling holds for any home and any answer from DNS', async (t) => {
  const beyond = (rules, ceiling, site = bank()) =>
    beyondCeiling(policyOf(...rules), policyOf(...ceiling), site).join();
  const [named, other] = ['allow: connect, to: a.example', 'deny: connect, to: b.example'];
  t.equal(beyond([`${named}, ports: 443`], [named, 'allow: connect, to: internet']), '');
  t.match(beyond([named], ['allow: connect, to: anywhere']), /10\.20\.0\.50.*address of a\.example/);
  t.match(beyond([named], [named, other]), /a\.example and b\.example|b\.example and a\.example/);
  t.match(beyond(['allow: read, paths: ~'], []), /home is \/srv\//);
  t.equal(
    beyond(
      ['allow: read, paths: ~/notes'],
      ['allow: read, paths: [~, hr-share, finance-share]'],
      bank({ mode: 'strict' }),
    ),
    '',
  );
  const tangle = Array.from({ length: 300 }, (_, at) => [
    `ask: connect, to: 9.9.9.9, ports: ${at + 1}-${at + 400}`,
    `allow: connect, to: 9.9.9.9, program: /bin/${at}`,
  ]).flat();
  t.match(beyond(tangle, ['allow: connect, to: anywhere']), /more than can be proved/);
});

t.test('a ceiling holds, and a comparison tells the gain, under any spelling that a desk can foresee', async (t) => {
  const site = bank({ resources: { ...bank().document.resources, pay: { paths: ['/mnt/share/payroll'] } } });
  const cases = [
    [[], 'allow: write, paths: /proc/1/root/srv/hr', /^change hr-share, if \/proc\/PID\/root is read as \/$/],
    [[], 'allow: read, paths: /proc/self/task/1/root/proc/1/root/srv/hr/a', /^read \/srv\/hr\/a, if \/proc/],
    [[], 'allow: read, paths: /mnt/share/PAYROLL', /^read pay, if \/mnt\/share ignores case$/],
    [['deny: exec, paths: /usr/bin'], 'allow: exec, paths: /bin/su', /^run \/usr\/bin\/su, if \/bin and its like/],
    [[], 'allow: write, paths: /proc/1/root/srv/other', /^$/],
    [['allow: read, paths: pay'], 'allow: read, paths: /mnt/share/PAYROLL', /^$/],
  ];
  for (const [rules, added, expected] of cases) {
    const [before, after] = [policyOf(...rules), policyOf(...rules, added)];
    t.match(beyondCeiling(after, before, site).join(), expected, added);
    t.match(comparePolicies(before, after, site).gained.join(), expected, added);
  }
  const beside = policyOf('allow: connect, to: 9.9.9.9', 'allow: read, paths: /mnt/share/PAYROLL');
  t.strictSame(comparePolicies(policyOf(), beside, site).gained, [
    'connect to 9.9.9.9',
    'read pay, if /mnt/share ignores case',
  ]);
});

t.test('on random policies, the analysis agrees with deciding action after action', async (t) => {
  const some = (...values) => fc.uniqueArray(fc.constantFrom(...values), { minLength: 1, maxLength: 2 });
  const shared = {
    program: fc.constantFrom('/bin/a', '/bin/b'),
    when: fc.constantFrom({ days: 'mon' }, { hours: '23:00-01:00' }),
  };
  const network = {
    to: some('anywhere', 'internet', 'intranet', 'hr-server', '10.0.0.0/8', '8.0.0.0/6', 'a.example', 'b.example'),
    ports: some(80, '80-90'),
    protocol: some('tcp', 'icmp'),
  };
  const body = fc.oneof(
    fc.record({ ...network, ...shared }, { requiredKeys: ['to'] }),
    fc.record(
      { paths: some('/', '/srv', 'hr-share', '/srv/hr/a', '~', '~/a'), ...shared },
      { requiredKeys: ['paths'] },
    ),
  );
  const rule = fc
    .tuple(fc.constantFrom('allow', 'allow', 'ask', 'deny'), body)
    .map(([verdict, keys]) => ({ [verdict]: keys.to ? 'connect' : 'read', ...keys }));
  const policy = (rules) => readPolicy(JSON.stringify({ version: 1, name: 'random', rules }), 'random').document;
  const addresses = ['10.20.0.50', '10.20.0.10', '10.9.0.1', '8.8.8.8', '99.0.0.1', '127.0.0.1'];
  const actions = [
    ...addresses.flatMap((address) =>
      [[80], [85], [99], [80, 'udp'], [0, 'icmp']].map((service) => connect(address, ...service)),
    ),
    ...['/x', '/srv/x', '/srv/hr/x', '/srv/hr/a/x', '/home/u/x', '/home/u/a'].map((path) => ({ event: 'read', path })),
  ];
  const moments = [0, 600, 1440, 2000].flatMap((minute) =>
    [undefined, '/bin/a'].map((path) => ({ minute, program: path && { path } })),
  );
  const world = fc.tuple(
    fc.constantFrom('/home/u', '/srv', '/srv/hr'),
    fc.constantFrom(...addresses),
    fc.constantFrom(...addresses),
  );
  const offline = bank();
  const outcomes = { within: 0, beyond: 0 };

  const agrees = fc.property(
    fc.array(rule, { maxLength: 3 }),
    fc.array(rule, { maxLength: 1 }),
    fc.nat(2),
    world,
    (rules, added, dropped, [home, a, b]) => {
      const [ceiling, candidate] = [policy(rules), policy([...rules.slice(dropped), ...added])];
      const within = beyondCeiling(candidate, ceiling, offline).length === 0;
      outcomes[within ? 'within' : 'beyond']++;
      const site = compileSite(offline.document, {
        hosts: new Map([
          ['a.example', [parseAddress(a)]],
          ['b.example', [parseAddress(b)]],
        ]),
      });
      const [before, after] = [ceiling, candidate].map(({ rules }) => {
        const set = {
          terrain: site.terrain,
          governed: true,
          admin: compileSiteRules(site).always,
          token: compileRules(rules, { site, source: '', home }),
          user: [],
        };
        return actions.flatMap((action) =>
          moments.map((moment) => ['allow', 'ask', 'deny'].indexOf(decide(set, action, moment).verdict)),
        );
      });
      return !within || after.every((strictness, at) => strictness >= before[at]);
    },
  );
  fc.assert(agrees, { seed: Number(process.env.SEED ?? 1), numRuns: Number(process.env.RUNS ?? 60) });
  t.ok(outcomes.within > 10 && outcomes.beyond > 10, 'both answers were given often');
});
