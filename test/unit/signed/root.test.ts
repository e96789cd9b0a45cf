import fc from 'fast-check';
import t from 'tap';
import {
  admitRevocationList,
  hasLaterRoot,
  keyId,
  prepareHandover,
  prepareSeal,
  rootId,
  signSite,
  untaintedRootId,
  verifyPolicy,
  verifySeal,
  verifySite,
  verifySiteFile,
} from '../../../policy-schema/index.js';
import { SEAL } from '../../../policy-schema/signed/claims.js';
import { seal } from '../../../policy-schema/signed/envelope.js';
import { fidoSigner, handOver, mintBank, plainSigner, together } from '../../support/mint.js';
import { outcome } from './support.js';

const [a, b, c, d] = [fidoSigner(), plainSigner(), fidoSigner(), plainSigner()];
const follows = async (rotation) => {
  const rotated = await rotation;
  return outcome(() => rotated.trust);
};
const judge = async (policy, { trust }) => {
  const bytes = await policy;
  return outcome(() => verifyPolicy(bytes, trust));
};

t.test('the root signs exactly when enough different keys of its own do, and no others', async (t) => {
  const bank = await mintBank();
  const { trust } = await handOver(bank, [a, b, c], { threshold: 2 });
  const seen = new Set();
  const counts = async (signers) => {
    const isRoot = new Set(signers).size === signers.length && signers.length >= 2 && !signers.includes(d);
    const result = await judge(bank.policy({}, together(...signers)), { trust });
    seen.add(result);
    return result === (isRoot ? 'ok' : 'unknown-signer');
  };
  const signers = fc.array(fc.constantFrom(a, b, c, d), { minLength: 1, maxLength: 3 });
  const examples = [[[a]], [[a, a]], [[c, a]], [[a, b, d]]];
  await fc.assert(fc.asyncProperty(signers, counts), { seed: 20, numRuns: 40, examples });
  t.equal(seen.size, 2);
  t.equal(await judge(bank.policy({ key: c.key }, together(a, b)), { trust }), 'self-signed');
  const lone = await bank.policy({}, a);
  t.throws(() => verifyPolicy(lone, trust), /not signed by 2 of the 3 keys of this/);
  t.throws(() => verifyPolicy(lone, bank.trust), /not signed by this/);
});

t.test('a handover takes the old root and the new', async (t) => {
  const bank = await mintBank();
  const first = await handOver(bank, [a, b, c], { threshold: 2 });
  t.equal(await follows(handOver(first, [d], { by: together(b, c) })), 'ok');
  t.equal(await follows(handOver(first, [d], { by: a })), 'unknown-signer');
  t.equal(await follows(handOver(first, [d], { by: bank.root })), 'unknown-signer');
  t.equal(await follows(handOver(first, [d], { siteBy: first.root })), 'unknown-signer');
  t.equal(await follows(handOver(bank, [d], { by: bank.officer })), 'unknown-signer');
  t.equal(
    await follows(handOver(bank, [d], { by: { ...bank.root, appointment: bank.officer.appointment } })),
    'unknown-signer',
  );
  t.equal(await follows(handOver(bank, [a, a], { threshold: 1 })), 'malformed');
  t.equal(await follows(handOver(bank, [a, b], { threshold: 2 })), 'ok');
  t.equal(await follows(handOver(bank, [a, b], { threshold: 3 })), 'malformed');
  t.equal(
    outcome(() => verifySite(first.signedSite, bank.root.key)),
    'unsupported-version',
  );

  const back = await handOver(first, [bank.root]);
  const last = (await handOver(back, [d])).trust.handovers.at(-1);
  const skipping = await signSite(bank.site, d, [last.bytes]);
  t.equal(
    outcome(() => verifySiteFile(skipping, bank.root.key)),
    'malformed',
    'none can be left out',
  );

  const prepare = (by) => outcome(() => prepareHandover(back.trust.handovers[1], by, first.trust));
  t.same([first.root, a, together(a, a), together(a, d)].map(prepare), [
    'ok',
    'second-signature',
    'second-signature',
    'unknown-signer',
  ]);
});

t.test('only what the latest handover keeps outlives a root', async (t) => {
  const bank = await mintBank();
  const [direct, list] = [await bank.policy({}, bank.root), await bank.revocations()];
  const keep = [bank.officer.appointment, direct, list];
  const twice = await handOver(await handOver(bank, [a], { keep }), [b], { keep });
  t.same([await judge(bank.policy(), twice), await judge(direct, twice)], ['ok', 'ok']);
  t.equal(
    outcome(() => admitRevocationList(list, twice.trust)),
    'ok',
  );
  t.equal(await judge(bank.policy({ serial: 2 }, bank.root), twice), 'revoked');
  t.equal(await judge(bank.policy({}, await bank.appoint()), twice), 'revoked');
  t.equal(await judge(bank.policy({}, a), twice), 'revoked');
  t.equal(await judge(bank.policy({}, d), twice), 'unknown-signer');
  t.equal(await judge(bank.policy({}, await bank.appoint({}, b)), twice), 'ok');
  t.equal(await judge(bank.policy(), await handOver(twice, [c])), 'revoked');
});

t.test('after a compromise nothing is kept, and the former keys cannot sign', async (t) => {
  const bank = await mintBank();
  const first = await handOver(bank, [a, b, c], { threshold: 2, keep: [bank.officer.appointment] });
  const after = (keys, claims = {}) => handOver(first, keys, { threshold: 2, compromised: true, ...claims });
  t.equal(await follows(after([d, a], { keep: [bank.officer.appointment] })), 'malformed');
  t.equal(await follows(after([d, a, b])), 'malformed');
  t.equal(await follows(after([d, a, bank.root])), 'malformed');
  const voided = await after([d, a]);
  t.equal(await judge(bank.policy(), voided), 'revoked');

  const later = await handOver(voided, [c]);
  const ids = [bank, first, voided, later].map(({ trust }) => untaintedRootId(trust));
  t.same(ids, [keyId(bank.root.key), rootId(bank.trust), rootId(voided.trust), rootId(voided.trust)]);
});

t.test('a root is later only along the same chain', async (t) => {
  const bank = await mintBank();
  const one = await handOver(bank, [a]);
  const [two, fork] = [await handOver(one, [b]), await handOver(bank, [c])];
  const later = (next, held) => hasLaterRoot(next.trust.handovers ?? [], held.trust.handovers);
  t.same([later(two, bank), later(two, one), later(two, two), later(bank, bank)], [true, true, false, false]);
  t.throws(() => later(one, two), { code: 'superseded', message: /has been replaced/ });
  const longer = await handOver(fork, [d]);
  t.throws(() => later(longer, one), { code: 'superseded', message: /another handover/ });
});

t.test('a seal verifies after its root has gone', async (t) => {
  const bank = await mintBank();
  const claims = { organisation: 'example-bank', time: 1, entries: 1, digest: '00'.repeat(32) };
  const sealed = await prepareSeal(claims, bank.officer, bank.trust).sign();
  const { trust } = await handOver(await handOver(bank, [a]), [b]);
  t.equal(verifySeal(sealed, trust).signer, 'officer');
  const spoiled = [await seal(SEAL, claims, d), await seal(SEAL, { ...claims, organisation: 'other' }, b)];
  t.same(
    spoiled.map((bytes) => outcome(() => verifySeal(bytes, trust))),
    ['unknown-signer', 'wrong-organisation'],
  );
});
