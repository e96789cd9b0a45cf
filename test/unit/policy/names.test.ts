import fc from 'fast-check';
import t from 'tap';
import * as language from '../../../policy-schema/index.js';
import { bank, bankDocument, compiled, connect, policyOf, problemsOf } from './fixtures.js';

const dns = { internal: ['bank.example'] };
const site = bank({ dns });
const allow = (...peers) => `allow: connect, to: ${JSON.stringify(peers)}`;
const deny = (...peers) => `deny: connect, to: ${JSON.stringify(peers)}`;

function verdict(rules, name, address = '203.0.113.10', on = site) {
  const set = { settings: on.settings, governed: true, admin: [], token: compiled(rules, on), user: [] };
  return language.decide(set, { ...connect(address), names: [name] }, { minute: 0 }).verdict;
}

t.test('a pattern covers the names beneath it, and no look-alike', async (t) => {
  const allowed = (pattern, names) => names.filter((name) => verdict([allow(pattern)], name) === 'allow');
  const near = ['rates.example', 'evilrates.example', 'a.rates.example.evil', 'a.rates-example', 'a.rates.examples'];
  t.strictSame(allowed('*.Rates.example.', ['a.rates.example', 'a.b.c.rates.example', ...near]), [
    'a.rates.example',
    'a.b.c.rates.example',
  ]);
  t.equal(
    verdict([allow('*.rates.example')], 'a.rates.example', '203.0.113.10', bank()),
    'allow',
    'with no dns key too',
  );

  // One of each form in Microsoft 365's list.
  const office = {
    '*.sharepoint.com': 'bank.sharepoint.com',
    '*-myfiles.sharepoint.com': 'bank-myfiles.sharepoint.com',
    '*cdn.onenote.net': 'site-cdn.onenote.net',
    'autodiscover.*.onmicrosoft.com': 'autodiscover.bank.mail.onmicrosoft.com',
    '*.cloud.microsoft': 'word.cloud.microsoft',
    'login.microsoftonline.com': 'login.microsoftonline.com',
  };
  const zoned = bank({ dns, zones: { ...bankDocument().zones, office: [...Object.keys(office), '13.107.6.152/31'] } });
  for (const name of Object.values(office)) t.equal(verdict([allow('office')], name, undefined, zoned), 'allow', name);
  t.equal(verdict([allow('office')], 'www.bank.onmicrosoft.com', undefined, zoned), 'deny');
});

t.test('where a pattern is refused', async (t) => {
  for (const pattern of ['*rates.example', 'a.*.example', '*.*.example', 'a*.b.example', '*..example', '**.a.example'])
    t.match(
      problemsOf(() => policyOf(allow(pattern))),
      [{ code: 'bad-address' }],
      pattern,
    );
  t.match(
    problemsOf(() => policyOf('allow: listen, from: "*.a.example"')),
    [{ message: /cannot be in "from"/ }],
  );
  const refusal = (changes) => problemsOf(() => bank(changes))[0]?.message;
  t.match(refusal({ resources: { a: { addresses: ['*.a.example'] } } }), /cannot be in a resource/);
  t.match(refusal({ zones: { intranet: ['*.a.example'] } }), /cannot be in the intranet/);
  t.match(refusal({ dns: { internal: ['*.bank.example'] } }), /not a domain/);
  t.strictSame(bank({ dns: { internal: 'Corp., bank.example' } }).settings.dns.internal, ['corp', 'bank.example']);
});

t.test('the narrower name wins, and every name is narrower than a range', async (t) => {
  t.equal(verdict([allow('*.a.example'), deny('*.b.a.example')], 'x.b.a.example'), 'deny');
  t.equal(verdict([deny('*.a.example'), allow('*.b.a.example')], 'x.b.a.example'), 'allow');
  t.equal(verdict([deny('*.a.example'), allow('x.a.example')], 'x.a.example'), 'allow');
  t.equal(verdict([allow('*.a.example'), deny('203.0.113.10/31')], 'x.a.example'), 'allow');
  t.equal(verdict([allow('*.a.example'), deny('203.0.113.10')], 'x.a.example'), 'deny');
});

t.test('what an answer never opens', async (t) => {
  const wide = bank({ dns, resources: { lab: { addresses: ['10.20.9.0/24', '198.51.100.0/24'] } } });
  const addresses =
    `10.20.0.10 192.168.1.1 203.0.113.10 10.20.9.1 198.51.100.1 127.0.0.1 0.0.0.0 ::1 169.254.169.254 fe80::1
    224.0.0.1 ::ffff:127.0.0.1 64:ff9b::a14:901 febf:ffff::1`.split(/\s+/);
  const opened = (name) => addresses.filter((each) => verdict([allow('*.example')], name, each, wide) === 'allow');
  t.strictSame(opened('a.rates.example'), ['203.0.113.10']);
  t.strictSame(opened('a.bank.example'), ['10.20.0.10', '192.168.1.1', '203.0.113.10']);
});

t.test('tests, comparisons and ceilings speak of names', async (t) => {
  const [none, rates] = [
    policyOf(allow('intranet')),
    policyOf(allow('intranet', '*.rates.example'), deny('*.test.rates.example')),
  ];
  const tests = [
    { connect: 'api.rates.example:443', expect: 'allow' },
    { connect: 'wiki.bank.example:443', expect: 'allow' },
    { connect: 'a.test.rates.example:443', expect: 'allow' },
  ];
  const { failures, warnings } = language.checkPolicy({ ...rates.document, tests }, site);
  t.match(failures, {
    length: 1,
    0: { message: /a.test.rates.example:443/, hint: /may not connect to \*.test.rates.example/ },
  });
  t.strictSame(warnings, []);
  t.strictSame(language.comparePolicies(none, rates, site), {
    gained: ['connect to *.rates.example (leaving aside *.test.rates.example)'],
    lost: [],
  });

  const beyond = (policy, ceiling, on = site) => language.beyondCeiling(policyOf(...policy), policyOf(...ceiling), on);
  for (const on of [site, bank()]) {
    t.strictSame(beyond([allow('*.a.rates.example')], [allow('*.rates.example')], on), []);
    t.strictSame(beyond([allow('*.rates.example')], [allow('internet')], on), []);
    t.strictSame(beyond([allow('*.rates.example')], [allow('*.a.rates.example')], on), [
      'connect to *.rates.example (leaving aside *.a.rates.example)',
    ]);
  }
  t.strictSame(beyond([allow('internet')], [allow('internet'), deny('a.example', 'b.example')]), [
    'connect to a.example and b.example',
  ]);
  t.match(beyond([allow('*.example')], [allow('internet')]), [/bank\.example/]);
  t.match(beyond([allow('*.rates.example')], [allow('internet'), deny('8.8.8.0/24')]), [
    /\*.rates.example.*if its address is one such as 8.8.8.0/,
  ]);
  t.match(
    beyond([allow('autodiscover.*.a.example')], [allow('*.a.example'), deny('*.b.a.example')])[0],
    /autodiscover.*b.a.example/,
  );
});

t.test('a policy under its ceiling gives no name more at any address', async (t) => {
  const peer = fc.constantFrom(
    ...`internet intranet anywhere 203.0.113.0/24 203.0.113.10 10.20.0.10 *.example *.a.example *.b.a.example x.a.example
      *x.a.example x.*.a.example *.bank.example x.bank.example`.split(/\s+/),
  );
  const rule = fc.tuple(fc.constantFrom('allow', 'allow', 'deny', 'ask'), peer, fc.boolean());
  const policy = fc.array(rule, { maxLength: 3 }).map((rules) => ({
    version: 1,
    name: 'a',
    rules: rules.map(([kind, to, narrow]) => ({ [kind]: ['connect'], to: [to], ...(narrow && { ports: [443] }) })),
  }));
  const names =
    'a.example x.a.example y.a.example ax.a.example x.b.a.example x.x.a.example y.b.a.example bank.example x.bank.example y.bank.example z.org'.split(
      ' ',
    );
  const actions = ['203.0.113.10', '203.0.113.11', '8.8.8.8', '10.20.0.10', '10.20.0.50', '192.168.0.1'].flatMap(
    (address) => names.flatMap((name) => [80, 443].map((port) => ({ ...connect(address, port), names: [name] }))),
  );
  let passed = 0;
  const isSound = (added, ceiling) => {
    const document = { ...added, rules: [...ceiling.rules.slice(1), ...added.rules.slice(0, 2)] };
    if (language.beyondCeiling(document, ceiling, site).length > 0) return true;
    passed++;
    const [ours, theirs] = [document, ceiling].map(({ rules }) => {
      const set = { settings: site.settings, governed: true, admin: [], user: [] };
      const token = language.compileRules(rules, { site, source: 'a' });
      return actions.map((action) =>
        ['allow', 'ask', 'deny'].indexOf(language.decide({ ...set, token }, action, { minute: 0 }).verdict),
      );
    });
    return ours.every((strictness, at) => strictness >= theirs[at]);
  };
  fc.assert(fc.property(policy, policy, isSound), { seed: 19, numRuns: Number(process.env.RUNS ?? 120) });
  t.ok(passed > 20, `${passed} policies were under their ceilings`);
});
