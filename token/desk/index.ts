/**
 * The security officer's desk, for front ends. An operation takes values, talks to the person only through the
 * session's `DeskUi`, and returns its result. A refusal is an error with a code.
 */
export { accountNameAt } from './account-names.js';
export { checkPivAttestation } from './attestation.js';
export { type RecordsReport, type Seal, sealRecords, verifyRecords } from './audit.js';
export { enrol, type EnrolOptions, enrolRemotely } from './enrol.js';
export { DeskError, type DeskErrorCode } from './errors.js';
export { exportObjects, importDirectory, importObject } from './exchange.js';
export type { Desk } from './folder.js';
export { describeRecord } from './history.js';
export { checkServers, listDirectory } from './inspect-directory.js';
export { policiesUnder } from './lookup.js';
export { addFinger, changePin, inspectToken, listTokens, unblockSensor } from './maintenance.js';
export { isRoot, oneLine, readCertificates } from './makers.js';
export { appointOfficer, type AppointOptions, type OfficerLimits, proposeOfficer } from './officers.js';
export { type DraftSite, foundOrganisation, joinOrganisation, signNewSite } from './organisation.js';
export { type IssueOptions, issuePolicy, renewPolicy, testPolicy } from './policies.js';
export { approveOfficer, approveProposal } from './proposals.js';
export { type PublishOptions, publishToDirectory } from './publishing.js';
export * from './recipient.js';
export { type DeskRecord, objectOf } from './records.js';
export { renewAll } from './renew-all.js';
export { reviewAccess, type ReviewEntry, type ReviewOptions } from './review.js';
export { revokeOfficer, revokePolicy, revokeToken, signHeartbeat } from './revoke.js';
export { rotateRoot } from './rotation.js';
export { type Finding, selfTest, type SelfTestReport } from './selftest.js';
export { DeskSession, type DeskSessionOptions } from './session.js';
export type { SignerChoice } from './signatory.js';
export { lendToken, replaceToken } from './substitutes.js';
export * from './summaries.js';
export { install, makeRequest } from './transfer.js';
export type { DeskProgress, DeskUi, SecretRequest } from './ui.js';
export { DAY, type ValidityOptions } from './validity.js';
