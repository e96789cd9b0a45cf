export type * from './rules.js';
export { EVENTS, FILE_EVENTS, isFileEvent, isNetworkEvent, NETWORK_EVENTS, PEER_KEYS } from './events.js';
export type {
  PolicyDocument,
  SiteDocument,
  WrittenAction,
  WrittenResource,
  WrittenRule,
  WrittenTest,
} from './language/documents.js';

export {
  type Loaded,
  readPolicy,
  readPolicyFile,
  readSite,
  readSiteFile,
  validatePolicy,
  validateRules,
  validateSite,
} from './read/read.js';
export { decodeText } from './read/decode.js';
export { formatDocument } from './read/write.js';
export { formatProblem, PolicyError, type PolicyErrorCode, type Problem, type Source } from './language/problems.js';

export { hostNames, type Hosts, lookUpHosts, polledNames } from './compile/hosts.js';
export { compileRules, compileSite, compileSiteRules, type RuleOptions } from './compile/rules.js';
export { printAction, type Site } from './compile/site.js';
export { type Circumstances, decide, type Decision, type LayeredRule } from './decide.js';

export {
  describeAction,
  describeMinute,
  describeOrigin,
  describeReason,
  describeRule,
  describeVerdict,
  describeWindow,
} from './describe.js';
export { actionOf } from './language/actions.js';
export {
  contains,
  formatAddress,
  formatEndpoint,
  formatRange,
  parseAddress,
  parseRange,
  rangeOf,
} from './language/address.js';
export {
  embeddedRanges,
  type Embedding,
  isInternet,
  isOpaqueSocket,
  judgedAddress,
  LOOPBACK,
  namesOpaqueSocket,
  NEVER_INTERNET,
} from './language/networks.js';
export { driveAtPath, formatDrive, isDrivePath, pathOfDrive, REMOVABLE } from './language/drives.js';
export {
  assumedAddress,
  EXACT,
  isHostName,
  isInternal,
  keyOfName,
  keysCovering,
  matchesName,
  mayMean,
  narrownessOf,
  SOMEWHERE_OUTSIDE,
} from './language/names.js';
export { hasTypo } from './language/typos.js';
export { throughStandardLink } from './language/links.js';
export { suggest } from './language/suggest.js';
export { fromNow, isOpen, minuteOfWeek, turningPoints, WEEK, windowsOf } from './language/time.js';
export { depthOf, expandHome, isBeneath, isInHome } from './language/values.js';
export { CAPABILITIES, FAMILIES, SOCKET_TYPES } from './language/vocabulary.js';

export { assertTestsPass, checkPolicy, type Findings } from './analysis/check.js';
export type { Comparison } from './analysis/compare.js';
export { comparePolicies } from './analysis/difference.js';
export { beyondCeiling } from './analysis/ceiling.js';
export * from './analysis/overview.js';
export { bestDecision, hasNames, isNamedIn, reachesInside, type RuleLists } from './analysis/look-ups.js';
export { accessWithin } from './analysis/reach.js';

export * from './deprecated.js';
export * from './signed/index.js';
