import { cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { admitRevocationList } from '../../../policy-schema/index.js';
import { unlockRootKey } from '../../../token/desk/root-key.js';
import { checkout } from '../../machine/host.js';
import { bank, example, passphrase, deskRig } from '../../support/desk-rig.js';

const provision = `policy provision teller ${example('teller')}`;
const policyStatus = async (desk, options = {}) =>
  (await desk.must('info --device teller --json', options)).json.policy.status;

t.test('a revoked policy can be replaced but not renewed; a revoked token gets nothing', async (t) => {
  const { desk, teller } = await bank(t);
  await desk.must(provision);
  t.equal((await desk.run('policy revoke teller')).code, 'not-confirmed');
  t.equal(await policyStatus(desk), 'valid');
  await desk.must('policy revoke teller --yes');
  t.equal(await policyStatus(desk), 'revoked');
  t.equal((await desk.run('policy renew teller')).code, 'revoked');
  await desk.must(provision);
  t.equal(await policyStatus(desk), 'valid', 'even within the same second');

  await desk.must('revoke teller --yes --out @list');
  t.equal(await policyStatus(desk), 'revoked');
  t.equal((await desk.run(provision)).code, 'revoked');
  t.equal((await desk.run('officer appoint teller --root --users * --unlimited')).code, 'revoked');
  const lists = admitRevocationList(readFileSync(desk.path('list')), { ...desk.trust(), revocations: [] });
  t.match(lists, [{ tokens: [{ user: 'teller' }], policies: [{ user: 'teller' }] }], 'the newest list has every entry');
  t.equal(desk.trust().revocations.length, 1);

  teller.unplug();
  await desk.enrol('teller');
  await desk.must('policy renew teller');
  t.equal(await policyStatus(desk), 'valid', 'the policy moves to a new token');
  t.equal((await desk.run('revoke nobody --yes')).code, 'not-found');
});

t.test('revoking an officer', async (t) => {
  const { desk } = await bank(t);
  await desk.enrol('deputy');
  await desk.must('officer appoint deputy --users teller,contractor');
  await desk.must(`${provision} --signer deputy`);
  await desk.must('policy revoke contractor --signer deputy --yes');
  t.equal((await desk.run('policy revoke manager --signer deputy --yes')).code, 'out-of-scope');
  t.equal((await desk.run('officer revoke officer --signer deputy --yes')).code, 'out-of-scope');

  const { said, json } = await desk.must('officer revoke officer --root --yes --json');
  t.match(said, /These users will need a new policy: teller/);
  t.match(json.policies, [{ user: 'contractor' }], "the root takes over what the officer's deputy revoked");
  t.equal(await policyStatus(desk), 'revoked');
  t.equal((await desk.run(`${provision} --signer deputy`)).code, 'revoked');
  t.equal((await desk.run('officer appoint officer --root --users * --unlimited')).code, 'revoked');
  await desk.must(`${provision} --root`);
  t.equal(await policyStatus(desk), 'valid');
});

t.test('a second desk learns from the first', async (t) => {
  const { desk } = await bank(t);
  const second = { desk: 'second' };
  await desk.must('organisation join @desk/root.pem @desk/site.signed', second);
  t.equal((await desk.run(provision, second)).code, 'unknown-key', 'it did not see the attestation');
  await desk.must(provision);
  await desk.enrol('manager');
  await desk.must(`policy provision manager ${example('manager')}`);
  await desk.must('revoke teller --yes');

  const { json: files } = await desk.must('records export @outbox --json');
  t.match(
    files.join(),
    /^[^,]*site.signed,[^,]*revocations-[^,]*,[^,]*policy-manager.signed,[^,]*appointment-officer.signed$/,
  );
  t.equal(await policyStatus(desk, second), 'valid');
  await desk.must(`records import ${files.join(' ')} ${files.join(' ')}`, second);
  t.equal(await policyStatus(desk, second), 'revoked');
  const { json: records } = await desk.must('records list --json', second);
  t.same(records.map(({ kind }) => kind).sort(), ['appointment', 'policy', 'revocations', 'site'], 'each once');
});

t.test('a desk of version 1 opens, and a damaged record stops the command', async (t) => {
  const desk = deskRig(t);
  cpSync(join(checkout, 'test/unit/desk-apart/desk-v1'), desk.path('desk'), { recursive: true });
  t.equal(unlockRootKey(readFileSync(desk.path('desk/root.key')), passphrase).key, desk.trust().root);
  t.match((await desk.must('records list --json')).json, [
    { kind: 'site', serial: 1 },
    { kind: 'enrolment', user: 'officer', maker: 'simulator' },
    { kind: 'appointment', officer: 'officer', signer: 'root' },
    { kind: 'policy', user: 'officer', name: 'officer' },
    { kind: 'revocations', signer: 'officer', policies: [{ user: 'teller' }] },
  ]);
  t.equal(desk.trust().revocations.length, 1);

  const record = desk.path(
    `desk/records/${readdirSync(desk.path('desk/records')).find((name) => name.includes('policy'))}`,
  );
  const good = JSON.parse(readFileSync(record, 'utf8'));
  const spoiled = [
    '{"version": 1, "ki',
    'null',
    ...[{ version: 2 }, { object: undefined }, { user: 'teller' }].map((change) =>
      JSON.stringify({ ...good, ...change }),
    ),
  ];
  for (const text of spoiled) {
    writeFileSync(record, text);
    t.match(await desk.run('records list'), { code: 'damaged-record', message: record });
  }
});
