import fc from 'fast-check';
import t from 'tap';
import {
  compileSiteRules,
  decide,
  formatAddress,
  minuteOfWeek,
  parseAddress,
  printAction,
} from '../../../policy-schema/index.js';
import { bank, compiled, connect } from './fixtures.js';

function verdict(action, { site = bank(), admin = [], token = [], user = [], governed = true, ...circumstances }) {
  const layers = { admin: compiled(admin, site), token: compiled(token, site), user: compiled(user, site) };
  return decide({ settings: site.settings, governed, ...layers }, action, { minute: 0, ...circumstances }).verdict;
}
const read = (path) => ({ event: 'read', path });
const curl = { path: '/usr/bin/curl', sha256: 'a'.repeat(64) };

t.test('what counts as the internet', async (t) => {
  const site = bank({ nat64: '2001:db8:64::/96', zones: { intranet: ['10.20.0.0/16', '198.51.100.0/24'] } });
  const reaches = (address, to = 'internet') =>
    verdict(connect(address), { site, token: [`allow: connect, to: "${to}"`] }) === 'allow';
  const outside =
    '203.0.113.10 240.0.0.1 172.32.0.1 100.128.0.1 2001:db8::10 ::ffff:8.8.8.8 64:ff9b::808:808 2002:808:808::1';
  const inside =
    '198.51.100.1 10.9.9.9 172.31.0.1 192.168.1.1 100.64.0.1 169.254.1.1 127.0.0.2 0.0.0.0 0.1.1.1 224.0.0.1 255.255.255.255 :: ::1 fd00::1 fe80::1 ff02::1';
  t.strictSame(
    outside.split(' ').filter((address) => !reaches(address)),
    [],
  );
  t.strictSame(
    inside.split(' ').filter((address) => reaches(address)),
    [],
  );
  for (const form of [
    '::ffff:10.20.0.10',
    '64:ff9b::a14:a',
    '2001:db8:64::a14:a',
    '2002:a14:a::1',
    '2001::f5eb:fff5',
  ]) {
    t.strictSame([reaches(form), reaches(form, 'intranet'), reaches('10.20.0.10', form)], [false, true, true], form);
  }
  for (const zero of ['0.0.0.0', '::', '::ffff:0.0.0.0']) t.ok(reaches(zero, 'loopback'), `${zero} is loopback`);
  t.strictSame(
    ['10.20.0.10', '10.21.0.10'].map((address) => reaches(address, '::ffff:10.20.0.0/112')),
    [true, false],
  );
  t.strictSame(
    ['::/0', '0.0.0.0/0'].map((range) => reaches('::ffff:8.8.8.8', range)),
    [false, true],
  );
});

t.test('resources are closed to wider rules', async (t) => {
  const hr = connect('10.20.0.50');
  t.equal(verdict(hr, { token: ['allow: connect, to: intranet'] }), 'deny');
  t.equal(verdict(hr, { admin: ['ask: connect, to: anywhere'] }), 'deny');
  t.equal(verdict(hr, { token: ['allow: connect, to: [intranet, 10.20.0.50]'] }), 'allow');
  t.equal(verdict(hr, { token: ['allow: connect, to: hr-server'], user: ['ask: connect, to: anywhere'] }), 'ask');
  t.equal(verdict(hr, { governed: false }), 'allow');
  const site = bank({ resources: { outer: { paths: '/srv' }, inner: { paths: '/srv/hr' } } });
  t.strictSame(
    ['/srv/hr/a', '/srv/hrx'].map((path) => verdict(read(path), { site, token: ['allow: read, paths: outer'] })),
    ['deny', 'allow'],
  );
});

t.test('an exception must be narrower in every way', async (t) => {
  const cases = [
    ['allow', 'deny: connect, to: anywhere', 'allow: connect, to: internet'],
    ['allow', 'deny: connect, to: 0.0.0.0/0', 'allow: connect, to: internet'],
    ['allow', 'deny: connect, to: internet', 'allow: connect, to: 0.0.0.0/1'],
    ['deny', 'deny: connect, to: anywhere', 'allow: connect, to: 0.0.0.0/0'],
    ['allow', 'deny: connect, to: internet', 'allow: connect, to: internet, protocol: tcp'],
    ['deny', 'deny: connect, to: internet, ports: 1-1000', 'allow: connect, to: internet, ports: 443'],
    ['deny', 'deny: connect, to: internet, ports: 443', 'allow: connect, to: 8.8.8.8'],
    ['allow', 'deny: connect, to: internet', 'allow: connect, to: internet, program: /usr/bin/curl'],
    [
      'deny',
      'deny: connect, to: internet',
      `allow: connect, to: internet, program: /usr/bin/curl, sha256: ${'b'.repeat(64)}`,
    ],
    ['ask', 'ask: connect, to: 8.0.0.0/8', 'allow: connect, to: internet, program: /usr/bin/curl'],
    ['allow', 'deny: connect, to: internet, program: /usr/bin/curl', 'allow: connect, to: internet, pid: 7'],
    ['deny', 'allow: connect, to: internet, pid: 5'],
    ['allow', 'allow: connect, to: internet, pid: 5, children: true'],
  ];
  for (const [expected, ...token] of cases) {
    const verdicts = [token, token.toReversed()].map((token) =>
      verdict(connect('8.8.8.8'), { token, program: curl, pid: 7, ancestors: [5] }),
    );
    t.strictSame(verdicts, [expected, expected], token.join('; '));
  }
  t.equal(verdict(connect('8.8.8.8', 0, 'icmp'), { token: ['allow: connect, to: internet, ports: 0-65535'] }), 'deny');
});

t.test('layers and defaults', async (t) => {
  const [allow, ask, deny] = ['allow', 'ask', 'deny'].map((word) => [`${word}: connect, to: internet`]);
  const web = connect('8.8.8.8');
  t.equal(verdict(web, { admin: deny, token: ['allow: connect, to: 8.8.8.8'] }), 'deny');
  t.equal(verdict(web, { admin: allow, token: ask }), 'ask');
  t.equal(verdict(web, { admin: allow }), 'allow');
  t.equal(verdict(web, { user: allow }), 'deny');
  t.equal(verdict(web, { governed: false, user: deny }), 'deny');
  const site = bank({ mode: 'strict' });
  t.strictSame(
    [{}, { site }, { site, governed: false }].map((options) => verdict(read('/etc/hosts'), options)),
    ['allow', 'deny', 'allow'],
  );
  t.equal(verdict({ event: 'write', path: '/home/ada/a' }, { site, token: ['allow: read, paths: ~'] }), 'deny');
  t.equal(verdict(read('/home/ada/a'), { site, token: ['allow: read, paths: ~'] }), 'allow');
  t.strictSame(compiled(['allow: read, paths: ~'], site, { home: '/' }), [], 'a home of / is no home');
});

t.test('opaque sockets open only to a rule that names their kind', async (t) => {
  const [tcp, raw, packet] = [
    [2, 1, 'tcp'],
    [2, 3, 'icmp'],
    [17, 3],
  ].map(([family, type, protocol]) => ({ event: 'socket', family, type, protocol }));
  const verdicts = (...token) => [tcp, raw, packet].map((action) => verdict(action, { token })).join(' ');
  t.equal(verdicts(), 'allow deny deny');
  t.equal(verdicts('allow: socket'), 'allow deny deny');
  t.equal(verdicts('allow: socket, type: raw'), 'allow allow deny');
  t.equal(verdicts('allow: socket, family: [inet, packet]'), 'allow deny allow');
});

t.test("windows follow the site's wall clock", async (t) => {
  const token = ['allow: read, paths: hr-share, when: { days: [fri-sun], hours: "22:00-06:00" }'];
  const at = (time) => verdict(read('/srv/hr'), { token, minute: minuteOfWeek(new Date(time), 'Australia/Adelaide') });
  t.strictSame(
    ['05T05:00', '05T21:59', '05T22:00', '08T05:59', '08T06:00', '08T22:00'].map((time) => at(`2027-03-${time}+10:30`)),
    ['deny', 'deny', 'allow', 'allow', 'deny', 'deny'],
  );
  t.strictSame(['2027-07-02T22:00+10:30', '2027-07-02T22:00+09:30'].map(at), ['deny', 'allow'], 'in winter too');
});

t.test('host names', async (t) => {
  const changes = { resources: { hr: { addresses: 'hr.bank.example' } } };
  const resolved = bank(changes, { hosts: new Map([['hr.bank.example', [parseAddress('10.20.0.50')]]]) });
  const unresolved = bank(changes, { hosts: new Map() });
  const verdicts = (site, token, admin = []) =>
    ['10.20.0.50', '10.20.0.10', '127.0.0.1']
      .map((address) => verdict(connect(address), { site, token, admin }))
      .join(' ');
  t.equal(verdicts(resolved, ['allow: connect, to: [intranet, loopback]']), 'deny allow allow');
  t.equal(verdicts(resolved, ['allow: connect, to: [hr, gone.example]']), 'allow deny deny');
  t.equal(verdicts(unresolved, ['allow: connect, to: [intranet, loopback, hr]']), 'deny deny allow');
  t.equal(verdicts(unresolved, ['allow: connect, to: 10.20.0.10']), 'deny allow deny');
  t.equal(verdicts(unresolved, ['allow: connect, to: 10.20.0.10'], ['ask: connect, to: intranet']), 'deny deny deny');
  t.strictSame(unresolved.unresolved, ['hr.bank.example']);
  t.equal(compileSiteRules(unresolved).always.length, 1, 'the name server stays in reach');
});

t.test('printing to a queue is connecting to its resource', async (t) => {
  const site = bank({ resources: { cheques: { queues: 'Cheques' } } });
  t.equal(printAction(site, 'other'), undefined);
  t.strictSame(
    ['cheques', 'anywhere'].map((to) =>
      verdict(printAction(site, 'cheques'), { site, token: [`allow: connect, to: ${to}`] }),
    ),
    ['allow', 'deny'],
  );
});

t.test('an address survives being written and read', async (t) => {
  const groups = fc.array(fc.constantFrom(0n, 0n, 1n, 0xffffn, 0xa14n), { minLength: 8, maxLength: 8 });
  const addresses = fc.oneof(
    fc.bigInt(0n, 2n ** 32n - 1n).map((value) => ({ family: 4, value })),
    groups.map((parts) => ({ family: 6, value: parts.reduce((value, part) => (value << 16n) | part) })),
  );
  const changed = fc
    .sample(addresses, { seed: 1, numRuns: 1000 })
    .filter(({ family, value }) => parseAddress(formatAddress({ family, value })).value !== value);
  t.strictSame(changed, []);
});
