/**
 * The security officer's desk, for front ends. An operation takes values, talks to the person only through the
 * session's `DeskUi`, and returns its result. A refusal is an error with a code.
 */
export { accountNameAt } from './account-names.js';
export { checkPivAttestation } from './attestation.js';
export { type RecordsReport, type Seal, sealRecords, verifyRecords } from './audit.js';
export { enrol, type EnrolOptions, enrolRemotely } from './enrol.js';
export { attempt, DeskError, type DeskErrorCode } from './errors.js';
export { exportObjects, importDirectory, importObject } from './exchange.js';
export { Desk } from './folder.js';
export { describeRecord } from './history.js';
export * from './inbox.js';
export { checkServers, listDirectory } from './inspect-directory.js';
export {
  appointmentsOf,
  isLoaner,
  latestPolicy,
  type PastPolicy,
  policiesUnder,
  testsProposed,
  unrevokedKeysOf,
} from './lookup.js';
export { addFinger, changePin, inspectToken, listTokens, unblockSensor } from './maintenance.js';
export { isRoot, listedMakers, oneLine, readCertificates } from './makers.js';
export {
  appointOfficer,
  type AppointOptions,
  draftAppointment,
  type OfficerLimits,
  proposeOfficer,
} from './officers.js';
export { type DraftSite, foundOrganisation, joinOrganisation, signNewSite } from './organisation.js';
export {
  type DraftPolicy,
  type IssueOptions,
  issuePolicy,
  policyPeriod,
  policyToRenew,
  renewPolicy,
  testPolicy,
} from './policies.js';
export { proveAuthority, tryToken } from './presence.js';
export * from './preview.js';
export { approveOfficer, approveProposal } from './proposals.js';
export { type PublishOptions, publishToDirectory } from './publishing.js';
export * from './recipient.js';
export { type DeskRecord, objectOf } from './records.js';
export { policiesToRenew, renewAll } from './renew-all.js';
export { reviewAccess, reviewCsv, type ReviewEntry, type ReviewOptions } from './review.js';
export { revokeOfficer, revokePolicy, revokeToken, signHeartbeat } from './revoke.js';
export { rotateRoot } from './rotation.js';
export { type Finding, selfTest, type SelfTestReport } from './selftest.js';
export { DeskSession, type DeskSessionOptions, startLocalTokens } from './session.js';
export { findSignatory, type Signatory, type SignerChoice } from './signatory.js';
export { lendToken, replaceToken, samePeriod } from './substitutes.js';
export * from './summaries.js';
export { awaitedBy, install, makeRequest } from './transfer.js';
export type { DeskProgress, DeskUi, SecretRequest } from './ui.js';
export { DAY, now, type ValidityOptions } from './validity.js';
