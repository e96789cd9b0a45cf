import t from 'tap';
import {
  admitRevocationList,
  byAdmissionOrder,
  checkNotRevoked,
  keyId,
  prepareRevocations,
  readRevocationList,
  verifyPolicy,
} from '../../../policy-schema/index.js';
import { DAY, fidoSigner, mintBank, now, tamper } from '../../support/mint.js';
import { outcome } from './support.js';

/** The officer has a deputy and a peer. The teller's policy, with serial 10, is the deputy's work. */
async function workstation() {
  const bank = await mintBank();
  const deputy = await bank.appoint({ officer: 'deputy', scope: { users: ['teller'] } }, bank.officer);
  const peer = await bank.appoint({ officer: 'peer' });
  const { key } = fidoSigner();
  const policy = await bank.policy({ key, serial: 10 }, deputy);
  const trust = { ...bank.trust };
  const admit = (bytes) => outcome(() => (trust.revocations = admitRevocationList(bytes, trust)));
  const revoke = async (by, claims) => admit(await bank.revocations({ serial: 100, ...claims }, by));
  const standing = (bytes = policy) => outcome(() => verifyPolicy(bytes, trust));
  const token = { user: 'teller', keyId: keyId(key) };
  return { ...bank, deputy, peer, key, token, trust, admit, revoke, standing };
}

t.test('who may revoke what', async (t) => {
  const token = (w) => ({ tokens: [w.token] });
  const policy =
    (serial, user = 'teller') =>
    () => ({ policies: [{ user, serial }] });
  const officer = (name) => (w) => ({ officers: [keyId(w[name].key)] });
  const officersToken = (w) => ({ tokens: [{ user: 'officer', keyId: keyId(w.officer.key) }] });
  const cases = [
    ['root', 'the token', token, 'ok', 'revoked'],
    ['peer', 'the token', token, 'ok', 'revoked'],
    ['peer', 'the key under another name', (w) => ({ tokens: [{ ...w.token, user: 'manager' }] }), 'ok', 'ok'],
    ['deputy', 'the policy', policy(10), 'ok', 'revoked'],
    ['deputy', 'a later policy, and so this one', policy(11), 'ok', 'revoked'],
    ['deputy', 'an earlier policy', policy(9), 'ok', 'ok'],
    ['deputy', 'every policy so far', policy(100), 'ok', 'revoked'],
    ['deputy', 'policies not issued yet', policy(101), 'out-of-scope', 'ok'],
    ['deputy', "a stranger's policy", policy(10, 'manager'), 'out-of-scope', 'ok'],
    ['root', 'the officer', officer('officer'), 'ok', 'revoked'],
    ['root', "the officer's token", officersToken, 'ok', 'revoked'],
    ['officer', 'their deputy', officer('deputy'), 'ok', 'revoked'],
    ['officer', 'themselves', officer('officer'), 'ok', 'revoked'],
    ['deputy', 'their officer', officer('officer'), 'ok', 'ok'],
    ['peer', 'the officer', officer('officer'), 'ok', 'ok'],
    ['peer', "the officer's token, which ends only its logins", officersToken, 'ok', 'ok'],
    ['peer', "the officer's deputy", officer('deputy'), 'ok', 'ok'],
  ];
  for (const [signer, what, entries, list, standing] of cases) {
    const w = await workstation();
    t.same([await w.revoke(w[signer], entries(w)), w.standing()], [list, standing], `${signer} revokes ${what}`);
  }
});

t.test('each signer has a serial of their own', async (t) => {
  const w = await workstation();
  const first = await w.revocations({ serial: 100 }, w.officer);
  t.equal(w.admit(first), 'ok');
  t.equal(w.admit(first), 'ok', 'the same list again changes nothing');
  t.equal(await w.revoke(w.peer, { serial: 5 }), 'ok');
  t.equal(await w.revoke(w.officer, { serial: 100, tokens: [w.token] }), 'superseded');
  t.equal(await w.revoke(w.officer, { serial: 101 }), 'ok');
  t.throws(() => admitRevocationList(first, w.trust), { code: 'superseded', message: /has been seen already$/ });
  const missed = await w.revocations({ serial: 99, tokens: [w.token] }, w.officer);
  t.throws(() => admitRevocationList(missed, w.trust), {
    code: 'superseded',
    message: /not all in force, so sign it again/,
  });
  t.same(
    w.trust.revocations.map(({ serial }) => serial),
    [5, 101],
  );
});

t.test('no later list takes a revocation back', async (t) => {
  const w = await workstation();
  await w.revoke(w.peer, { tokens: [w.token] });
  t.equal(await w.revoke(w.peer, { serial: 101 }), 'ok');
  t.equal(await w.revoke(w.root, { officers: [keyId(w.peer.key)] }), 'ok');
  t.equal(await w.revoke(w.peer, { serial: 102 }), 'revoked', 'a revoked officer signs no more lists');
  w.trust.revocations = w.trust.revocations.map(({ bytes }) => readRevocationList(bytes));
  t.equal(w.standing(), 'revoked');
  t.equal(w.standing(await w.policy({ key: fidoSigner().key })), 'ok', "the teller's next token works");
});

t.test("a signer's earlier list stays until every kind of entry in it is repeated", async (t) => {
  const w = await workstation();
  const all = { tokens: [w.token], policies: [{ user: 'teller', serial: 10 }], officers: [keyId(w.officer.key)] };
  const first = await w.revocations(all);
  for (const [left, count] of [[{}, 1], ...Object.keys(all).map((kind) => [{ [kind]: [] }, 2])]) {
    w.trust.revocations = [readRevocationList(first)];
    await w.revoke(w.root, { ...all, ...left });
    t.equal(w.trust.revocations.length, count, `without ${Object.keys(left)}`);
  }
  const older = await w.revocations({ serial: 50, officers: all.officers });
  t.throws(() => admitRevocationList(older, w.trust), { message: /has been seen already$/ }, 'one of the two has it');
});

t.test('a live grant falls with its signer', async (t) => {
  const w = await workstation();
  const policy = verifyPolicy(await w.policy({ key: w.key }, w.deputy), w.trust);
  const live = () => outcome(() => checkNotRevoked(policy, w.trust.revocations));
  t.equal(live(), 'ok');
  await w.revoke(w.root, { officers: [keyId(w.officer.key)] });
  t.equal(live(), 'revoked');
});

t.test('a list is verified like any other object', async (t) => {
  const w = await workstation();
  t.equal(w.admit(tamper(await w.revocations({ tokens: [w.token] }, w.officer))), 'bad-signature');
  t.equal(await w.revoke((await mintBank()).root, {}), 'unknown-signer');
  t.equal(await w.revoke(w.root, { organisation: 'other-bank' }), 'wrong-organisation');
  t.equal(await w.revoke(w.officer, { serial: now() + 2 * DAY }), 'not-yet-valid');
  const former = await w.appoint({ officer: 'former', notBefore: 0, notAfter: now() - DAY });
  t.equal(await w.revoke(former, { serial: now() }), 'expired');
  const leaving = await w.appoint({ officer: 'leaving', notAfter: now() + 3600 });
  t.equal(await w.revoke(leaving, { serial: leaving.notAfter }), 'expired', 'its serial lies within the term');
  t.same(w.trust.revocations, []);
});

t.test('only an officer who is in office can revoke, whatever date the list claims', async (t) => {
  const w = await workstation();
  const former = await w.appoint({ officer: 'former', notBefore: 0, notAfter: now() - 365 * DAY });
  const future = await w.appoint({ officer: 'future', notBefore: now() + DAY });
  const signers = [
    [former, 'expired'],
    [await w.appoint({ officer: 'deputy', notBefore: 0 }, former), 'expired'],
    [future, 'not-yet-valid'],
    [await w.appoint({ officer: 'deputy' }, future), 'not-yet-valid'],
  ];
  for (const [by, refusal] of signers) {
    const claims = { organisation: w.site.organisation, serial: 1, tokens: [w.token], policies: [], officers: [] };
    t.same([await w.revoke(by, claims), outcome(() => prepareRevocations(claims, by, w.trust))], [refusal, refusal]);
  }
  t.equal(w.standing(), 'ok');

  const leaving = await w.appoint({ officer: 'leaving', notAfter: now() + DAY });
  const inTime = await w.revocations({ serial: 1, tokens: [w.token] }, leaving);
  t.equal(w.admit(inTime), 'ok');
  w.trust.now = new Date((leaving.notAfter + 1) * 1000);
  t.same([w.admit(inTime), w.standing()], ['ok', 'revoked'], "a list that was admitted outlives its signer's term");
  t.equal(await w.revoke(leaving, { serial: 2 }), 'expired');
});

t.test('a list is put after any that could revoke its signer', async (t) => {
  const w = await workstation();
  const lists = [
    await w.revocations({ serial: 9 }),
    await w.revocations({ serial: 8, officers: [keyId(w.officer.key)] }, w.officer),
    await w.revocations({ serial: 2 }, w.officer),
    await w.revocations({ serial: 3 }, w.officer),
    await w.revocations({ serial: 1 }, w.deputy),
  ].map(readRevocationList);
  t.same(
    lists
      .toReversed()
      .sort(byAdmissionOrder)
      .map(({ serial }) => serial),
    [9, 8, 2, 3, 1],
  );
});
