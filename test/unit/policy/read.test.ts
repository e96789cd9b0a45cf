import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import t from 'tap';
import {
  checkPolicy,
  formatDocument,
  hostNames,
  readPolicy,
  readPolicyFile,
  readSite,
  validatePolicy,
  validateRules,
  validateSite,
} from '../../../policy-schema/index.js';
import { bank, bankDocument, compiled, examples, fileOf, policyOf, problemsOf } from './fixtures.js';

const clean = `version: 1
name: café
rules:
  - allow: [connect]
    to: [intranet, 10.1.0.0/16]
    ports: [443, 8000-8100]
    when: { days: [mon-fri, sun], hours: "08:00-18:00" }
  - deny: [read]
    paths: [/srv/my files]
`;
const read = (content) => readPolicy(content, 'test.yaml').document;
const utf16 = (text) => Buffer.from(text, 'utf16le');

t.test('files as people write them mean what the clean file means', async (t) => {
  const forms = {
    'a byte-order mark': Buffer.from(`\uFEFF${clean}`),
    'UTF-16': utf16(`\uFEFF${clean}`),
    'big-endian UTF-16': utf16(`\uFEFF${clean}`).swap16(),
    'UTF-16 without a mark': utf16(clean),
    'Windows-1252 with its en dash': Buffer.from(clean.replace('00-18', '00\x9618'), 'latin1'),
    CRLF: clean.replaceAll('\n', '\r\n'),
    'day names': clean.replace('mon-fri, sun', 'Monday – FRI, Sunday'),
    'an hour with one digit': clean.replace('"08:00-18:00"', '8:00 - 18:00'),
    'curly quotes': clean.replace('"08:00-18:00"', '“08:00–18:00”'),
    'ports in quotes': clean.replace('443, 8000-8100', '" 443", "8000 – 8100"'),
    'a list without brackets': clean.replace('[443, 8000-8100]', '443, 8000-8100'),
    'words without brackets or spaces': clean.replace('[intranet, 10.1.0.0/16]', 'intranet,10.1.0.0/16'),
    'bare values': clean.replace('[connect]', 'Connect').replace('[/srv/my files]', '" /srv//./my files/ "'),
    'no-break spaces': clean.replaceAll('    ', '\u00A0'.repeat(4)).replace('name: ', 'name:\u00A0'),
    'a closing bracket under its key': clean.replace(
      '[intranet, 10.1.0.0/16]',
      '[\n      Intranet,\n      10.1.0.0/16,\n    ]',
    ),
    'document markers': `---\n${clean}...\n`,
    'a merge key': clean.replace('- deny: [read]', '- <<: { deny: read, paths: /elsewhere }'),
    JSON: JSON.stringify(read(clean), null, '\t'),
  };
  t.strictSame(read(clean).rules[0].ports, [443, '8000-8100']);
  for (const [name, form] of Object.entries(forms)) t.strictSame(read(form), read(clean), name);
  const digest = '1e'.padEnd(64, '0');
  t.strictSame(
    policyOf(`allow: socket, family: AF_INET6, program: { path: /bin/x, sha256: ${digest} }`).document.rules,
    [{ allow: ['socket'], family: ['inet6'], program: '/bin/x', sha256: digest }],
  );
});

t.test('an error gives the line, the column, the text at fault and help', async (t) => {
  const cases = [
    ['alow: connect, to: x', 'unknown-key', 'alow', /"allow"/],
    ['allow: conect, to: x', 'unknown-name', 'conect', /"connect"/],
    ['allow: connect, to: [loopback, intarnet]', 'unknown-name', 'intarnet', /"int(er|ra)net"/],
    ['allow: connect, to: hr.server', 'unknown-name', 'hr.server', /"hr-server"/],
    ['allow: connect, to: 10.20.0.5/16', 'bad-address', '10.20.0.5/16', /10\.20\.0\.0\/16/],
    ['allow: connect, to: 010.1.1.1', 'bad-address', '010.1.1.1', /octal/],
    ['allow: connect, to: 10.20.0', 'bad-address', '10.20.0', /10\.20\.0\.10/],
    ['allow: connect, to: "10.20.0.1:80"', 'bad-address', '10.20.0.1:80', /"ports"/],
    ['allow: connect, to: "*example.com"', 'bad-address', '*example.com', /"\*\.rates\.example"/],
    ['allow: connect, to: "2002::/16"', 'bad-address', '2002::/16', /IPv4/],
    ['allow: connect, to: hr-share', 'bad-value', 'hr-share', /"paths"/],
    ['allow: connect, from: intranet', 'misplaced-key', 'from', /"to"/],
    ['allow: connect, to: intranet, ports: [80, 65536]', 'bad-port', '65536', /65535/],
    ['allow: connect, to: intranet, ports: 080', 'bad-port', '080', /leading zero/],
    ['allow: connect, to: intranet, ports: 90-80', 'bad-port', '90-80', /80-90/],
    ['allow: read, paths: srv/hr', 'bad-path', 'srv/hr', /start it with/],
    ['allow: read, paths: /srv/../etc', 'bad-path', '/srv/../etc', /ambiguous/],
    ['deny: read, paths: /srv/*', 'bad-path', '/srv/*', /directory/],
    ['deny: read, paths: "/srv/{a,b}"', 'bad-path', '/srv/{a,b}', /directory/],
    ['deny: read, paths: "/srv/a, /srv/b"', 'bad-path', '/srv/a, /srv/b', /brackets/],
    ['deny: read, paths: "/srv/a, hr-share"', 'bad-path', '/srv/a, hr-share', /brackets/],
    ['deny: read, paths: /srv/a ~/b', 'bad-path', '/srv/a ~/b', /brackets/],
    ['deny: read, paths: /home/$USER/a', 'bad-path', '/home/$USER/a', /~ is/],
    ['deny: read, paths: /srv/a\u200b', 'bad-path', '/srv/a\u200b', /pasted/],
    ['deny: connect, to: *.example.com', 'bad-syntax', '.example.com', /wildcards/],
    ['deny: connect, to: https://example.com/', 'bad-address', 'https://example.com/', /host of a URL/],
    ['deny: connect, to: 10.0.0.1-10.0.0.9', 'bad-address', '10.0.0.1-10.0.0.9', /prefix length/],
    ['allow: read, paths: /a, when: { days: weekdays }', 'unknown-name', 'weekdays', /mon-fri/],
    ['allow: read, paths: finanse-share', 'unknown-name', 'finanse-share', /"finance-share"/],
    ['allow: read, paths: /a, when: { days: [mon, Fryday] }', 'unknown-name', 'Fryday', /"fri"/],
    ['allow: read, paths: /a, when: { hours: 8am-6pm }', 'bad-time', '8am-6pm', /24-hour/],
    ['allow: read, paths: /a, when: { hours: "9:00-9:00" }', 'bad-time', '9:00-9:00', /all day/],
    ['allow: capability, names: net_rwa', 'unknown-name', 'net_rwa', /"net_raw"/],
    ['allow: read, paths: /a, paths : /b', 'duplicate-key', 'paths', undefined],
    ['allow: read, paths: /a, user: ada', 'not-permitted', 'user', undefined],
    ['allow: read, paths: /a, __proto__: x', 'unknown-key', '__proto__', undefined],
  ];
  for (const [rule, code, text, hint] of cases) {
    const column = `  - { ${rule}`.lastIndexOf(text) + 1;
    t.match(
      problemsOf(() => compiled([rule])),
      [{ code, file: 'test.yaml', line: 4, column, text, ...(hint && { hint }) }],
      rule,
    );
  }
});

t.test('a list that lost its brackets or its dashes is never taken for one name', async (t) => {
  const denying = (paths) => () => read(`${clean}  - deny: read\n    paths:${paths}\n`);
  for (const paths of [' /a, /b', ' /a;/b', '\n      /a\n      /b', '\n      - /a\n        - /b', '\n      - /a,']) {
    t.match(problemsOf(denying(paths)), [{ code: 'bad-path', message: /several paths/ }], JSON.stringify(paths));
  }
  for (const path of ['/srv/Smith, John', '/mnt/$RECYCLE.BIN', '/mnt/{1f-2e}', '/srv/a /b']) {
    t.strictSame(compiled([`deny: read, paths: "${path}"`])[0].paths, [path]);
  }

  const site = readFileSync(join(examples, 'bank/site.yaml'), 'utf8');
  const edited = (from, to) => readSite(site.replace(from, to), 'site.yaml').document;
  const governing = (users) => edited('groups: [token-users]', `users: ${users}`).governed.users;
  t.strictSame(governing('ada, Bo Li,cy'), ['ada', 'Bo Li', 'cy']);
  for (const users of ['["ada, bo"]', 'ada; bo', '"@staff"', '"*"']) {
    t.match(
      problemsOf(() => governing(users)),
      [{ code: 'bad-value', path: ['governed', 'users', 0] }],
      users,
    );
  }
  const queuing = (queues) =>
    edited('{ addresses: [10.20.0.90] }', `\n    queues: ${queues}`).resources['floor-printer'];
  t.strictSame(queuing('floor, lobby').queues, ['floor', 'lobby']);
  t.match(
    problemsOf(() => queuing('floor lobby')),
    [{ code: 'bad-value', message: /several queues/ }],
  );
  t.match(
    problemsOf(() => read(`${clean}  - allow:connect\n`)),
    [{ message: /each entry of "rules"/, hint: /space after the colon/ }],
  );
});

t.test('a rule that is incomplete or says two things is refused', async (t) => {
  const codes = (rule) => problemsOf(() => policyOf(rule)).map(({ code }) => code);
  t.strictSame(codes('to: intranet'), ['missing-key']);
  t.strictSame(codes('deny: connect'), ['missing-key']);
  t.strictSame(codes('allow: read, deny: read, paths: /a'), ['misplaced-key']);
  t.strictSame(codes(`allow: read, paths: /a, sha256: ${'0'.repeat(64)}`), ['misplaced-key']);
  t.strictSame(codes('allow: connect, to: intranet, ports: []'), ['bad-value'], 'no ports must not come to mean all');
  t.strictSame(codes('allow: connect, to: intranet, ports: '), ['bad-value']);
  t.strictSame(codes('allow: read, paths: /a, when: '), ['bad-value']);
  t.strictSame(codes('allow: read, paths: /a, program: '), ['bad-value']);
  t.strictSame(codes(`allow: read, paths: ${'/a'.repeat(60)}`), []);
  t.strictSame(codes(`allow: read, paths: ${'/a'.repeat(61)}`), ['bad-path']);
  t.equal(problemsOf(() => policyOf(...Array(500).fill('allow: x'))).length, 20, 'a hopeless file is cut short');
});

t.test('files past a limit, or not text, are refused', async (t) => {
  const code = (content) => problemsOf(() => read(content))[0]?.code;
  const nested = (depth) => `a: ${'['.repeat(depth - 1)}${']'.repeat(depth - 1)}`;
  const laughs = [...'bcdefghij'].map((name, at) => `${name}: &${name} [${Array(9).fill(`*${'abcdefghi'[at]}`)}]`);
  t.equal(code(Buffer.alloc(16 * 2 ** 20 + 1, ' ')), 'too-large');
  t.equal(problemsOf(() => readPolicyFile('/dev/zero'))[0].code, 'too-large');
  t.equal(problemsOf(() => readPolicyFile(examples))[0].code, 'unreadable');
  t.equal(code(`rules: [${'a,'.repeat(3_000_000)}]`), 'too-large');
  t.equal(
    problemsOf(() => validateRules(Array(30_000).fill('a'), 'flood')).length,
    1,
    'a flood of faults is not listed',
  );
  t.equal(
    problemsOf(() => validateRules({ deny: 'read', paths: `${'/.'.repeat(50_000)}/..` }, 'long'))[0].code,
    'bad-path',
  );
  t.match(
    problemsOf(() => readPolicyFile(join(examples, 'bank/site.yaml'))),
    [{ message: 'this is not a policy but a site file' }],
  );
  t.equal(code(nested(32)), 'unknown-key');
  t.equal(code(nested(33)), 'too-deep');
  t.equal(code(nested(100_000)), 'too-deep');
  t.equal(code(`${nested(32).replace('[', '&deep [')}\nb: [*deep]`), 'too-deep');
  t.equal(code(['a: &a [lol]', ...laughs].join('\n')), 'alias-bomb');
  t.equal(code('a: &a [*a]'), 'bad-syntax');
  t.equal(code(`${clean}---\n${clean}`), 'bad-syntax');
  t.equal(code(''), 'bad-syntax');
  t.equal(code(Buffer.from('name: \xc7\xe8\xe4\xf3', 'latin1')), 'bad-encoding', 'another code page');
  t.equal(code(Buffer.concat([Buffer.from(clean), Buffer.of(0xff)])), 'bad-encoding', 'damaged UTF-8');
  const zones = { intranet: Array.from({ length: 2500 }, (_, at) => `10.0.${at >> 8}.${at & 255}`) };
  t.equal(
    problemsOf(() => compiled(Array(900).fill('allow: connect, to: intranet'), bank({ zones })))[0].code,
    'too-large',
  );
});

t.test('the site file', async (t) => {
  const problem = (changes) => problemsOf(() => bank(changes))[0];
  t.match(problem({ timezone: 'Adelaide' }), { code: 'unknown-name', hint: /Australia\/Adelaide/ });
  t.match(problem({ zones: { office: '10.0.0.0/8' } }), { code: 'missing-key', message: /intranet/ });
  t.match(problem({ zones: { intranet: '10.0.0.0/8', internet: '11.0.0.0/8' } }), { code: 'duplicate-name' });
  t.match(problem({ zones: { intranet: '10.0.0.0/8', 'HR-Server': '11.0.0.0/8' } }), { code: 'duplicate-name' });
  t.match(problem({ resources: { keys: { paths: '~/.ssh' } } }), { code: 'bad-path' });
  t.match(problem({ resources: { a: { queues: 'lp' }, b: { queues: 'LP' } } }), { code: 'duplicate-name' });
  t.match(problem({ nat64: '2001:db8:64::/64' }), { code: 'bad-address' });
  t.match(problem({ always: { allow: 'connect', to: 'nowhere' } }), {
    code: 'unknown-name',
    path: ['always', 0, 'to', 0],
  });
  t.match(problem({ directory: { urls: 'ldaps://a.example' } }), { code: 'missing-key' });
  t.match(problem({ directory: { urls: 'https://a.example', poll: '2d', 'max-staleness': '1d' } }), {
    code: 'bad-value',
  });
  t.match(problem({ directory: { urls: 'ftp://a.example' } }), { code: 'bad-value' });
  for (const urls of ['ldaps://dc.example', 'ldap://10.0.0.1', 'ldap://[::1]:389'])
    t.match(problem({ directory: { kind: 'active-directory', base: 'dc=a', urls } }), { message: /DNS name/ }, urls);
  t.match(problem({ domain: { realm: 'BANK' } }), { message: /DNS name/ });
  t.match(problem({ directory: { urls: 'ldaps://a.example', poll: '5ms' } }), { code: 'bad-value' });

  const site = validateSite({
    ...bankDocument(),
    zones: { Intranet: ['10.20.0.0/16', 'Wiki.Bank.Example.'] },
    tokens: { 'pin-only': 'yes', 'on-removal': 'None' },
    directory: { urls: 'https://a.example', poll: '30s', 'max-staleness': '7 days' },
  });
  t.strictSame(site.tokens, { 'pin-only': true, 'on-removal': 'none' });
  t.strictSame(site.directory, { urls: ['https://a.example'], poll: 30, 'max-staleness': 604_800 });
  t.strictSame(hostNames(site), ['wiki.bank.example']);
  t.strictSame(readSite(formatDocument(site), 'site').document, site);
});

t.test("a plug-in's paths are taken exactly", async (t) => {
  const rules = [{ allow: ['read'], paths: ['/tmp/a* ', '/tmp/line\n', '/tmp/a, /b'] }];
  t.strictSame(validateRules(rules, 'ask'), rules);
  t.match(
    problemsOf(() => validateRules([{ allow: 'read', paths: '/a\0b' }], 'ask')),
    [{ code: 'bad-path', path: ['rules', 0, 'paths', 0] }],
  );
  const policy = validatePolicy({ version: 1, name: 'no', rules: { allow: 'read', paths: ['/tmp/a ', '/tmp/a /b'] } });
  t.strictSame(read(formatDocument(policy)), policy);
});

t.test('whatever a file holds, it is refused with a cause or gives a document that reads back unchanged', async (t) => {
  const site = bank();
  const samples = ['teller', 'manager'].map((name) => readFileSync(join(examples, `bank/${name}.yaml`), 'latin1'));
  const piece = fc.oneof(
    fc.constantFrom(...'[]{}:,-#&*!|>"\'\n\t ~/.0', '&a ', '*a', '<<: ', '? '),
    fc.string({ unit: 'binary-ascii', maxLength: 2 }),
  );
  const edits = fc.array(fc.tuple(fc.nat(900), fc.nat(12), piece), { minLength: 1, maxLength: 3 });
  const runs = { seed: Number(process.env.SEED ?? 1), numRuns: Number(process.env.RUNS ?? 500) };
  let accepted = 0;
  const mutated = fc.property(fc.constantFrom(...samples, fileOf()), edits, (sample, changes) => {
    const text = changes.reduce((text, [at, cut, put]) => text.slice(0, at) + put + text.slice(at + cut), sample);
    problemsOf(() => {
      const policy = readPolicy(Buffer.from(text, 'latin1'), 'fuzz');
      accepted++;
      if (JSON.stringify(validatePolicy(policy.document)) !== JSON.stringify(policy.document))
        throw new Error('changed again');
      checkPolicy(policy, site);
    });
  });
  fc.assert(mutated, runs);
  t.ok(accepted > 10, 'some of the damaged files were still valid');
  const key = fc.constantFrom('allow', 'to', 'paths', 'ports', 'when', 'days', 'program', 'pid', 'path', 'constructor');
  fc.assert(
    fc.property(
      fc.anything({ key, withBigInt: true, withMap: true, withTypedArray: true, withNullPrototype: true }),
      (value) => void problemsOf(() => validateRules(value, 'fuzz')),
    ),
    runs,
  );
});
