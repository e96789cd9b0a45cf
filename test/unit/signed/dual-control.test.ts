import { deflateRawSync } from 'node:zlib';
import { decode } from 'cborg';
import fc from 'fast-check';
import t from 'tap';
import {
  admitRevocationList,
  ceilingsOf,
  keyId,
  packWallet,
  prepareAppointment,
  prepareApproval,
  preparePolicy,
  readChain,
  readPolicyClaims,
  readRevocationList,
  rootAppointmentsIn,
  verifyPastPolicy,
  verifyPolicy,
  verifyProposal,
} from '../../../policy-schema/index.js';
import { toCbor } from '../../../policy-schema/signed/codec.js';
import { DAY, fidoSigner, handOver, mintBank, now, together } from '../../support/mint.js';
import { examplePolicy, exampleSite, outcome, policyOf } from './support.js';

const LEDGERS = policyOf({ allow: ['read'], paths: ['finance-share'] });
const [APPOINTMENT, COSIGNATURES] = [-65538, -65539];

async function twoOfficers(listed = ['finance-share']) {
  const bank = await mintBank({ ...exampleSite(), 'dual-control': listed });
  const { key } = fidoSigner();
  const second = await bank.appoint({ officer: 'second' });
  const sign = (by, claims = {}) => bank.policy({ key, document: LEDGERS, ...claims }, by);
  const judge = (bytes, trust = bank.trust) => outcome(() => verifyPolicy(bytes, trust));
  const signed = async (by, claims?, trust?) => judge(await sign(by, claims), trust);
  return { bank, key, first: bank.officer, second, sign, judge, signed };
}

function edited(object, edit) {
  const envelope = decode(object, { useMaps: true });
  edit(envelope[1], envelope);
  return toCbor(envelope);
}

t.test('what is listed takes two officers, or the root', async (t) => {
  const { bank, first, second, sign, signed } = await twoOfficers();
  t.equal(await signed(first), 'second-signature');
  t.equal(await signed(first, { document: examplePolicy('contractor') }), 'ok', 'the rest takes one');
  t.equal(await signed(bank.root), 'ok');
  t.equal(verifyPolicy(await sign(together(first, second)), bank.trust).signer, 'officer and second');

  const ceilings = async (by, claims?) => ceilingsOf(verifyPolicy(await sign(by, claims), bank.trust), bank.trust);
  t.same(await ceilings(first, { document: examplePolicy('contractor') }), [
    { name: 'dual control', rules: [{ allow: ['read', 'write', 'exec'], paths: ['/', '/srv/hr'] }] },
  ]);
  t.same([await ceilings(bank.root), await ceilings(together(first, second))], [[], []]);
  const limited = await bank.appoint({ officer: 'limited', scope: { ceiling: LEDGERS } });
  t.same(await ceilings(together(first, limited)), [{ name: 'the ceiling of limited', rules: LEDGERS.rules }]);
});

t.test('any two signers count exactly when they and the holder are independent', async (t) => {
  const { bank, first, second, signed } = await twoOfficers();
  const people = [{ name: 'teller', signer: fidoSigner(), above: [] }];
  async function appoint(name, parent?, signer?) {
    const officer = await bank.appoint({ officer: name }, parent?.signer, signer);
    people.push({ name, signer: officer, above: parent ? [...parent.above, parent] : [] });
    return people.at(-1);
  }
  const top = await appoint('officer', undefined, first);
  await appoint('junior', await appoint('deputy', top));
  await appoint('sibling', top);
  await appoint('second', undefined, second);
  await appoint('alias', undefined, first);
  await appoint('ＯFFICER');

  const isSame = (a, b) =>
    a.signer.key === b.signer.key || a.name.normalize('NFKC').toLowerCase() === b.name.normalize('NFKC').toLowerCase();
  const isIn = (one, other) => [...other.above, other].some((each) => isSame(one, each));
  const officers = fc.constantFrom(...people.slice(1));
  const holder = fc.oneof({ arbitrary: fc.constant(people[0]), weight: 2 }, { arbitrary: officers, weight: 1 });
  const seen = new Set();
  await fc.assert(
    fc.asyncProperty(officers, officers, holder, async (a, b, to) => {
      const related = isIn(a, b) || isIn(b, a) || isIn(to, a) || isIn(to, b);
      const result = await signed(together(a.signer, b.signer), { user: to.name, key: to.signer.key });
      seen.add(result);
      return result === (related ? 'self-signed' : 'ok');
    }),
    { seed: 20, numRuns: Number(process.env.FUZZ_RUNS ?? 50) },
  );
  t.same([...seen].sort(), ['ok', 'self-signed']);
  const [deputy, alias, namesake] = [people[2], people[6], people[7]].map(({ signer }) => signer);
  for (const pair of [
    [first, deputy],
    [deputy, first],
    [first, alias],
    [first, namesake],
  ]) {
    t.equal(await signed(together(...pair)), 'self-signed');
  }
  t.equal(await signed(together(first, second), { user: 'second' }), 'self-signed');
});

t.test("the policy lies within the second officer's scope too, and stops with their appointment", async (t) => {
  const { bank, first, second, sign, signed } = await twoOfficers();
  const withSecond = async (claims) => together(first, await bank.appoint({ officer: 'other', ...claims }));
  t.equal(await signed(await withSecond({ scope: { users: ['manager'] } })), 'out-of-scope');
  t.equal(await signed(await withSecond({ scope: { maxValidity: DAY } })), 'out-of-scope');
  t.equal(await signed(await withSecond({ scope: { ceiling: examplePolicy('contractor') } })), 'out-of-scope');
  t.equal(await signed(await withSecond({ notAfter: now() - 1 })), 'expired');
  t.equal(await signed(together(first, (await mintBank()).officer)), 'unknown-signer');
  t.equal(await signed(together(first, { ...fidoSigner(), appointment: second.appointment })), 'bad-signature');
  const notAfter = now() + DAY;
  t.equal(verifyPolicy(await sign(await withSecond({ notAfter })), bank.trust).expires.getTime(), notAfter * 1000);
  const revocations = [readRevocationList(await bank.revocations({ officers: [keyId(second.key)] }))];
  t.equal(await signed(together(first, second), {}, { ...bank.trust, revocations }), 'revoked');
});

t.test('signatures cannot be dropped, added, swapped or moved', async (t) => {
  const { bank, first, second, sign, judge, signed } = await twoOfficers();
  const third = await bank.appoint({ officer: 'third' });
  const claims = { serial: 1, notBefore: now(), notAfter: now() + DAY, approveBy: 1 };
  const both = await sign(together(first, second), claims);
  const cosignatures = decode(both, { useMaps: true })[1].get(COSIGNATURES);
  t.equal(judge(edited(both, () => {})), 'ok');
  t.equal(judge(edited(both, (header) => header.delete(COSIGNATURES))), 'second-signature');
  t.equal(judge(edited(both, (header) => header.set(COSIGNATURES, []))), 'malformed');
  const promote = (header, envelope) => {
    header
      .set(COSIGNATURES, [[envelope[3], header.get(-65537), first.appointment]])
      .set(APPOINTMENT, second.appointment);
    envelope[3] = cosignatures[0][0];
  };
  t.equal(judge(edited(both, promote)), 'bad-signature');
  const graft = (header) => header.set(COSIGNATURES, cosignatures);
  t.equal(judge(edited(await sign(third, claims), graft)), 'bad-signature', "nor put beside another officer's");
  t.equal(judge(edited(await sign(first), graft)), 'malformed', 'nor on an object of version 1');
  t.equal(await signed(together(first, second, third)), 'malformed');
  t.equal(await signed(together(first, bank.root)), 'malformed');
  t.equal(await signed(together(bank.root, first)), 'malformed');
  t.equal(await signed(together(first, second), { approveBy: undefined }), 'malformed');
  t.equal(await signed(bank.root, { approveBy: 1 }), 'second-signature');
  const list = await bank.revocations({}, together(first, second));
  t.equal(
    outcome(() => admitRevocationList(list, bank.trust)),
    'malformed',
  );
});

t.test('a proposal grants nothing until it is approved, and expires', async (t) => {
  const { bank, first, second, sign, judge } = await twoOfficers();
  const { trust } = bank;
  const approveBy = now() + DAY;
  const proposal = await sign(first, { approveBy });
  const read = (bytes, at = now()) => outcome(() => verifyProposal(bytes, { ...trust, now: new Date(at * 1000) }));
  t.same([judge(proposal), outcome(() => verifyPastPolicy(proposal, trust))], ['second-signature', 'second-signature']);
  t.same([read(proposal, approveBy - 1), read(proposal, approveBy)], ['ok', 'expired']);
  t.equal(read(await sign(first, { approveBy, serial: now() + 2 * DAY })), 'not-yet-valid');

  const policy = await prepareApproval(proposal, second, trust).sign();
  t.equal(
    judge(policy, { ...trust, now: new Date((approveBy + DAY) * 1000) }),
    'ok',
    'the policy outlasts the proposal',
  );
  const finished = [policy, await sign(first), await sign(bank.root, { approveBy })];
  t.same(
    finished.map((bytes) => read(bytes)),
    ['wrong-type', 'wrong-type', 'wrong-type'],
  );
  const approve = (by) => outcome(() => prepareApproval(proposal, by, trust));
  t.same([approve(first), approve(bank.root)], ['self-signed', 'unknown-signer']);

  const claims = { ...readPolicyClaims(policy), approveBy: undefined };
  t.equal(
    outcome(() => preparePolicy(claims, first, trust)),
    'second-signature',
  );
  t.equal(judge(await preparePolicy(claims, together(first, second), trust).sign()), 'ok');
});

t.test('`appointments` takes a second officer for each deputy', async (t) => {
  const { bank, first, second, signed } = await twoOfficers(['appointments']);
  const deputy = (by, claims = {}) => bank.appoint({ officer: 'deputy', ...claims }, by);
  const [alone, approved] = [await deputy(first), await deputy(together(first, second))];
  t.same([await signed(first), await signed(alone), await signed(approved)], ['ok', 'second-signature', 'ok']);
  t.equal(await signed(alone, {}, { ...bank.trust, site: exampleSite() }), 'ok');
  t.equal(await signed(together(second, alone)), 'second-signature');
  t.equal(await signed(together(approved, second)), 'ok', 'whoever approved a deputy is not above them');
  t.equal(await signed(await deputy(together(first, approved), { officer: 'puppet' })), 'self-signed');
  t.equal(await signed(await deputy(together(first, second), { officer: 'Second' })), 'self-signed');
  t.same(rootAppointmentsIn(approved.appointment), [first.appointment, second.appointment]);
  let deepest = first;
  for (const officer of 'abcd') deepest = await deputy(deepest, { officer });
  const useless = [await bank.policy({}, bank.root), await bank.policy({}, deepest)];
  t.same(
    useless.flatMap((bytes) => rootAppointmentsIn(bytes)),
    [],
  );

  const approver = (scope) => bank.appoint({ officer: 'approver', scope });
  for (const scope of [{ deputies: false }, { users: ['tell*'] }, { ceiling: examplePolicy('contractor') }]) {
    t.equal(await signed(await deputy(together(first, await approver(scope)))), 'out-of-scope');
  }
  const revocations = [readRevocationList(await bank.revocations({ officers: [keyId(second.key)] }))];
  t.equal(await signed(approved, {}, { ...bank.trust, revocations }), 'revoked');
  const claims = readChain(alone.appointment).at(-1);
  const prepared = [first, together(first, second)].map((by) =>
    outcome(() => prepareAppointment(claims, by, bank.trust)),
  );
  t.same(prepared, ['second-signature', 'ok']);
});

t.test("the teller's policy fits the smallest token with both chains", async (t) => {
  const bank = await mintBank(exampleSite(), fidoSigner());
  const twoOfThree = await handOver(bank, [fidoSigner(), fidoSigner(), fidoSigner()], { threshold: 2 });
  const { version, name, rules } = examplePolicy('ceiling');
  const { key } = fidoSigner();
  // The desk leaves the description out where two sign.
  const document = { ...examplePolicy('teller'), description: undefined };
  for (const [what, root] of Object.entries({ 'one root key': bank.root, 'two root keys': twoOfThree.root })) {
    const appoint = (officer) => bank.appoint({ officer, scope: { ceiling: { version, name, rules } } }, root);
    const by = together(await appoint('officer'), await appoint('second'));
    const policy = await bank.policy({ key, serial: now(), document }, by);
    const wallet = packWallet({ user: 'teller', key, policy });
    t.comment(`two officers under ${what}: ${wallet.length} bytes, ${deflateRawSync(wallet).length} deflated`);
    t.ok(deflateRawSync(wallet).length <= 968, what);
  }
});
