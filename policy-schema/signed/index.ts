export { type Chain, covers, readChain, SERIAL_LEAD, signerName } from './chain.js';
export type {
  AppointmentClaims,
  Attestation,
  Period,
  PolicyClaims,
  RequestClaims,
  RevocationClaims,
  Scope,
} from './claims.js';
export { formatTime, isUserName, toSeconds } from './claims.js';
export { MAX_SIGNED_BYTES } from './codec.js';
export { policyDocument } from './documents.js';
export { TrustError, type TrustErrorCode } from './error.js';
export {
  keyId,
  keySigner,
  loginChallenge,
  type PublicKey,
  publicKeyPem,
  RELYING_PARTY,
  RELYING_PARTY_HASH,
  type Signature,
  type Signer,
  toPublicKey,
  verifySignature,
} from './keys.js';
export { pemBlocks } from './pem.js';
export {
  admitRevocationList,
  byAdmissionOrder,
  checkInOffice,
  checkNotRevoked,
  checkTokenNotRevoked,
  readRevocationList,
  repeats,
  type RevocationList,
  verifyPastRevocationList,
} from './revocations.js';
export * from './sign.js';
export {
  checkCeilings,
  type ExpectedHolder,
  readPolicyClaims,
  type SignedPolicy,
  signedType,
  type Trust,
  type VerifiedPolicy,
  verifyAppointment,
  verifyPastPolicy,
  verifyPolicy,
  verifyRequest,
  verifySite,
} from './verify.js';
export * from './wallet.js';
