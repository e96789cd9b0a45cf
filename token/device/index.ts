export { TokenError, type TokenErrorCode } from './errors.js';
export { probe, type Probed } from './probe.js';
export type * from './token.js';
