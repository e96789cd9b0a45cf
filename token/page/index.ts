/** The desk as a page in the officer's browser: a second front end over `desk/`, beside the command line. */
export { presentPage } from './launch.js';
export type { PageOptions } from './open-desk.js';
export { type RunningPage, startPage } from './server.js';
export type { Practice, PracticeAction, PracticeToken } from './state.js';
