// The desk's operations as a front end calls them: with values and a scripted DeskUi, and no terminal.
import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import t from 'tap';
import { keyId, readPolicyFile, readSiteFile } from '../../../policy-schema/index.js';
import * as operations from '../../../token/desk/index.js';
import { checkout } from '../../machine/host.js';
import { deskRig, example, passphrase, stored } from '../../support/desk-rig.js';
import { pin } from '../../support/token-rig.js';

/** Returns a function that runs one operation in a new session, and gives its result with all that the UI saw. */
function scriptedFrontEnd(rig) {
  return async (operation, { agree = false, secrets = { pin, passphrase } as object } = {}) => {
    const [reports, asked] = [[], []];
    const ui: operations.DeskUi = {
      signal: new AbortController().signal,
      note() {},
      report: (progress) => reports.push(progress),
      askSecret: async ({ kind, isNew }) => (asked.push(isNew ? `new ${kind}` : kind), secrets[kind]),
      confirm: async () => (asked.push('confirm'), agree),
    };
    const options = { folder: rig.path('desk'), workstation: rig.path('workstation'), startTokens: () => rig.tokens };
    const session = new operations.DeskSession(ui, options);
    try {
      return { result: await operation(session), reports, asked };
    } finally {
      await session.close();
    }
  };
}

t.test('from founding an organisation to publishing a revocation', async (t) => {
  const rig = deskRig(t);
  const perform = scriptedFrontEnd(rig);
  const site = { document: readSiteFile(rig.site()).document, name: 'the site' };
  const draft = (name) => ({ document: readPolicyFile(example(name)).document });

  const founding = await perform((session) => operations.foundOrganisation(session, site));
  t.same(founding.asked, ['new passphrase']);

  rig.plug('officer');
  const enrolOfficer = (session) => operations.enrol(session, 'officer');
  await t.rejects(perform(enrolOfficer, { secrets: {} }), { code: 'no-secret' });
  t.match(await perform(enrolOfficer), { result: { user: 'officer' }, asked: ['new pin'] });

  const appointing = await perform(async (session) => {
    const recipient = await operations.recipientByToken(session, 'officer');
    const limits = { users: ['teller'], ceiling: draft('ceiling') };
    return operations.appointOfficer(session, recipient, limits, { signer: { asRoot: true } });
  });
  t.same(appointing.asked, ['passphrase']);
  t.match(appointing.reports[0], { kind: 'appointment', claims: { officer: 'officer', scope: { users: ['teller'] } } });

  const teller = rig.plug('teller');
  const { result: wallet } = await perform((session) => operations.enrol(session, 'teller'));
  const issuing = await perform(async (session) => {
    const policy = operations.testPolicy(session, draft('teller'));
    return operations.issuePolicy(session, await operations.recipientByToken(session, 'teller'), policy);
  });
  const change = issuing.reports.find(({ kind }) => kind === 'access-change');
  t.ok(change.gained.includes('read /srv/finance/public'));
  t.same(
    issuing.reports.slice(issuing.reports.indexOf(change) + 1).map(({ user, progress }) => `${user} ${progress.step}`),
    ['officer touch', 'teller touch'],
    'the change is shown before anyone touches a sensor',
  );
  t.equal((await rig.policyOn(teller)).serial, issuing.result.serial);

  const { request } = (await perform((session) => operations.makeRequest(session, 'teller'))).result;
  const before = await stored(teller);
  let bytes;
  const renewal = await perform(async (session) => {
    const recipient = await operations.recipientByRequest(session.desk, request);
    return operations.renewPolicy(session, recipient, { onSigned: (object) => (bytes = object) });
  });
  t.same(await stored(teller), before, 'a renewal by request is handed back, and not written');
  await perform((session) => operations.install(session, { name: 'the answer', bytes }));
  t.equal((await rig.policyOn(teller)).serial, renewal.result.serial);

  const revoke = (session) => operations.revokeToken(session, 'teller');
  await t.rejects(perform(revoke), { code: 'not-confirmed' });
  t.same(rig.trust().revocations, []);
  const revoking = await perform(revoke, { agree: true });
  t.same([revoking.asked, revoking.result.tokens], [['confirm'], [{ user: 'teller', keyId: keyId(wallet.key) }]]);
  t.equal((await perform((session) => operations.inspectToken(session, 'teller'))).result.policy.status, 'revoked');

  const publishing = await perform((session) => operations.publishToDirectory(session, [], { to: rig.path('www') }));
  t.same(
    publishing.result.results.map(({ type, outcome }) => `${type} ${outcome}`),
    ['revocations published', 'site published'],
  );
});

t.test('no operation uses the standard streams, the exit status or the command line', async (t) => {
  const terminalUse = String.raw`process\.(std|exit|argv)|console\.|readline|commander|/cli/`;
  const folders = ['desk', 'fleet', 'files'].map((name) => join(checkout, 'token', name));
  const { status, stdout } = spawnSync('grep', ['-rnE', terminalUse, ...folders], { encoding: 'utf8' });
  t.same({ status, stdout }, { status: 1, stdout: '' });
});
