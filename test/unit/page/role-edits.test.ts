import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import t from 'tap';
import { readPolicy, readSiteFile } from '../../../policy-schema/index.js';
import { editRole, examineRole } from '../../../token/desk/roles/index.js';
import { example } from '../../support/desk-rig.js';
import { asFile, servePage } from '../../support/page-rig.js';

const site = readSiteFile(example('site')).document;
const formOf = (yaml) => examineRole(yaml, site).form;

const COMMENTED = `# c1
version: 1
name: clerk   # c2
description: >
  Folded
  text.

# c3
rules:
  # c4
  - allow: connect # c5
    to:
      - intranet # c6
      # c7
      - loopback
    ports: 80, 443 # c8

  # c9
  - deny: [read,write]
    # c10
    paths: /srv/a, b # c11
    when:
      days: [Monday-Friday] # c12
      hours: '08:00-18:00' # c13
  - { ask: read, paths: [hr-share], program: /bin/cat } # c14
tests:
  - { read: /x, expect: allow } # c15
# c16
`;

const text = fc.oneof(
  fc.constantFrom('', 'a', '80', 'x: y', '# no', '~', '[', '"', "'", 'é', '*', '- a', 'null'),
  fc.stringMatching(/^[!-+\--~]{1,8}$/),
);
const rule = fc.nat(3);
const record = (fields) => fc.record(fields, { noNullPrototype: true });
const anEdit = fc.oneof(
  record({ kind: fc.constant('describe'), key: fc.constantFrom('name', 'description'), value: text }),
  record({ kind: fc.constant('set'), rule, key: fc.constantFrom('ports', 'program', 'hours'), value: text }),
  record({ kind: fc.constant('verdict'), rule, verdict: fc.constantFrom('allow', 'ask', 'deny') }),
  record({
    kind: fc.constant('include'),
    rule,
    key: fc.constant('days'),
    item: fc.constantFrom('mon', 'wed', 'sat', 'sun'),
    included: fc.boolean(),
  }),
  record({
    kind: fc.constant('include'),
    rule,
    key: fc.constant('events'),
    item: fc.constantFrom('read', 'write', 'connect'),
    included: fc.boolean(),
  }),
  record({
    kind: fc.constant('include'),
    rule,
    key: fc.constant('targets'),
    item: fc.oneof(fc.constantFrom('intranet', 'loopback', 'hr-share'), text.filter(Boolean)),
    included: fc.boolean(),
  }),
  record({ kind: fc.constant('add-rule'), about: fc.constantFrom('connect', 'listen', 'read') }),
  record({ kind: fc.constant('add-test'), test: fc.constant({ connect: '[::1]:80', expect: 'allow' }) }),
  record({ kind: fc.constant('remove'), list: fc.constant('rules'), index: rule }),
);

/** What the form should show after the edit. */
function expected(form, edit) {
  if (edit.kind === 'describe') return { ...form, [edit.key]: edit.value };
  if (edit.kind === 'remove') return { ...form, rules: form.rules.toSpliced(edit.index, 1) };
  if (edit.rule === undefined) return form;
  const old = form.rules[edit.rule];
  const items =
    edit.kind === 'include' &&
    (edit.included ? [...new Set([...old[edit.key], edit.item])] : old[edit.key].filter((each) => each !== edit.item));
  return {
    ...form,
    rules: form.rules.with(edit.rule, { ...old, [edit.key ?? 'verdict']: items || (edit.value ?? edit.verdict) }),
  };
}

t.test('any edits do what they say, and keep every comment', async (t) => {
  const comparable = (form, count) => ({
    ...form,
    description: form.description.trim(),
    rules: form.rules.slice(0, count).map((each) => ({ ...each, days: each.days.toSorted() })),
  });
  const property = fc.property(fc.array(anEdit, { minLength: 1, maxLength: 5 }), (edits) => {
    let yaml = COMMENTED;
    for (const edit of edits) {
      const before = formOf(yaml);
      if ((edit.rule ?? edit.index ?? -1) >= before.rules.length) continue;
      yaml = editRole(yaml, edit.key === 'targets' ? { ...edit, key: before.rules[edit.rule].targetKey } : edit);
      const wanted = expected(before, edit);
      assert.deepEqual(comparable(formOf(yaml), wanted.rules.length), comparable(wanted), yaml);
      assert.deepEqual(yaml.match(/# c\d+/g).sort(), COMMENTED.match(/# c\d+/g).sort(), yaml);
      assert.ok(!examineRole(yaml, site).problems.some(({ message }) => /indentation|unexpected/.test(message)), yaml);
    }
  });
  t.doesNotThrow(() => fc.assert(property, { seed: 21, numRuns: 150, includeErrorInReport: true }));
});

t.test('an edit leaves the other lines alone, and what the form cannot show', async (t) => {
  const manager = readFileSync(example('manager'), 'utf8');
  t.equal(editRole(manager, { kind: 'verdict', rule: 3, verdict: 'deny' }), manager.replace('- ask:', '- deny:'));
  const pinned = `version: 1\nname: x\nrules:\n  - allow: exec\n    paths: [/opt]\n    program: /bin/sh\n    sha256: ${'0'.repeat(64)}\n`;
  t.same(formOf(pinned).rules[0].otherKeys, ['sha256']);
  t.equal(
    readPolicy(editRole(pinned, { kind: 'set', rule: 0, key: 'hours', value: '9:00-17:00' }), 'x').document.rules[0]
      .sha256,
    '0'.repeat(64),
  );
  const aliased =
    'version: 1\nname: x\nrules:\n  - { allow: connect, to: &a [intranet] }\n  - { allow: listen, from: *a }\n';
  t.throws(() => editRole(aliased, { kind: 'remove', list: 'rules', index: 0 }), /alias/);
  for (const faulty of ['', 'a', '[', 'rules: [1]', 'rules: *a', '['.repeat(100_000)])
    t.match(examineRole(faulty, site), { form: undefined, problems: [{ severity: 'error' }] });
});

t.test('the folder of roles', async (t) => {
  const { call, folder } = await servePage(t, { bank: { absent: false } });
  const { draft, edition } = await call('openRole', { file: 'teller.yaml' });
  await t.rejects(call('saveRole', { yaml: draft.yaml }), { message: /Another role is named "teller"/ });
  writeFileSync(join(folder, 'roles/teller.yaml'), `# By hand\n${draft.yaml}`);
  await t.rejects(call('saveRole', { yaml: draft.yaml, over: { file: 'teller.yaml', edition } }), { code: 'stale' });
  await t.rejects(call('deleteRole', { file: '../site.signed' }), { code: 'not-found' });

  const windows = Buffer.from(
    `\ufeff# Kept\r\n${draft.yaml.replace('name: teller', 'name: ../Caissier été')}`,
    'utf16le',
  );
  const file = await call('importRole', { file: asFile('x.yaml', windows) });
  t.same([file, (await call('openRole', { file })).draft.yaml.slice(0, 7)], ['caissier-été.yaml', '# Kept\n']);
  await call('deleteRole', { file });
  writeFileSync(join(folder, 'roles/broken.yaml'), '[');
  t.same(
    (await call('roles')).flatMap(({ name, problem }) => (problem ? name : [])),
    ['broken.yaml'],
  );

  const may = async (event, target) =>
    (await call('mayThey', { yaml: draft.yaml, event, target })).verdicts.map(({ verdict }) => verdict).join();
  t.same(
    [await may('connect', 'fd00:20::10'), await may('connect', 'hr-server'), await may('read', '/srv/finance/x')],
    ['allow', 'deny', 'deny,allow'],
  );
  await t.rejects(may('read', 'ledger.txt'), { code: 'usage', message: /ledger\.txt/ });
});
