import { generateKeyPairSync, verify } from 'node:crypto';
import { decode, encode } from 'cborg';
import t from 'tap';
import { loginChallenge, publicKeyPem, toPublicKey, verifySignature } from '../../../policy-schema/index.js';
import { compactSignature, derSignature } from '../../../policy-schema/signed/ecdsa.js';
import { fidoSigner, mintBank, plainSigner } from '../../support/mint.js';
import { outcome } from './support.js';

const answer = async (signer, key = signer.key, change = (signature) => signature) => {
  const challenge = loginChallenge('teller');
  const signature = change(await signer.sign(challenge));
  return outcome(() => verifySignature(key, challenge, signature));
};

t.test("a token's signature", async (t) => {
  t.equal(await answer(plainSigner()), 'ok');
  t.equal(await answer(fidoSigner()), 'ok');
  t.equal(await answer(plainSigner(), plainSigner().key), 'bad-signature', 'by another key');
  t.equal(await answer(fidoSigner({ flags: 0x01 })), 'user-not-verified');
  t.equal(await answer(fidoSigner({ party: 'example.com' })), 'bad-signature', 'for a web site');

  const unverified = fidoSigner({ flags: 0x01 });
  const raise = ({ signature, authData }) => ({ signature, authData: authData.with(32, 0x05) });
  t.equal(await answer(unverified, unverified.key, raise), 'bad-signature', 'with the flag raised afterwards');
  const shed = ({ signature }) => ({ signature });
  t.equal(await answer(unverified, unverified.key, shed), 'bad-signature', 'posing as a plain one');
  const rubbish = () => ({ signature: Buffer.from('rubbish') });
  t.equal(await answer(plainSigner(), undefined, rubbish), 'bad-signature', 'that is not DER');

  const signer = fidoSigner();
  const earlier = await signer.sign(loginChallenge('teller'));
  t.equal(await answer(signer, signer.key, () => earlier), 'bad-signature', 'replayed');
});

t.test('a login challenge and the message of a signed object start differently', async (t) => {
  const messages = [];
  const root = plainSigner();
  await mintBank({}, { key: root.key, sign: (message) => (messages.push(message), root.sign(message)) });
  t.same(
    messages.map((message) => message[0]),
    [0x84, 0x84],
  );
  t.match(Buffer.from(loginChallenge('\x84')).toString('latin1'), /^PULSE login v1\0/);
});

t.test('an object signed by a plain key is ordinary COSE', async (t) => {
  const { signedSite, rootPem } = await mintBank();
  const [header, , payload, signature] = decode(signedSite, { useMaps: true });
  t.same(
    [...decode(header, { useMaps: true })],
    [
      [1, -7],
      [3, 'pulse/site.1'],
    ],
  );
  const message = encode(['Signature1', header, new Uint8Array(), payload]);
  t.ok(verify('sha256', message, { key: rootPem, dsaEncoding: 'ieee-p1363' }, signature));
});

t.test('signatures survive their short form, whatever zeros lead them', async (t) => {
  for (const lead of [[], [0], [0, 0, 0x80], [0, 0x7f]]) {
    const compact = Buffer.alloc(64, 0x55);
    compact.set(lead);
    compact.set(lead, 32);
    t.same(compactSignature(derSignature(compact)), compact);
  }
  t.equal(
    outcome(() => derSignature(Buffer.alloc(64, 0xc0))),
    'malformed',
    'the twin with the high s is refused',
  );
});

t.test('only points on P-256 are keys', async (t) => {
  const { key } = plainSigner();
  t.equal(toPublicKey(publicKeyPem(key)), key);
  const others = [
    generateKeyPairSync('ec', { namedCurve: 'secp256k1' }).publicKey,
    generateKeyPairSync('ed25519').publicKey,
    Buffer.of(0),
    Buffer.concat([Buffer.of(4), Buffer.alloc(64, 1)]),
    'not PEM',
  ];
  for (const other of others)
    t.equal(
      outcome(() => toPublicKey(other)),
      'malformed',
    );
});
