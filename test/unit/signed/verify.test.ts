import { deflateRawSync } from 'node:zlib';
import { decode, encode } from 'cborg';
import t from 'tap';
import { packWallet, verifyAppointment, verifyPolicy, verifySite } from '../../../policy-schema/index.js';
import { DAY, fidoSigner, mintBank, now, plainSigner, tamper } from '../../support/mint.js';
import { examplePolicy, exampleSite, outcome, policyOf } from './support.js';

async function workstation() {
  const bank = await mintBank(exampleSite());
  const { key } = fidoSigner();
  const judge = (bytes, holder = {}) =>
    outcome(() => verifyPolicy(bytes, bank.trust, { user: 'teller', key, ...holder }));
  const signed = async (claims = {}, by = undefined, holder = {}) =>
    judge(await bank.policy({ key, ...claims }, by), holder);
  return { bank, key, judge, signed };
}

t.test('a policy is good for one organisation, user, token and period', async (t) => {
  const { bank, key, judge, signed } = await workstation();
  t.match(verifyPolicy(await bank.policy({ key, serial: 7 }), bank.trust), {
    user: 'teller',
    key,
    serial: 7,
    signer: 'officer',
  });
  t.equal(await signed({}, bank.root), 'ok', 'the root may sign one');
  t.equal(await signed({ organisation: 'other-bank' }), 'wrong-organisation');
  t.equal(await signed({ user: 'manager' }), 'wrong-user');
  t.equal(await signed({ key: fidoSigner().key }), 'wrong-token');
  t.equal(await signed({ key: undefined }), 'wrong-token', 'one without a token is no use on a token');
  t.equal(await signed({}, undefined, { key: null }), 'wrong-token', 'nor the other way round');
  t.equal(await signed({ key: undefined }, undefined, { key: null }), 'ok');
  t.equal(await signed({ notAfter: now() }), 'expired');
  t.equal(await signed({ notBefore: now() + 3600 }), 'not-yet-valid');
  t.equal(await signed({ notBefore: now() + 60 }), 'ok', "a desk's clock may be a little ahead");
  t.equal(await signed({ serial: 4 }, undefined, { highestSerial: 5 }), 'superseded');
  t.equal(await signed({ serial: 5 }, undefined, { highestSerial: 5 }), 'ok');
  t.equal(await signed({ serial: now() + 31 * DAY }), 'malformed', 'a serial cannot put later policies out of reach');
  t.equal(await signed({ serial: now() + 2 * DAY }), 'not-yet-valid', 'nor may it be more than a day ahead');
  t.equal(await signed({ serial: now() + 3600 }), 'ok');
  t.equal(await signed({ document: { version: 1 } }), 'invalid-document');
  t.equal(await signed({ document: policyOf({ allow: 'connect', to: 'mars' }) }), 'invalid-document');
  t.equal(judge(tamper(await bank.policy({ key }))), 'bad-signature');
  t.equal(judge(bank.signedSite), 'wrong-type');
});

t.test('the chain leads to the pinned root', async (t) => {
  const { bank, key, judge, signed } = await workstation();
  t.equal(await signed({}, (await mintBank()).officer), 'unknown-signer');
  t.equal(await signed({}, plainSigner()), 'unknown-signer');
  t.equal(
    await signed({}, { ...fidoSigner(), appointment: bank.officer.appointment }),
    'bad-signature',
    'a borrowed appointment',
  );
  t.equal(await signed({}, { ...bank.officer, appointment: bank.signedSite }), 'wrong-type');
  t.equal(await signed({}, await bank.appoint({ organisation: 'other-bank' })), 'wrong-organisation');
  t.equal(await signed({}, await bank.appoint({ notAfter: now() - 1 })), 'expired');
  t.equal(await signed({}, await bank.appoint({ notBefore: now() + DAY })), 'not-yet-valid');

  const ending = await bank.appoint({ notAfter: now() + DAY });
  t.equal(verifyPolicy(await bank.policy({ key }, ending), bank.trust).expires.getTime(), ending.notAfter * 1000);

  const again = await bank.appoint({ scope: { users: ['teller'] } }, bank.root, bank.officer);
  const envelope = decode(await bank.policy({ key }), { useMaps: true });
  envelope[1].set(-65538, again.appointment);
  t.equal(judge(encode(envelope)), 'bad-signature', "the signer's other appointment cannot be put in its place");
});

t.test('the workstation enforces scope', async (t) => {
  const { bank, signed } = await workstation();
  const within = (scope) => bank.appoint({ scope });
  t.equal(await signed({}, await within({ users: ['manager', 'tell*'] })), 'ok');
  t.equal(await signed({}, await within({ users: ['tell', 'teller2', 'eller*'] })), 'out-of-scope');
  t.equal(await signed({}, await within({ maxValidity: 31 * DAY })), 'ok');
  t.equal(await signed({}, await within({ maxValidity: 29 * DAY })), 'out-of-scope');

  const limited = await within({ ceiling: examplePolicy('ceiling') });
  for (const name of ['teller', 'contractor', 'manager'])
    t.equal(await signed({ document: examplePolicy(name) }, limited), 'ok');
  const unasked = policyOf({ allow: ['read'], paths: ['hr-share'] });
  t.equal(await signed({ document: unasked }, limited), 'out-of-scope');
  const generous = await bank.appoint({ officer: 'deputy', scope: { ceiling: unasked } }, limited);
  t.equal(
    await signed({ document: unasked }, generous),
    'out-of-scope',
    "a deputy's ceiling cannot lift their officer's",
  );
  t.equal(await signed({}, await within({ ceiling: 'rubbish' })), 'invalid-document');
});

t.test('deputies', async (t) => {
  const { bank, key, signed } = await workstation();
  const scope = { users: ['tell*'], maxValidity: 60 * DAY };
  const officer = await bank.appoint({ scope });
  const deputy = (claims = {}, by = officer) =>
    bank.appoint({ officer: 'deputy', ...claims, scope: { ...scope, ...claims.scope } }, by);

  t.equal(verifyPolicy(await bank.policy({ key }, await deputy()), bank.trust).signer, 'deputy, deputy of officer');
  t.equal(await signed({}, await deputy({ scope: { users: ['teller*'] } })), 'ok');
  t.equal(await signed({}, await deputy({ scope: { users: ['tel*'] } })), 'out-of-scope');
  t.equal(await signed({}, await deputy({ scope: { maxValidity: 61 * DAY } })), 'out-of-scope');
  t.equal(await signed({}, await deputy({ notAfter: officer.notAfter + 1 })), 'out-of-scope');
  t.equal(await signed({}, await deputy({}, await bank.appoint({ scope: { deputies: false } }))), 'out-of-scope');

  let last = officer;
  const depths = [];
  for (const name of ['second', 'third', 'fourth', 'fifth']) {
    last = await deputy({ officer: name }, last);
    depths.push(outcome(() => verifyAppointment(last.appointment, bank.trust)));
  }
  t.same(depths, ['ok', 'ok', 'ok', 'too-large']);
});

t.test('nobody signs their own policy', async (t) => {
  const { bank, signed } = await workstation();
  const anyone = { user: undefined, key: undefined };
  const deputy = await bank.appoint({ officer: 'deputy' }, bank.officer);
  t.equal(await signed({ user: 'officer' }, bank.officer, anyone), 'self-signed', 'on a second token');
  t.equal(await signed({ key: bank.officer.key }, bank.officer, anyone), 'self-signed', 'in another name');
  t.equal(await signed({ user: 'officer' }, deputy, anyone), 'self-signed', 'through a deputy');
  t.equal(await signed({ key: bank.root.key }, bank.root, anyone), 'self-signed', 'not even the root');
  t.equal(await signed({ user: 'deputy', key: deputy.key }, bank.officer, anyone), 'ok');
  t.equal(await signed({ user: 'officer', key: bank.officer.key }, bank.root, anyone), 'ok');
});

t.test('the site file', async (t) => {
  const bank = await mintBank(exampleSite());
  const judge = (bytes, highest = 0) => outcome(() => verifySite(bytes, bank.root.key, highest));
  t.same(verifySite(bank.signedSite, bank.root.key, 1), exampleSite());
  t.equal(judge(bank.signedSite, 2), 'superseded');
  t.equal(judge(tamper(bank.signedSite)), 'unknown-signer');
  t.equal(judge(await bank.signSite({}, bank.officer)), 'unknown-signer');
  t.equal(judge(await bank.signSite({ timezone: 'Mars/Olympus' })), 'invalid-document');
});

t.test(
  "each example fits the smallest token, even through a deputy, with every signature a FIDO2 credential's",
  async (t) => {
    const bank = await mintBank(exampleSite(), fidoSigner());
    const { version, name, rules } = examplePolicy('ceiling');
    const officer = await bank.appoint({ scope: { ceiling: { version, name, rules } } });
    const deputy = await bank.appoint(
      { officer: 'deputy', scope: { users: ['teller', 'contractor', 'manager'] } },
      officer,
    );
    for (const user of ['teller', 'contractor', 'manager']) {
      const { key } = fidoSigner();
      const claims = { user, key, serial: now(), document: examplePolicy(user) };
      const [direct, delegated] = [await bank.policy(claims, officer), await bank.policy(claims, deputy)];
      const sizes = [direct, delegated]
        .map((policy) => packWallet({ user, key, policy }))
        .flatMap((wallet) => [wallet.length, deflateRawSync(wallet).length]);
      t.comment(`${user}: ${sizes[0]} bytes, ${sizes[1]} deflated; through a deputy ${sizes[2]}, ${sizes[3]} deflated`);
      t.ok(sizes[0] <= 968 && sizes[3] <= 968, user);
    }
  },
);
