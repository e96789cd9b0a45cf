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
async function revocationFixture() {
  const bank = await mintBank();
  const deputy = await bank.appoint({ officer: 'deputy', scope: { users: ['teller'] } }, bank.officer);
  const peer = await bank.appoint({ officer: 'peer' });
  const { key } = fidoSigner();
  const policy = await bank.policy({ key, serial: 10 }, deputy);
  const trust = { ...bank.trust };
  const admit = (bytes) => outcome(() => (trust.revocations = admitRevocationList(bytes, trust)));
  const revoke = async (by, claims) => admit(await bank.revocations({ serial: 100, ...claims }, by));
  const policyStatus = (bytes = policy) => outcome(() => verifyPolicy(bytes, trust));
  const token = { user: 'teller', keyId: keyId(key) };
  return { ...bank, deputy, peer, key, token, trust, admit, revoke, policyStatus };
}

t.test('who may revoke what', async (t) => {
  const token = (bank) => ({ tokens: [bank.token] });
  const policy =
    (serial, user = 'teller') =>
    () => ({ policies: [{ user, serial }] });
  const officer = (name) => (bank) => ({ officers: [keyId(bank[name].key)] });
  const officersToken = (bank) => ({ tokens: [{ user: 'officer', keyId: keyId(bank.officer.key) }] });
  const cases = [
    ['root', 'the token', token, 'ok', 'revoked'],
    ['peer', 'the token', token, 'ok', 'revoked'],
    ['peer', 'the key under another name', (bank) => ({ tokens: [{ ...bank.token, user: 'manager' }] }), 'ok', 'ok'],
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
  for (const [signer, what, entries, list, policyStatus] of cases) {
    const bank = await revocationFixture();
    t.same(
      [await bank.revoke(bank[signer], entries(bank)), bank.policyStatus()],
      [list, policyStatus],
      `${signer} revokes ${what}`,
    );
  }
});

t.test('each signer has a serial of their own', async (t) => {
  const bank = await revocationFixture();
  const first = await bank.revocations({ serial: 100 }, bank.officer);
  t.equal(bank.admit(first), 'ok');
  t.equal(bank.admit(first), 'ok', 'the same list again changes nothing');
  t.equal(await bank.revoke(bank.peer, { serial: 5 }), 'ok');
  t.equal(await bank.revoke(bank.officer, { serial: 100, tokens: [bank.token] }), 'superseded');
  t.equal(await bank.revoke(bank.officer, { serial: 101 }), 'ok');
  t.throws(() => admitRevocationList(first, bank.trust), { code: 'superseded', message: /has been seen already$/ });
  const missed = await bank.revocations({ serial: 99, tokens: [bank.token] }, bank.officer);
  t.throws(() => admitRevocationList(missed, bank.trust), {
    code: 'superseded',
    message: /not all in force, so sign it again/,
  });
  t.same(
    bank.trust.revocations.map(({ serial }) => serial),
    [5, 101],
  );
});

t.test('no later list takes a revocation back', async (t) => {
  const bank = await revocationFixture();
  await bank.revoke(bank.peer, { tokens: [bank.token] });
  t.equal(await bank.revoke(bank.peer, { serial: 101 }), 'ok');
  t.equal(await bank.revoke(bank.root, { officers: [keyId(bank.peer.key)] }), 'ok');
  t.equal(await bank.revoke(bank.peer, { serial: 102 }), 'revoked', 'a revoked officer signs no more lists');
  bank.trust.revocations = bank.trust.revocations.map(({ bytes }) => readRevocationList(bytes));
  t.equal(bank.policyStatus(), 'revoked');
  t.equal(bank.policyStatus(await bank.policy({ key: fidoSigner().key })), 'ok', "the teller's next token works");
});

t.test("a signer's earlier list stays until every kind of entry in it is repeated", async (t) => {
  const bank = await revocationFixture();
  const all = { tokens: [bank.token], policies: [{ user: 'teller', serial: 10 }], officers: [keyId(bank.officer.key)] };
  const first = await bank.revocations(all);
  for (const [left, count] of [[{}, 1], ...Object.keys(all).map((kind) => [{ [kind]: [] }, 2])]) {
    bank.trust.revocations = [readRevocationList(first)];
    await bank.revoke(bank.root, { ...all, ...left });
    t.equal(bank.trust.revocations.length, count, `without ${Object.keys(left)}`);
  }
  const older = await bank.revocations({ serial: 50, officers: all.officers });
  t.throws(
    () => admitRevocationList(older, bank.trust),
    { message: /has been seen already$/ },
    'one of the two has it',
  );
});

t.test('a live grant is revoked when its signer is', async (t) => {
  const bank = await revocationFixture();
  const policy = verifyPolicy(await bank.policy({ key: bank.key }, bank.deputy), bank.trust);
  const live = () => outcome(() => checkNotRevoked(policy, bank.trust.revocations));
  t.equal(live(), 'ok');
  await bank.revoke(bank.root, { officers: [keyId(bank.officer.key)] });
  t.equal(live(), 'revoked');
});

t.test('a list is verified like any other object', async (t) => {
  const bank = await revocationFixture();
  t.equal(bank.admit(tamper(await bank.revocations({ tokens: [bank.token] }, bank.officer))), 'bad-signature');
  t.equal(await bank.revoke((await mintBank()).root, {}), 'unknown-signer');
  t.equal(await bank.revoke(bank.root, { organisation: 'other-bank' }), 'wrong-organisation');
  t.equal(await bank.revoke(bank.officer, { serial: now() + 2 * DAY }), 'not-yet-valid');
  const former = await bank.appoint({ officer: 'former', notBefore: 0, notAfter: now() - DAY });
  t.equal(await bank.revoke(former, { serial: now() }), 'expired');
  const leaving = await bank.appoint({ officer: 'leaving', notAfter: now() + 3600 });
  t.equal(await bank.revoke(leaving, { serial: leaving.notAfter }), 'expired', 'its serial lies within the term');
  t.same(bank.trust.revocations, []);
});

t.test('only an officer who is in office can revoke, whatever date the list claims', async (t) => {
  const bank = await revocationFixture();
  const former = await bank.appoint({ officer: 'former', notBefore: 0, notAfter: now() - 365 * DAY });
  const future = await bank.appoint({ officer: 'future', notBefore: now() + DAY });
  const signers = [
    [former, 'expired'],
    [await bank.appoint({ officer: 'deputy', notBefore: 0 }, former), 'expired'],
    [future, 'not-yet-valid'],
    [await bank.appoint({ officer: 'deputy' }, future), 'not-yet-valid'],
  ];
  for (const [by, refusal] of signers) {
    const claims = {
      organisation: bank.site.organisation,
      serial: 1,
      tokens: [bank.token],
      policies: [],
      officers: [],
    };
    t.same(
      [await bank.revoke(by, claims), outcome(() => prepareRevocations(claims, by, bank.trust))],
      [refusal, refusal],
    );
  }
  t.equal(bank.policyStatus(), 'ok');

  const leaving = await bank.appoint({ officer: 'leaving', notAfter: now() + DAY });
  const inTime = await bank.revocations({ serial: 1, tokens: [bank.token] }, leaving);
  t.equal(bank.admit(inTime), 'ok');
  bank.trust.now = new Date((leaving.notAfter + 1) * 1000);
  t.same(
    [bank.admit(inTime), bank.policyStatus()],
    ['ok', 'revoked'],
    "a list that was admitted outlives its signer's term",
  );
  t.equal(await bank.revoke(leaving, { serial: 2 }), 'expired');
});

t.test('a list is put after any that could revoke its signer', async (t) => {
  const bank = await revocationFixture();
  const lists = [
    await bank.revocations({ serial: 9 }),
    await bank.revocations({ serial: 8, officers: [keyId(bank.officer.key)] }, bank.officer),
    await bank.revocations({ serial: 2 }, bank.officer),
    await bank.revocations({ serial: 3 }, bank.officer),
    await bank.revocations({ serial: 1 }, bank.deputy),
  ].map(readRevocationList);
  t.same(
    lists
      .toReversed()
      .sort(byAdmissionOrder)
      .map(({ serial }) => serial),
    [9, 8, 2, 3, 1],
  );
});
