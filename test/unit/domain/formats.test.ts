import { createHash, createPublicKey, sign, verify } from 'node:crypto';
import { Readable } from 'node:stream';
import fc from 'fast-check';
import t from 'tap';
import { accountIn } from '../../../token/domain/accounts.js';
import { fromValues, toValues } from '../../../token/fleet/active-directory.js';
import { ByteReader, withLength } from '../../../token/kerberos/frames.js';
import { deriveKey, keySeed } from '../../../token/kerberos/key.js';
import { sh } from '../../support/process.js';

t.test('a secret gives the key that it always has, and OpenSSL finds it sound', async (t) => {
  const key = await deriveKey(keySeed(Buffer.alloc(32, 7)));
  const modulus = Buffer.from(key.export({ format: 'jwk' }).n, 'base64url');
  t.equal(
    createHash('sha256').update(modulus).digest('hex'),
    '27c751619d1e9b22d67e19eed4a67060eb3796f81539bec4aa28eb7b9bfc7310',
  );
  t.equal(key.asymmetricKeyDetails.modulusLength, 2048);
  t.ok(verify('sha256', modulus, createPublicKey(key), sign('sha256', modulus, key)));
  t.match(await sh('openssl pkey -check -noout', { input: key.export({ type: 'pkcs8', format: 'pem' }) }), /is valid/);
});

t.test("an object's values, in version 1, are read in any order and only whole", async (t) => {
  t.strictSame(toValues(Buffer.from('abc')), [Buffer.from('0100616263', 'hex')]);
  const large = Buffer.alloc(1_800_001, 'signed object');
  const [first, second, third] = toValues(large);
  t.equal(first.length, 900_002);
  t.ok(fromValues([third, first, second]).equals(large));
  for (const values of [[first, third], [first, first], [Buffer.of(2, 0, 1)], [Buffer.of()]])
    t.equal(fromValues(values).length, 0);
});

t.test('frames are read whole, however the stream is cut', async (t) => {
  async function holds(frames, size) {
    const bytes = Buffer.concat(frames.map(withLength));
    const chunks = Array.from({ length: Math.ceil(bytes.length / size) }, (_, at) =>
      bytes.subarray(at * size, (at + 1) * size),
    );
    const reader = new ByteReader(Readable.from(chunks));
    for (const frame of frames) if (!(await reader.frame(100)).equals(frame)) return false;
    return reader.frame(100).then(
      () => false,
      ({ message }) => /closed/.test(message),
    );
  }
  const property = fc.asyncProperty(fc.array(fc.uint8Array()), fc.integer({ min: 1, max: 20 }), holds);
  await t.resolves(fc.assert(property, { seed: 1, numRuns: 50 }));
  await t.rejects(new ByteReader(Readable.from([Buffer.alloc(4, 255)])).frame(100), /over the limit/);
});

t.test("an account's entry says whether it is closed", async (t) => {
  const read = (row) => accountIn({ dn: '', sAMAccountName: 'Alice', ...row }, 'BANK.EXAMPLE', Date.UTC(2027, 0));
  t.strictSame(read({ userAccountControl: '512', userCertificate: [Buffer.from('rubbish')] }), {
    principal: 'Alice@BANK.EXAMPLE',
    closed: undefined,
    certificates: [],
  });
  t.equal(read({ userAccountControl: '66050' }).closed, 'is disabled');
  // The first second of 2027 and the next, and Windows' two ways to say never.
  const ends = ['134432352000000000', '134432352010000000', '0', '9223372036854775807'];
  t.strictSame(
    ends.map((accountExpires) => read({ accountExpires }).closed),
    ['has expired', undefined, undefined, undefined],
  );
});
