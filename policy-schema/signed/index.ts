export { type Chain, covers, readChain, signerName } from './chain.js';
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
export { TrustError, type TrustErrorCode } from './error.js';
export {
  keyId,
  keySigner,
  loginChallenge,
  type PublicKey,
  publicKeyPem,
  RELYING_PARTY,
  type Signature,
  type Signer,
  toPublicKey,
  verifySignature,
} from './keys.js';
export {
  admitRevocationList,
  checkNotRevoked,
  checkTokenNotRevoked,
  readRevocationList,
  type RevocationList,
} from './revocations.js';
export * from './sign.js';
export {
  type Holder,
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
export { policyDocument } from './documents.js';
