/** The directory through which signed objects reach workstations. The desk publishes to it, and login follows it. */
export { FleetError, reasonOf } from './errors.js';
export { follow, type Follower, type FollowerEvents } from './follower.js';
export { AT_DESK, isLdap, openSource, openStore } from './open.js';
export { publish, type PublishResult } from './publish.js';
export type { DirectorySettings, DirectorySource, DirectoryStore, LdapAccount } from './source.js';
export {
  download,
  type ListedObject,
  type ObjectSummary,
  survey,
  type VerifiedObject,
  verifyObject,
} from './verify.js';
