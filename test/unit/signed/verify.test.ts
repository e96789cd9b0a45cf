import { generateKeyPairSync } from 'node:crypto';
import { deflateRawSync } from 'node:zlib';
import { decode, encode } from 'cborg';
import t from 'tap';
import {
  keyId,
  packWallet,
  prepareAppointment,
  readChain,
  readRevocationList,
  signRequest,
  verifyAppointment,
  verifyPastPolicy,
  verifyPolicy,
  verifyRequest,
  verifySite,
} from '../../../policy-schema/index.js';
import { verifySigners } from '../../../policy-schema/signed/chain.js';
import { readEnvelope } from '../../../policy-schema/signed/envelope.js';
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

t.test('each limit of time holds to the second', async (t) => {
  const { bank, key } = await workstation();
  const at = now();
  const trust = { ...bank.trust, now: new Date(at * 1000) };
  const officer = await bank.appoint({ scope: { maxValidity: 2 * DAY } });
  const cases = [
    [(step) => ({ notBefore: at + 300 + step }), 'not-yet-valid'],
    [(step) => ({ notAfter: at + 1 - step }), 'expired'],
    [(step) => ({ notAfter: at + 2 * DAY + step }), 'out-of-scope'],
    [(step) => ({ serial: at + DAY + step, notAfter: at + 2 * DAY }), 'not-yet-valid'],
    [(step) => ({ serial: at + 600 + step }), 'malformed'],
  ];
  for (const [claims, refusal] of cases) {
    const signed = [0, 1].map((step) =>
      bank.policy({ key, notBefore: at, notAfter: at + 600, ...claims(step) }, officer),
    );
    const outcomes = (await Promise.all(signed)).map((bytes) => outcome(() => verifyPolicy(bytes, trust)));
    t.same(outcomes, ['ok', refusal], `${claims}`);
  }
});

t.test('a refusal names its cause', async (t) => {
  const { bank, key } = await workstation();
  const brief = (days) => bank.appoint({ scope: { maxValidity: days * DAY } });
  const cases = [
    [bank.policy({ key }, await brief(1)), /more than 1 day$/],
    [bank.policy({ key }, await brief(2)), /more than 2 days$/],
    [bank.policy({ key: fidoSigner().key }), /to another token$/],
    [bank.policy({}), /without a token$/],
  ];
  for (const [signed, message] of cases) {
    const bytes = await signed;
    t.throws(() => verifyPolicy(bytes, bank.trust, { key }), { message });
  }
  t.equal(verifyPolicy(await bank.policy({ key }, bank.root), bank.trust).signer, 'root');
});

t.test('a past policy may have ended, and must be right in all else', async (t) => {
  const { bank, key } = await workstation();
  const past = async (claims, by?, trust = bank.trust) => {
    const bytes = await bank.policy({ key, ...claims }, by);
    return outcome(() => verifyPastPolicy(bytes, trust, { user: 'teller', key }));
  };
  t.equal(await past({ notAfter: now() - 1 }), 'ok');
  t.equal(await past({ user: 'manager' }), 'wrong-user');
  t.equal(await past({ serial: now() + 2 * DAY }), 'not-yet-valid');
  t.equal(await past({}, await bank.appoint({ scope: { users: ['manager'] } })), 'out-of-scope');
  const revocations = [readRevocationList(await bank.revocations({ officers: [keyId(bank.officer.key)] }))];
  t.equal(await past({}, bank.officer, { ...bank.trust, revocations }), 'revoked');
});

t.test('a request is signed by the key that it names', async (t) => {
  const holder = plainSigner();
  const claims = { user: 'teller', key: holder.key, created: 1, room: 1, deflates: false, wallet: Buffer.of() };
  const requests = await Promise.all([holder, plainSigner()].map((by) => signRequest(claims, by)));
  t.same(
    requests.map((bytes) => outcome(() => verifyRequest(bytes))),
    ['ok', 'bad-signature'],
  );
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

t.test('a signature made without user verification has a different error from a forged one', async (t) => {
  const { bank } = await workstation();
  const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const officer = await bank.appoint({}, bank.root, fidoSigner({ privateKey }));
  let signature;
  async function sign(message) {
    signature = await fidoSigner({ privateKey, flags: 0x01 }).sign(message);
    return officer.sign(message);
  }
  const envelope = readEnvelope(await bank.policy({}, { ...officer, sign }), 'the policy');
  const judge = (each) => outcome(() => verifySigners(each, bank.trust, 'the policy'));
  t.same(
    [judge(envelope), judge({ ...envelope, signatures: [{ ...envelope.signatures[0], signature }] })],
    ['ok', 'user-not-verified'],
  );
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

  const second = await deputy();
  t.equal(
    await signed({}, await deputy({ officer: 'officer' }, second)),
    'self-signed',
    'a name comes once in a chain',
  );
  t.equal(
    await signed({}, await bank.appoint({ officer: 'third', scope }, second, officer)),
    'self-signed',
    'so does a key',
  );

  let last = officer;
  const prepared = [];
  const depths = [];
  for (const name of ['second', 'third', 'fourth', 'fifth']) {
    const by = last;
    last = await deputy({ officer: name }, by);
    const claims = { ...readChain(second.appointment).at(-1), officer: name, key: last.key };
    prepared.push(outcome(() => prepareAppointment(claims, by, bank.trust)));
    depths.push(outcome(() => verifyAppointment(last.appointment, bank.trust)));
  }
  t.same(depths, ['ok', 'ok', 'ok', 'too-large']);
  t.same(prepared, ['ok', 'ok', 'ok', 'out-of-scope']);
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
  t.equal(judge(await bank.signSite({}, { ...bank.root, appointment: bank.officer.appointment })), 'unknown-signer');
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
