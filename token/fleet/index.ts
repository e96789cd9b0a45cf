export { follow, type Follower, type FollowerEvents } from './follower.js';
export type { Directory } from './source.js';
