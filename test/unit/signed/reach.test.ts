import fc from 'fast-check';
import t from 'tap';
import {
  accessWithin,
  compileRules,
  compileSite,
  decide,
  parseAddress,
  validatePolicy,
  validateSite,
} from '../../../policy-schema/index.js';
import { filesOutside } from '../../../policy-schema/analysis/reach.js';
import { exampleSite, policyOf } from './support.js';

const example = exampleSite();
const site = validateSite({
  ...example,
  mode: 'strict',
  zones: { ...example.zones, wide: ['126.0.0.0/7'], narrow: ['127.0.0.53'] },
  resources: {
    ...example.resources,
    payroll: { paths: ['/srv/finance/payroll'] },
    named: { addresses: ['db.bank.example'] },
    local: { addresses: ['::1', '10.9.9.9'] },
    queue: { queues: ['cheques'] },
  },
});
const within = (name, ...rules) => accessWithin(validatePolicy(policyOf(...rules)), [name], site);
const connect = (...to) => ({ allow: 'connect', to });
const read = (...paths) => ({ allow: 'read', paths });

t.test('what reaches into a resource or a zone, and what does not', async (t) => {
  const cases = [
    ['finance-share', [read('/srv/finance/public')], [read('/srv', 'hr-share'), connect('a.example', 'hr-server')]],
    ['finance-share', [{ ask: 'write', paths: 'finance-share' }], [{ deny: 'read', paths: 'finance-share' }]],
    ['finance-share', [read('payroll')], [read('/srv/finances')]],
    ['finance-share', [read('/srv/FINANCE/x')], [{ allow: 'socket', family: 'packet' }]],
    ['finance-share', [read('/proc/self/root/srv/finance')], [read('/')]],
    ['finance-share', [read('~/notes')], []],
    ['payroll', [read('/srv/finance/payroll/march')], [read('finance-share')]],
    ['hr-server', [connect('10.20.0.50')], [connect('intranet', 'floor-printer', 'anywhere'), read('~', 'hr-share')]],
    ['hr-server', [connect('::ffff:10.20.0.50')], [{ allow: 'socket', family: 'unix' }]],
    ['hr-server', [connect('hr.elsewhere.example')], [{ allow: 'capability', names: 'chown' }]],
    ['hr-server', [{ allow: 'listen', from: 'hr-server' }], [{ allow: 'listen', from: 'intranet' }]],
    ['hr-server', [{ allow: 'socket', family: 'packet' }], []],
    ['intranet', [connect('anywhere')], [connect('anywhere'), { deny: 'connect', to: 'intranet' }]],
    ['intranet', [connect('floor-printer')], [connect('internet', 'loopback')]],
    ['named', [connect('192.0.2.7')], [connect('loopback', 'intranet')]],
    ['local', [connect('loopback')], [connect('intranet')]],
    ['wide', [connect('loopback')], [connect('intranet')]],
    ['narrow', [connect('loopback')], [connect('intranet')]],
    ['queue', [connect('queue')], [connect('intranet')]],
  ];
  for (const [name, reaching, others] of cases) {
    t.not(within(name, ...reaching).length, 0, `${name}: ${JSON.stringify(reaching)}`);
    t.same(within(name, ...others), [], `${name}: not ${JSON.stringify(others)}`);
  }
  t.same(accessWithin(policyOf(), [], site), []);
  t.same(accessWithin(validatePolicy(policyOf(connect('loopback'))), ['hr-server', 'narrow'], site).length, 1);
});

t.test('whenever the evaluator lets a policy into a listed target, that is reported', async (t) => {
  const peers = ['anywhere', 'internet', 'intranet', 'hr-server', 'floor-printer', '10.20.0.0/24', '10.0.0.0/8'];
  const paths = ['/', '/srv', 'finance-share', '/srv/finance/public', 'hr-share', '/srv/hr/a'];
  const verdict = fc.constantFrom('allow', 'ask', 'deny');
  const rule = fc.oneof(
    fc.tuple(verdict, fc.constantFrom(...peers)).map(([word, to]) => ({ [word]: ['connect'], to: [to] })),
    fc.tuple(verdict, fc.constantFrom(...paths)).map(([word, path]) => ({ [word]: ['read'], paths: [path] })),
  );
  const at = (address) => ({ event: 'connect', address: parseAddress(address), port: 80, protocol: 'tcp' });
  const probes = {
    'hr-server': [at('10.20.0.50')],
    intranet: ['10.20.0.1', '10.20.0.50', '10.20.0.90', '10.20.9.9', 'fd00:20::1'].map(at),
    'finance-share': ['/srv/finance/a', '/srv/finance/public/a'].map((path) => ({ event: 'read', path })),
  };
  const compiled = compileSite(example);
  const seen = new Set();
  const isReported = (rules, name) => {
    const token = compileRules(rules, { site: compiled, source: 'test' });
    const effective = { settings: compiled.settings, governed: true, admin: [], token, user: [] };
    const opens = probes[name].some((action) => decide(effective, action, { minute: 0 }).verdict !== 'deny');
    const reported = accessWithin(policyOf(...rules), [name], example).length > 0;
    seen.add(reported);
    return name === 'intranet' ? reported || !opens : reported === opens;
  };
  const property = fc.property(fc.array(rule, { maxLength: 4 }), fc.constantFrom(...Object.keys(probes)), isReported);
  fc.assert(property, { seed: 20, numRuns: Number(process.env.FUZZ_RUNS ?? 100) });
  t.equal(seen.size, 2);
});

t.test('the ceiling for links names every place but the listed ones', async (t) => {
  const paths = (names, document = site) => filesOutside(names, document)?.rules.map((rule) => rule.paths);
  t.same(paths(['finance-share', 'hr-share']), [['/']]);
  t.same(paths(['payroll']), [['/', '/srv/finance', '/srv/hr']]);
  t.same(paths(['all'], { resources: { all: { paths: ['/'] } } }), []);
  t.equal(paths(['hr-server', 'intranet']), undefined);
});

t.test('a site lists only what it has', async (t) => {
  t.throws(() => validateSite({ ...example, 'dual-control': 'finance-shar' }), /unknown zone or resource/);
  const zones = { ...example.zones, appointments: ['10.1.0.0/16'] };
  t.throws(() => validateSite({ ...example, zones, 'dual-control': 'appointments' }), /those of deputies/);
  t.same(validateSite({ ...example, 'dual-control': 'intranet' })['dual-control'], ['intranet']);
});
