// `children: true` beside `program`, from reading a policy to comparing two.
import t from 'tap';
import { beyondCeiling, checkPolicy, comparePolicies, describeRule, readPolicy } from '../../../policy-schema/index.js';
import { bank, compiled, fileOf, policyOf, problemsOf } from './fixtures.js';

const [GIT, CURL] = ['program: /usr/bin/git', 'program: /usr/bin/curl'];
const [INTRANET, UNDER_GIT] = ['connect, to: intranet', `${GIT}, children: true`];
const beyond = (rules, ceiling) => beyondCeiling(policyOf(...rules), policyOf(...ceiling), bank());

t.test('the rule covers the program and what it starts, and nothing else', async (t) => {
  const pin = `sha256: ${'a'.repeat(64)}`;
  const rules = [`allow: ${INTRANET}`, `deny: ${INTRANET}, ${UNDER_GIT}, ${pin}`, `deny: ${INTRANET}, ${CURL}`];
  const tests = [
    `${GIT}, expect: deny`,
    'program: /usr/bin/ssh, started-by: /usr/bin/git, expect: deny',
    'started-by: [/usr/bin/bash, /usr/bin/git], expect: deny',
    'program: /usr/bin/ssh, expect: allow',
    'program: /usr/bin/ssh, started-by: /usr/bin/curl, expect: allow',
    `${GIT}, sha256: ${'b'.repeat(64)}, expect: allow`,
  ].map((test) => `  - { connect: '10.20.0.10:22', ${test} }\n`);
  const { failures, warnings } = checkPolicy(
    readPolicy(`${fileOf(...rules)}tests:\n${tests.join('')}`, 'test'),
    bank(),
  );
  t.strictSame([failures, warnings], [[], []]);
  t.equal(
    describeRule(compiled([`deny: ${INTRANET}, ${UNDER_GIT}`])[0], bank()),
    '/usr/bin/git and all that it starts may not connect to the intranet',
  );
  t.match(
    problemsOf(() => policyOf(`deny: ${INTRANET}, children: true`)),
    [{ code: 'misplaced-key', message: /needs the "program"/ }],
  );
});

t.test('a comparison tells a program from what it starts', async (t) => {
  const gained = (before, after) => comparePolicies(policyOf(...before), policyOf(...after), bank()).gained;
  const allow = 'allow: connect, to: 9.9.9.9';
  t.strictSame(gained([], [`${allow}, ${UNDER_GIT}`]), [
    'connect to 9.9.9.9, with /usr/bin/git and all that it starts',
  ]);
  t.strictSame(gained([`${allow}, ${GIT}`], [`${allow}, ${UNDER_GIT}`]), [
    'connect to 9.9.9.9, with anything started by /usr/bin/git',
  ]);
  t.strictSame(gained([`${allow}, ${UNDER_GIT}`], [`${allow}, ${GIT}`]), []);
});

t.test('a ceiling holds for a caller that two rules name', async (t) => {
  const ceiling = [`allow: ${INTRANET}, ${CURL}`, `deny: ${INTRANET}, ${UNDER_GIT}`];
  t.match(beyond(ceiling.slice(0, 1), ceiling), [/with \/usr\/bin\/curl when started by \/usr\/bin\/git/]);
  t.strictSame(beyond(ceiling.toReversed(), ceiling), []);
});

t.test('many such programs are still compared', async (t) => {
  const rules = Array.from(
    { length: 40 },
    (_, n) => `allow: connect, to: internet, ports: ${1000 + n}, program: /opt/p${n}, children: true`,
  );
  t.strictSame(beyond(rules, ['allow: connect, to: internet']), []);
  t.equal(beyond(rules, rules.slice(1)).length, 1);
});
