// Whoever holds a key can sign anything, so the checks behind the signature get spoiled claims too.
import { decode } from 'cborg';
import fc from 'fast-check';
import t from 'tap';
import {
  admitRevocationList,
  keyId,
  readChain,
  signRequest,
  signSite,
  verifyPolicy,
  verifyRequest,
  verifySite,
  verifySiteFile,
} from '../../../policy-schema/index.js';
import { readEnvelope, seal } from '../../../policy-schema/signed/envelope.js';
import { handOver, mintBank, now, plainSigner, together } from '../../support/mint.js';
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
  const { type, version, payload, appointment } = readEnvelope(object, 'the object');
  const claims = decode(payload, { useMaps: true });
  const all = slots(claims);
  all[slot % all.length](value);
  const asItIs = { write: (item) => item, read: (item) => item };
  return seal({ type, first: { claims: asItIs, canHold: () => version === 1 }, claims: asItIs }, claims, {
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

  const both = together(officer, await bank.appoint({ officer: 'second' }));
  const [handover] = (await handOver(bank, [holder])).trust.handovers;
  const replacements = [{ serial: 1, appointment: readChain(officer.appointment)[0] }];
  const plain = await bank.policy(claims, officer);

  const targets = [
    { object: await bank.policy(claims, both), by: both, read: policy, reaches: 'invalid-document' },
    {
      object: handover.bytes,
      by: root,
      carrier: (bytes) => signSite(bank.site, holder, [bytes]),
      read: (bytes) => verifySiteFile(bytes, root.key),
      reaches: 'malformed',
    },
    {
      object: await bank.revocations({ replacements }),
      by: root,
      read: (bytes) => verifyPolicy(plain, { ...trust, revocations: admitRevocationList(bytes, trust) }),
      reaches: 'invalid-document',
    },
    { object: bank.signedSite, by: root, read: (bytes) => verifySite(bytes, root.key), reaches: 'invalid-document' },
    { object: officer.appointment, by: root, carrier: under, read: policy, reaches: 'out-of-scope' },
    { object: plain, by: officer, read: policy, reaches: 'invalid-document' },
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
