// Whoever holds a key can sign anything, so the checks behind the signature get spoiled claims too.
import { decode } from 'cborg';
import fc from 'fast-check';
import t from 'tap';
import {
  admitRevocationList,
  keyId,
  signRequest,
  verifyPolicy,
  verifyRequest,
  verifySite,
} from '../../../policy-schema/index.js';
import { readEnvelope, seal } from '../../../policy-schema/signed/envelope.js';
import { mintBank, now, plainSigner } from '../../support/mint.js';
import { exampleSite, outcome, policyOf } from './support.js';

const anything = fc.oneof(
  fc.jsonValue({ maxDepth: 1 }),
  fc.constantFrom(0, 1, now(), 'teller', '*', 'anywhere', '/', '__proto__', [], null),
  fc.uint8Array({ maxLength: 40 }),
);

/** Each value within `item`, at any depth, as a function that replaces it. */
function slots(item) {
  const entries = item instanceof Map ? [...item] : Array.isArray(item) ? [...item.entries()] : [];
  const setter = (key) => (value) => (item instanceof Map ? item.set(key, value) : (item[key] = value));
  return entries.flatMap(([key, inner]) => [setter(key), ...slots(inner)]);
}

function signedAgain(object, signer, slot, value) {
  const { type, payload, appointment } = readEnvelope(object, 'the object');
  const claims = decode(payload, { useMaps: true });
  const all = slots(claims);
  all[slot % all.length](value);
  const asItIs = { write: (item) => item, read: (item) => item };
  return seal({ type, first: { claims: asItIs, canHold: () => true }, claims: asItIs }, claims, {
    ...signer,
    appointment,
  });
}

t.test('any value anywhere in a well-signed object is refused or parsed, and never crashes', async (t) => {
  const bank = await mintBank(exampleSite());
  const { root, trust } = bank;
  const document = policyOf({ allow: ['connect'], to: ['intranet'] }, { allow: ['read'], paths: ['/srv/finance'] });
  const officer = await bank.appoint({ scope: { users: ['tell*'], ceiling: document } });
  const holder = plainSigner();
  const { key } = holder;
  const claims = { key, document };
  const entries = { tokens: [{ user: 'teller', keyId: keyId(key) }], policies: [{ user: 'teller', serial: 1 }] };
  const attestation = { format: 'piv' as const, certificates: [Buffer.of(1)] };
  const request = { user: 'teller', key, created: 0, room: 1, deflates: true, wallet: Buffer.of(1), attestation };
  const under = (appointment) => bank.policy(claims, { ...officer, appointment });
  const policy = (bytes) => verifyPolicy(bytes, trust);

  const targets = [
    { object: bank.signedSite, by: root, read: (bytes) => verifySite(bytes, root.key), reaches: 'invalid-document' },
    { object: officer.appointment, by: root, carrier: under, read: policy, reaches: 'out-of-scope' },
    { object: await bank.policy(claims, officer), by: officer, read: policy, reaches: 'invalid-document' },
    {
      object: await bank.revocations(entries, officer),
      by: officer,
      read: (bytes) => admitRevocationList(bytes, trust),
      reaches: 'out-of-scope',
    },
    { object: await signRequest(request, holder), by: holder, read: verifyRequest, reaches: 'ok' },
  ];
  for (const { object, by, carrier = async (bytes) => bytes, read, reaches } of targets) {
    const outcomes = new Set();
    const survives = fc.asyncProperty(fc.noBias(fc.nat(9999)), anything, async (slot, value) => {
      const bytes = await carrier(await signedAgain(object, by, slot, value));
      outcomes.add(outcome(() => read(bytes)));
    });
    await fc.assert(survives, { seed: 4, numRuns: Number(process.env.FUZZ_RUNS ?? 50) });
    const [control, { type }] = [await carrier(object), readEnvelope(object, 'the object')];
    t.same([outcome(() => read(control)), outcomes.has(reaches)], ['ok', true], `${type}: ${[...outcomes].join(', ')}`);
  }
});
