/** Tokens and the workstation's login service. The `pulse-token` command is how people use them. */
export { probe, startTokens, TokenError, type Probed, type Token, type Tokens } from './device/index.js';
