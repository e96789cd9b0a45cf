// Signed objects for tests. Nothing here checks what it signs, so an override makes a spoiled object:
//   const bank = await mintBank();
//   await bank.policy({ user: 'teller', key, notAfter: now() - 1 });  // expired
//   await bank.policy({ key }, (await mintBank()).officer);           // from an unknown signer
//   await bank.policy({ key }, together(bank.officer, second));      // from two officers
//   tamper(await bank.policy({ key }));                               // altered after signing
import { createHash, generateKeyPairSync, sign } from 'node:crypto';
import { APPOINTMENT, HANDOVER, POLICY, REVOCATIONS } from '../../policy-schema/signed/claims.js';
import { readEnvelope, seal } from '../../policy-schema/signed/envelope.js';
import {
  digestOf,
  historyDigest,
  keySigner,
  packWallet,
  publicKeyPem,
  RELYING_PARTY,
  signSite,
  verifySiteFile,
} from '../../policy-schema/signed/index.js';

export const DAY = 86400;
export const now = () => Math.floor(Date.now() / 1000);

const sha256 = (data) => createHash('sha256').update(data).digest();
const newKey = () => generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey;

/** Signs as a key file or a PIV key does. */
export const plainSigner = (privateKey = newKey()) => keySigner(privateKey);

/** Signs as a FIDO2 credential does. Flags of 0x01 mean present but not verified. */
export function fidoSigner({ flags = 0x05, party = RELYING_PARTY, privateKey = newKey() } = {}) {
  return {
    key: keySigner(privateKey).key,
    async sign(message) {
      const authData = Buffer.concat([sha256(party), Buffer.of(flags, 0, 0, 0, 7)]);
      return { authData, signature: sign('sha256', Buffer.concat([authData, sha256(message)]), privateKey) };
    },
  };
}

/** Two officers, or some of a root's keys. */
export const together = (first, ...cosigners) => ({ ...first, cosigners });

/**
 * Hands over from `from`, a bank or the result of an earlier call, to a root with these keys. `keep` are the objects
 * that stay valid, `by` and `siteBy` sign in place of the old root and the new, and the rest overrides the claims.
 */
export async function handOver(from, keys, { keep = [], by = from.root, siteBy, site, ...claims } = {}) {
  const { threshold = 1 } = claims;
  const root = together(...keys.slice(0, threshold));
  const kept = (await Promise.all(keep)).map(digestOf);
  const terms = { previous: historyDigest(from.trust), time: now(), keys: keys.map(({ key }) => key), threshold };
  const handover = await seal(HANDOVER, { ...terms, compromised: false, kept, ...claims }, by);
  const handovers = [...(from.trust.handovers ?? []).map(({ bytes }) => bytes), handover];
  const signedSite = await signSite({ ...from.trust.site, ...site }, siteBy ?? root, handovers);
  return {
    root,
    signedSite,
    get trust() {
      return { ...verifySiteFile(signedSite, from.trust.root), revocations: [] };
    },
  };
}

/** Changes the last byte of the payload that can change without breaking its form. */
export function tamper(object) {
  const altered = Buffer.from(object);
  const { payload } = readEnvelope(object, 'the object');
  altered[altered.lastIndexOf(payload) + payload.findLastIndex((byte) => byte > 0x61 && byte < 0x7a)] ^= 1;
  return altered;
}

const SMALL_SITE = {
  version: 1,
  organisation: 'example-bank',
  serial: 1,
  timezone: 'Australia/Adelaide',
  governed: { users: ['teller', 'contractor', 'manager', 'officer'] },
  zones: { intranet: ['10.20.0.0/16', 'fd00:20::/32'] },
};

const SMALL_POLICY = { version: 1, name: 'teller', rules: [{ allow: ['connect'], to: ['intranet', 'loopback'] }] };

/** An organisation with a root key, a signed site (`changes` replace its keys) and an officer who may do anything. */
export async function mintBank(changes = {}, root = plainSigner()) {
  const site = { ...SMALL_SITE, ...changes };
  const { organisation } = site;

  /** Returns the new officer, who can sign in turn. */
  async function appoint({ scope = {}, ...claims } = {}, by = root, signer = fidoSigner()) {
    const period = { notBefore: now() - DAY, notAfter: by.notAfter ?? now() + 3650 * DAY };
    const fullScope = { users: ['*'], maxValidity: 3650 * DAY, deputies: true, ...scope };
    const full = { organisation, officer: 'officer', key: signer.key, ...period, scope: fullScope, ...claims };
    return { ...signer, notAfter: full.notAfter, appointment: await seal(APPOINTMENT, full, by) };
  }
  const officer = await appoint();

  function policy(claims = {}, by = officer) {
    const period = { notBefore: now() - 60, notAfter: now() + 30 * DAY };
    const full = { organisation, user: 'teller', serial: 1, ...period, document: SMALL_POLICY, ...claims };
    return seal(POLICY, by.appointment && by.cosigners ? { approveBy: now(), ...full } : full, by);
  }

  return {
    root,
    rootPem: publicKeyPem(root.key),
    site,
    signedSite: await signSite(site, root),
    trust: { root: root.key, site, revocations: [] },
    officer,
    appoint,
    policy,
    signSite: (later = {}, by = root) => signSite({ ...site, ...later }, by),
    /** What a token stores, holding a policy with these claims. `key` is required. */
    wallet: async (claims, by = officer) =>
      packWallet({ user: claims.user ?? 'teller', key: claims.key, policy: await policy(claims, by) }),
    /** Entries are `tokens: [{ user, keyId }]`, `policies: [{ user, serial }]` and `officers: [keyId]`. */
    revocations: (claims = {}, by = root) =>
      seal(REVOCATIONS, { organisation, serial: 1, tokens: [], policies: [], officers: [], ...claims }, by),
  };
}
