// People's resolvers, on real loopback sockets, with the kernel and the DNS servers made up.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { mock } from 'node:test';
import t from 'tap';
import { MOST_LOOK_UPS } from '../../../daemon/names/looked-up.js';
import { BREADTHS } from '../../../daemon/plugins/learn/breadth.js';
import { Observations } from '../../../daemon/plugins/learn/observations.js';
import { learnPolicy } from '../../../daemon/plugins/learn/policy.js';
import { compileSite } from '../../../policy-schema/index.js';
import { dnsClient, madeUpServers } from '../../support/dns.js';
import { until } from '../../support/process.js';
import { UIDS, workstation } from '../../support/pulsed.js';

const dns = { internal: ['bank.example'] };
const always = [{ allow: ['connect'], to: ['10.20.0.53'], ports: [53] }];
const RATES = { allow: 'connect', to: '*.rates.example' };
const service = (target) => ({ type: 'SRV', data: { target, port: 88 } });

async function scene(t, site = { dns, always }) {
  const zone = {
    'api.rates.example': 'edge.cdn.example',
    'edge.cdn.example': '203.0.113.10',
    'www.example.com': '203.0.113.20',
    'wiki.bank.example': ['10.20.0.10', '10.20.0.50'],
    'hr.bank.example': '10.20.0.50',
    'spy.example.com': 'wiki.bank.example',
    '_kerberos._tcp.bank.example': [service('wiki.bank.example'), service('hr.bank.example')],
    '10.0.20.10.in-addr.arpa': { type: 'PTR', data: 'wiki.bank.example' },
  };
  const left = [];
  const box = await workstation(t, site, (made) => (made.askDns = madeUpServers(zone, left)));
  const as = (user) => ({
    ...dnsClient(t, () => box.kernel.ports.get(UIDS[user])),
    reaches: (address) => box.kernel.judge(box.spawn(user), `${address}:443`).verdict === 'allow',
  });
  return { box, zone, left, teller: as('teller'), manager: as('manager'), contractor: as('contractor') };
}

t.test('an address opens for the person who looked it up, until the grant ends', async (t) => {
  const { box, zone, left, teller, manager } = await scene(t);
  for (const user of ['teller', 'manager']) await box.grant(user, [RATES]);
  t.notOk(teller.reaches('203.0.113.10'));
  t.equal(await teller.ask('edge.cdn.example'), 'NXDOMAIN');
  t.equal(await teller.ask('API.rates.example'), 'edge.cdn.example 203.0.113.10');
  t.strictSame([teller.reaches('203.0.113.10'), manager.reaches('203.0.113.10')], [true, false]);
  const rebuilds = box.kernel.applied.length;
  await teller.ask('api.rates.example');
  t.strictSame(
    [left, box.kernel.applied.length],
    [['api.rates.example'], rebuilds],
    'a cached answer asks and builds nothing',
  );

  zone['edge.cdn.example'] = '203.0.113.11';
  t.equal(await teller.ask('edge.cdn.example'), '203.0.113.11', "a CNAME's target may be asked for again");
  t.ok(teller.reaches('203.0.113.11'));
  t.equal(await manager.ask('edge.cdn.example'), 'NXDOMAIN', 'by that person alone');

  await box.restart();
  t.ok(teller.reaches('203.0.113.10'), 'a restart closes nothing');
  await (await box.plugin('root')).call('grants.end', { user: 'teller', reason: 'pulled' });
  await box.grant('teller', [RATES]);
  t.notOk(teller.reaches('203.0.113.10'), 'the next grant begins afresh');
});

t.test('an address closes after its TTL and the grace, unless it is in use', async (t) => {
  const { box, zone, teller } = await scene(t);
  await box.grant('teller', [RATES]);
  zone['b.rates.example'] = '203.0.113.11';
  const [realNow, realTimeout, sweeps] = [Date.now, setTimeout, []];
  let ahead = 0;
  mock.method(Date, 'now', () => realNow() + ahead * 1000);
  mock.method(globalThis, 'setTimeout', (work, ms, ...rest) =>
    ms === 10_000 ? (sweeps.push(work), realTimeout(() => {}).unref()) : realTimeout(work, ms, ...rest),
  );
  t.teardown(() => mock.restoreAll());
  const after = async (seconds) => {
    ahead = seconds;
    for (const sweep of sweeps.splice(0)) sweep();
    await box.reload();
    return ['203.0.113.10', '203.0.113.11'].map(teller.reaches);
  };
  for (const name of ['api', 'b']) await teller.ask(`${name}.rates.example`);
  t.strictSame(await after(60 + 290), [true, true]);
  box.kernel.inUse = ['203.0.113.11'];
  t.strictSame(await after(60 + 301), [false, true]);
  box.kernel.inUse = [];
  t.strictSame(await after(60 + 301 + 61), [false, false]);
});

t.test('look-ups obey the policy', async (t) => {
  const { box, left, teller, contractor, manager } = await scene(t);
  await box.grant('teller', [{ allow: 'connect', to: 'intranet' }]);
  await box.grant('contractor', [
    { allow: 'connect', to: ['internet', 'loopback'] },
    { deny: 'connect', to: '*.ads.example' },
  ]);
  await box.grant('manager', [{ allow: 'connect', to: 'hr-server', ports: 443, program: '/usr/bin/hr' }]);
  const refused = [
    [teller, 'www.example.com'],
    [teller, 'secret.evil.example', 'TXT'],
    [teller, '10.113.0.203.in-addr.arpa', 'PTR'],
    [teller, 'secret.in-addr.arpa', 'PTR'],
    [contractor, 'wiki.bank.example'],
    [contractor, 'a.ads.example'],
    [contractor, '10.0.20.10.in-addr.arpa', 'PTR'],
    [contractor, 'use-application-dns.net'],
  ];
  for (const [person, name, type] of refused) t.equal(await person.ask(name, type), 'NXDOMAIN', name);
  t.strictSame(left, [], 'none of those left the workstation');

  t.equal(await contractor.ask('www.example.com'), '203.0.113.20');
  t.equal(await contractor.ask('spy.example.com'), 'NXDOMAIN', 'an outside name that leads inside tells nothing');
  t.equal(await teller.ask('wiki.bank.example'), '10.20.0.10', 'only the addresses that may be reached');
  t.equal(await teller.ask('wiki.bank.example', 'AAAA'), '');
  t.equal(await teller.ask('10.0.20.10.in-addr.arpa', 'PTR'), 'wiki.bank.example');
  t.equal(await teller.ask('_kerberos._tcp.bank.example', 'SRV'), 'wiki.bank.example');
  for (const type of ['A', 'AAAA', 'TXT']) t.equal(await teller.ask('hr.bank.example', type), 'NXDOMAIN', type);
  t.equal(await manager.ask('hr.bank.example'), '10.20.0.50');

  await contractor.ask('hr.bank.example');
  await contractor.ask('hr.bank.example.bank.example');
  t.match(await (await box.plugin('contractor')).call('why', {}), {
    reason: /a look-up of hr.bank.example, because no rule of the policy/,
    remedy: /add connect for hr.bank.example/,
  });
  box.askDns = async () => undefined;
  t.equal(await contractor.ask('new.example.com'), 'SERVFAIL');
  t.match(
    readFileSync(join(box.paths.etc, 'dbus-1/system.d/pulse-look-ups.conf'), 'utf8'),
    /user="1001"><deny send_destination/,
  );
});

t.test('time windows and trials', async (t) => {
  const { box, teller } = await scene(t);
  const inThreeDays = new Date(Date.now() + 3 * 86_400_000).toLocaleDateString('en', { weekday: 'short' });
  await box.grant('teller', [{ ...RATES, when: { days: inThreeDays } }]);
  t.equal(await teller.ask('api.rates.example'), 'NXDOMAIN');
  t.match((await (await box.plugin('teller')).call('why', {})).remedy, /allow it again from/);
  await (await box.plugin('root')).call('trial.set', { user: 'teller', minutes: 1 });
  t.equal(await teller.ask('www.example.com'), '203.0.113.20');
});

t.test('pulsed looks up no name for a governed person, and no denied name', async (t) => {
  const blocked = Array.from({ length: 2000 }, (_, number) => `ads-${number}.example`);
  const zones = { intranet: ['10.20.0.0/16'], blocked };
  const { box, teller } = await scene(t, { dns, zones, always: [{ deny: ['connect'], to: ['blocked'] }] });
  const polled = [];
  box.dns.get = (name) => (polled.push(name), new Promise(() => {}));
  await box.grant('teller', [{ allow: 'connect', to: ['internet', 'slow.example'] }]);
  await (
    await box.plugin('teller')
  ).setRules('leak', [{ deny: ['connect', 'listen'], to: 'a.evil.example', from: 'b.evil.example' }]);
  await box.reload();
  t.strictSame(polled, []);
  t.strictSame(
    [await teller.ask('ads-1999.example'), await teller.ask('www.example.com')],
    ['NXDOMAIN', '203.0.113.20'],
  );
  await box.grant('teller', [{ allow: 'listen', from: 'slow.example' }]);
  t.strictSame(polled, ['slow.example'], 'and a login does not wait for one that it must look up');
  await t.rejects((await box.plugin('visitor')).setRules('a', [RATES]), { message: /would match nothing/ });
});

t.test('a site without dns', async (t) => {
  const { box, teller } = await scene(t, {});
  await box.grant('manager', [{ allow: 'connect', to: 'intranet' }]);
  await box.grant('teller', [RATES]);
  t.strictSame([...box.kernel.ports.keys()], [UIDS.teller], 'only a pattern brings a resolver');
  t.equal(box.kernel.tables.get(UIDS.manager).lookUps, undefined);
  t.equal(await teller.ask('hr.bank.example'), '10.20.0.50', 'which refuses nothing');
  await teller.ask('api.rates.example');
  t.ok(teller.reaches('203.0.113.10'));
  t.notOk(existsSync(join(box.paths.etc, 'dbus-1')));
});

t.test('a long list of names that do not resolve is tried a few at a time', async (t) => {
  const blocked = Array.from({ length: 500 }, (_, number) => `ads-${number}.example`);
  const polled = [];
  await workstation(
    t,
    { always: [{ deny: ['connect'], to: blocked }] },
    (box) => (box.dns.get = (name) => void polled.push(name)),
  );
  await until('the first round', () => polled.length > 500);
  t.equal(polled.length, 500 + 64);
});

t.test('/etc/hosts, a resource that moves, and the limit', async (t) => {
  const resources = { printer: { addresses: ['printer.bank.example'] } };
  const { box, zone, teller } = await scene(t, { dns, resources });
  box.dns.set('printer.bank.example', ['10.20.0.90']);
  writeFileSync(join(box.paths.etc, 'hosts'), '203.0.113.77 fixed.rates.example # by hand\n');
  await box.reload();
  await box.grant('teller', [RATES, { allow: 'connect', to: '*.bank.example' }]);
  t.ok(teller.reaches('203.0.113.77'));
  box.dns.set('printer.bank.example', [(zone['printer.bank.example'] = '10.20.0.91')]);
  await teller.ask('printer.bank.example');
  t.notOk(teller.reaches('10.20.0.91'));

  for (let block = 0; block < 5; block++) {
    zone[`${block}.rates.example`] = Array.from({ length: 1000 }, (_, at) => `8.${block}.${at >> 8}.${at & 255}`);
    await teller.ask(`${block}.rates.example`);
  }
  t.ok(box.kernel.tables.get(UIDS.teller).lookUps.length <= MOST_LOOK_UPS);
  t.strictSame(['8.0.0.1', '8.4.0.1'].map(teller.reaches), [false, true]);
});

t.test('questions, the log and learn speak of the name', async (t) => {
  const { box, zone, teller } = await scene(t);
  await box.grant('teller', [{ ask: 'connect', to: '*.rates.example' }]);
  const [plugin, targets] = [await box.plugin('teller'), []];
  await plugin.onQuestion(({ target }) => (targets.push(target), { verdict: 'allow', remember: 'always' }), 'all');
  await teller.ask('api.rates.example');
  t.ok(await box.kernel.attempt(box.spawn('teller'), '203.0.113.10:443'));
  zone['edge.cdn.example'] = '203.0.113.11';
  await teller.ask('edge.cdn.example');
  await until('the answer to be saved', async () => (await plugin.call('answers.list', {})).length > 0);
  t.ok(await box.kernel.attempt(box.spawn('teller'), '203.0.113.11:443'));
  t.strictSame(targets, ['api.rates.example:443/tcp'], 'an answer holds when the name moves');
  const events = await plugin.call('events.list', {});
  t.match(events.at(-1).message, 'connect to api.rates.example:443 (203.0.113.10) over TCP');

  const site = compileSite(box.bank.site, { hosts: new Map() });
  const observations = new Observations(site.settings, false);
  observations.watch(events.at(-1));
  const settings = { name: 'a', description: '', site, resources: [], home: '/', breadth: BREADTHS.usual };
  t.match(learnPolicy(observations.all, settings).policy, {
    rules: [{ to: ['api.rates.example'], ports: [443] }],
    tests: [{ connect: 'api.rates.example:443', expect: 'allow' }],
  });
});
