export { accountName, logonName, spellingsOf } from './account-names.js';
export * from './appointment-proposals.js';
export {
  type Chain,
  covers,
  linksOf,
  readChain,
  rootAppointmentsIn,
  SERIAL_LEAD,
  signerName,
  signerNames,
  type Signers,
} from './chain.js';
export type {
  AppointmentClaims,
  Attestation,
  HandoverClaims,
  Period,
  PolicyClaims,
  Replacement,
  RequestClaims,
  RevocationClaims,
  RootKeys,
  Scope,
  SealClaims,
} from './claims.js';
export { formatTime, isUserName, toSeconds } from './claims.js';
export { MAX_SIGNED_BYTES } from './codec.js';
export { policyDocument } from './documents.js';
export { accessUnderDualControl } from './dual-control.js';
export { MAX_ROOT_KEYS } from './envelope.js';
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
export { bindingAppointments } from './replacements.js';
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
export {
  currentRoot,
  digestOf,
  type Handover,
  hasLaterRoot,
  historyDigest,
  type RootHistory,
  rootId,
  untaintedRootId,
} from './root.js';
export * from './sign.js';
export * from './site.js';
export {
  type Ceiling,
  ceilingsOf,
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
  verifyProposal,
  verifyRequest,
  verifySeal,
} from './verify.js';
export * from './wallet.js';
