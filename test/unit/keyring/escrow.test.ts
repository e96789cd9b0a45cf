import { createPrivateKey } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import t from 'tap';
import { toPublicKey } from '../../../policy-schema/index.js';
import { formatEscrow, openEscrow, parseEscrow, sealEscrow } from '../../../token/keyring/escrow.js';
import { KEYRING_SALT, keyringPassword } from '../../../token/keyring/password.js';
import { checkout } from '../../machine/host.js';
import { deskRig, passphrase } from '../../support/desk-rig.js';

const PASSWORD = '8f0j2-nnvf4-5y7m1-89c1k-6wqd6-xcfgw';
const sample = readFileSync(join(checkout, 'test/unit/keyring/version-1.escrow'), 'utf8');
const point = { x: 'HhhTL9R1TALzBB2cdc6zO4P_2BrHzk_ogsyxyYvFiW4', y: 'pGwxHE4v9A3ZajZT5uRURdMt_khuztdcepDGoYiBwKM' };
const sampleKey = createPrivateKey({
  format: 'jwk',
  key: { kty: 'EC', crv: 'P-256', ...point, d: Buffer.alloc(32, 7).toString('base64url') },
});
const runs = { seed: 1, numRuns: Number(process.env.FUZZ_RUNS ?? 60) };

t.test('version 1 of the password and of the escrow stay as they were', async (t) => {
  t.equal(KEYRING_SALT.toString('hex'), '2ccd025bf845efdf1167e359be09ff8f1801bc1cb989adad257e03ec7bc7c78e');
  t.equal(keyringPassword(Buffer.alloc(32, 1)), PASSWORD);
  t.equal(openEscrow(parseEscrow(sample), sampleKey), PASSWORD);
  t.throws(() => parseEscrow(sample.replace('"version":1', '"version":2')), { code: 'version' });
});

t.test('an escrow is one line whatever it names, and does not open once it names something else', async (t) => {
  const text = fc.string({ unit: 'binary' });
  const field = fc.constantFrom('organisation', 'user', 'token', 'made', 'ephemeralKey');
  const subjects = fc.record({ organisation: text, user: text, token: text, made: text });
  const property = fc.property(subjects, field, (subject, changed) => {
    const lines = formatEscrow(sealEscrow(PASSWORD, subject, toPublicKey(sampleKey))).split('\n');
    const escrow = parseEscrow(lines[0]);
    let refusal;
    try {
      openEscrow({ ...escrow, [changed]: `0${escrow[changed]}` }, sampleKey);
    } catch (error) {
      refusal = error.code;
    }
    return lines.length === 2 && openEscrow(escrow, sampleKey) === PASSWORD && refusal === 'malformed';
  });
  t.doesNotThrow(() => fc.assert(property, runs));
});

t.test('fuzz: a damaged escrow is refused as one, and never gives another password', async (t) => {
  const spliced = fc
    .tuple(fc.nat(sample.length), fc.nat(4), fc.string({ maxLength: 3 }))
    .map(([at, cut, added]) => sample.slice(0, at) + added + sample.slice(at + cut));
  const property = fc.property(fc.oneof(spliced, spliced, fc.json()), (line) => {
    try {
      return openEscrow(parseEscrow(line), sampleKey) === PASSWORD;
    } catch (error) {
      return ['malformed', 'version'].includes(error.code);
    }
  });
  t.doesNotThrow(() => fc.assert(property, { ...runs, numRuns: 5 * runs.numRuns }));
});

t.test('the desk makes a recovery key, and opens what is for that key alone', async (t) => {
  const desk = deskRig(t);
  t.equal((await desk.run('keyring new-key @recovery.key', { input: ['short'] })).code, 'bad-secret');
  const { json } = await desk.must('keyring new-key @recovery.key --json', { input: [passphrase] });
  t.equal((await desk.run('keyring new-key @recovery.key', { input: [passphrase] })).code, 'file');

  const subject = { organisation: 'example-bank', user: 'tel\x1bler', token: 'lost', made: '2027-03-01T09:00:00Z' };
  desk.file('escrows', sample + formatEscrow(sealEscrow(PASSWORD, subject, toPublicKey(json.publicKey))));
  const recover = (file, typed = passphrase) =>
    desk.run(`keyring recover @${file} --key @recovery.key`, { input: [typed] });
  const { out, said } = await recover('escrows');
  t.match(out, `tel\\x1bler  lost   2027-03-01  ${PASSWORD}`);
  t.match(said, /The escrow for token 4fd7\w+ needs the key with id/);

  t.equal((await recover('escrows', 'another passphrase')).code, 'bad-secret');
  desk.file('others', sample);
  t.equal((await recover('others')).code, 'unknown-key');
  t.equal((await recover('recovery.key')).code, 'malformed');
  t.match(await desk.run('keyring recover @escrows'), { code: 'file', message: /there is no .*root.key/ });
});

t.test('a site file whose recovery key has been mistyped is not signed', async (t) => {
  const desk = deskRig(t);
  const pem = `-----BEGIN PUBLIC KEY-----\nMFkwEwYHKoZIzj0CAQYIKoZIzj0DAQcDQgAE\n-----END PUBLIC KEY-----\n`;
  const { message } = await desk.run(`organisation found ${desk.site({ tokens: { 'recovery-key': pem } })}`);
  t.match(message, /this is not a P-256 public key/);
});
