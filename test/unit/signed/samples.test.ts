// samples-v1.json is frozen: objects like these are on tokens and workstations, and must keep opening.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { decode, encode } from 'cborg';
import fc from 'fast-check';
import t from 'tap';
import {
  admitRevocationList,
  openWallet,
  packWallet,
  readPolicyClaims,
  toPublicKey,
  verifyAppointment,
  verifyPolicy,
  verifyRequest,
  verifySite,
} from '../../../policy-schema/index.js';
import { checkout } from '../../machine/host.js';
import { outcome } from './support.js';

function samples() {
  const { rootPem, ...encoded } = JSON.parse(readFileSync(join(checkout, 'test/unit/signed/samples-v1.json'), 'utf8'));
  const bytes = Object.fromEntries(Object.entries(encoded).map(([name, text]) => [name, Buffer.from(text, 'base64')]));
  const root = toPublicKey(rootPem);
  const trust = { root, site: verifySite(bytes.site, root), revocations: [], now: new Date('2027-01-15') };
  const readers = {
    site: (data) => verifySite(data, root),
    appointment: (data) => verifyAppointment(data, trust),
    policy: (data) => verifyPolicy(data, trust),
    revocations: (data) => admitRevocationList(data, trust),
    request: verifyRequest,
  };
  return { bytes, readers };
}

t.test('version 1 opens', async (t) => {
  const { bytes, readers } = samples();
  const scope = { users: ['tell*'], maxValidity: 7776000, deputies: false };
  t.match(readers.site(bytes.site), { organisation: 'example-bank', serial: 1 });
  t.match(readers.appointment(bytes.appointment), [
    { scope: { ceiling: { name: 'branch' } } },
    { officer: 'deputy', scope },
  ]);
  const wallet = openWallet(bytes.wallet);
  t.match(readers.policy(wallet.policy), {
    user: 'teller',
    key: wallet.key,
    serial: 1798761600,
    signer: 'deputy, deputy of officer',
    expires: new Date('2027-02-01'),
    document: { name: 'teller' },
  });
  t.same(Buffer.from(packWallet(wallet)), bytes.wallet);
  t.match(readers.revocations(bytes.revocations), [
    {
      tokens: [{ user: 'manager', keyId: '00'.repeat(16) }],
      policies: [{ user: 'contractor', serial: 9 }],
      officers: ['11'.repeat(16)],
    },
  ]);
  t.match(readers.request(bytes.request), {
    user: 'teller',
    key: wallet.key,
    room: 968,
    deflates: true,
    attestation: { format: 'piv' },
  });
});

t.test('a later version is named as such', async (t) => {
  const { bytes, readers } = samples();
  const later = Buffer.from(bytes.policy.toString('latin1').replace('pulse/policy.1', 'pulse/policy.3'), 'latin1');
  t.equal(
    outcome(() => readers.policy(later)),
    'unsupported-version',
  );
  t.equal(
    outcome(() => openWallet(bytes.wallet.with(1, 2))),
    'unsupported-version',
  );
});

t.test('no changed, added or missing byte goes unnoticed', async (t) => {
  const { bytes, readers } = samples();
  for (const [type, read] of Object.entries(readers)) {
    const edit = fc.tuple(fc.nat(bytes[type].length), fc.nat(2), fc.uint8Array({ maxLength: 2 }));
    const refused = fc.property(edit, ([at, removed, added]) => {
      const changed = Buffer.concat([bytes[type].subarray(0, at), added, bytes[type].subarray(at + removed)]);
      return changed.equals(bytes[type]) || outcome(() => read(changed)) !== 'ok';
    });
    t.doesNotThrow(() => fc.assert(refused, { seed: 1, numRuns: Number(process.env.FUZZ_RUNS ?? 250) }), type);
  }
});

t.test('any value in any field is refused or parsed, and never crashes', async (t) => {
  const { bytes, readers } = samples();
  const anything = fc.oneof(
    fc.jsonValue({ maxDepth: 2 }),
    fc.uint8Array({ maxLength: 40 }),
    fc.bigInt(0n, 2n ** 64n - 1n),
  );
  for (const [type, read] of Object.entries({ ...readers, policy: readPolicyClaims })) {
    const survives = fc.property(fc.nat(6), anything, (field, value) => {
      const envelope = decode(bytes[type], { useMaps: true });
      const claims = decode(envelope[2], { useMaps: true });
      envelope[2] = encode(Array.isArray(claims) ? claims.toSpliced(field, 1, value) : value);
      outcome(() => read(encode(envelope)));
      outcome(() => openWallet(encode([1, decode(bytes.wallet)[1].toSpliced(field, 1, value)])));
    });
    t.doesNotThrow(() => fc.assert(survives, { seed: 2, numRuns: Number(process.env.FUZZ_RUNS ?? 100) }), type);
  }
});

t.test('input past a limit, or not canonically encoded', async (t) => {
  const { bytes, readers } = samples();
  const judge = (data) => outcome(() => readers.policy(data));
  t.equal(judge(Buffer.alloc(16 * 1024 * 1024 + 1)), 'too-large');
  t.equal(judge(Buffer.alloc(100_000, 0x81)), 'malformed', 'nested without end');
  t.equal(judge(Buffer.from('9affffffff', 'hex')), 'malformed', 'a length that is not there');
  t.equal(judge(Buffer.concat([Buffer.of(0x98, 4), bytes.policy.subarray(1)])), 'malformed', 'a long form of a length');
  t.equal(judge(Buffer.of()), 'malformed');
  t.equal(
    outcome(() => packWallet({ ...openWallet(bytes.wallet), user: 'tel\x1bler' })),
    'malformed',
  );
});
