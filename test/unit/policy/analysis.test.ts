import t from 'tap';
import { assertTestsPass, checkPolicy, comparePolicies, readPolicy } from '../../../policy-schema/index.js';
import { bank, fileOf, policyOf, problemsOf } from './fixtures.js';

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

t.test('a comparison reports changes in access, not in text', async (t) => {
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
