import fc from 'fast-check';
import t from 'tap';
import { admitRevocationList, readChain, verifyPolicy } from '../../../policy-schema/index.js';
import { DAY, mintBank, now, together } from '../../support/mint.js';
import { outcome, policyOf } from './support.js';

async function officerAndDeputy() {
  const bank = await mintBank();
  const { officer } = bank;
  const deputy = await bank.appoint({ officer: 'deputy' }, officer);
  const entry = (whose, { scope = {}, ...claims } = {}, serial = 1) => {
    const old = readChain(whose.appointment).at(-1);
    return { serial, appointment: { ...old, ...claims, scope: { ...old.scope, ...scope } } };
  };
  const list = (by, ...replacements) => bank.revocations({ serial: replacements.at(-1).serial, replacements }, by);
  async function holding(...lists) {
    const trust = { ...bank.trust };
    for (const each of lists) trust.revocations = admitRevocationList(await each, trust);
    return trust;
  }
  async function judge(by, ...lists) {
    const [policy, trust] = [await bank.policy({}, by), await holding(...lists)];
    return outcome(() => verifyPolicy(policy, trust));
  }
  return { bank, root: bank.root, officer, deputy, entry, list, holding, judge };
}

const NOT_TELLERS = { scope: { users: ['manager'] } };

t.test('the newer terms bind what is signed under the older appointment', async (t) => {
  const { bank, root, officer, deputy, entry, list, holding, judge } = await officerAndDeputy();
  const cases = [
    [{ scope: { users: ['teller'] } }, 'ok', 'ok'],
    [{ notBefore: now() + DAY }, 'ok', 'ok'],
    [NOT_TELLERS, 'out-of-scope', 'out-of-scope'],
    [{ scope: { maxValidity: DAY } }, 'out-of-scope', 'out-of-scope'],
    [{ scope: { ceiling: policyOf() } }, 'out-of-scope', 'out-of-scope'],
    [{ notAfter: now() - 1 }, 'expired', 'expired'],
    [{ scope: { deputies: false } }, 'ok', 'revoked'],
  ];
  for (const [terms, ...expected] of cases) {
    const narrowed = list(root, entry(officer, terms));
    t.same([await judge(officer, narrowed), await judge(deputy, narrowed)], expected, JSON.stringify(terms));
  }
  const second = await bank.appoint({ officer: 'second' });
  t.equal(await judge(officer, list(root, entry(second, NOT_TELLERS))), 'ok');
  t.equal(await judge(together(officer, second), list(root, entry(second, NOT_TELLERS))), 'out-of-scope');
  const approved = await bank.appoint({ officer: 'approved' }, together(officer, second));
  t.equal(await judge(approved, list(root, entry(second, { scope: { deputies: false } }))), 'revoked');
  const notAfter = now() + DAY;
  const { expires } = verifyPolicy(await bank.policy(), await holding(list(root, entry(officer, { notAfter }))));
  t.equal(expires.getTime(), notAfter * 1000);
});

t.test("the latest word of an officer's superiors counts, in whatever order it arrives", async (t) => {
  const { bank, root, officer, deputy, entry, list, judge } = await officerAndDeputy();
  const signers = [root, officer, deputy, await bank.appoint({ officer: 'peer' })];
  const words = fc.uniqueArray(
    fc.record({ by: fc.nat(3), serial: fc.integer({ min: 1, max: 50 }), narrow: fc.boolean() }),
    {
      minLength: 1,
      comparator: (a, b) => a.by === b.by || a.serial === b.serial,
    },
  );
  const holds = async (said) => {
    const latest = said.filter(({ by }) => by < 2).sort((a, b) => b.serial - a.serial)[0];
    const lists = said.map(({ by, serial, narrow }) =>
      list(signers[by], entry(deputy, narrow ? NOT_TELLERS : {}, serial)),
    );
    return (await judge(deputy, ...lists)) === (latest?.narrow ? 'out-of-scope' : 'ok');
  };
  await fc.assert(fc.asyncProperty(words, holds), { seed: 20, numRuns: 25 });
  t.equal(
    await judge(officer, list(root, entry(officer, NOT_TELLERS)), list(officer, entry(officer, {}, 2))),
    'out-of-scope',
  );
});

t.test('a later list does not undo a replacement by leaving it out', async (t) => {
  const { bank, root, officer, deputy, entry, list, holding } = await officerAndDeputy();
  const [own, other] = [entry(officer, NOT_TELLERS, 2), entry(deputy, {}, 3)];
  const heldAfter = async (...replacements) =>
    (await holding(list(root, own, other), bank.revocations({ serial: 9, replacements }))).revocations.length;
  const counts = [await heldAfter(), await heldAfter(other), await heldAfter(entry(officer, {}, 1), other)];
  t.same([...counts, await heldAfter(own, other)], [2, 2, 2, 1]);
  await t.rejects(holding(bank.revocations({ replacements: [other] }, officer)), { code: 'out-of-scope' });
});

t.test('a narrowed officer revokes only within the new scope', async (t) => {
  const { bank, root, officer, entry, list, holding } = await officerAndDeputy();
  const revoking = (user) => bank.revocations({ policies: [{ user, serial: 1 }] }, officer);
  const narrowed = list(root, entry(officer, NOT_TELLERS));
  await t.rejects(holding(narrowed, revoking('teller')), { code: 'revoked', message: /no longer revoke for teller/ });
  t.equal((await holding(narrowed, revoking('manager'))).revocations.length, 2);
});
