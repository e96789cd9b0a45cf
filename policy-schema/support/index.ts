/** What every command needs, apart from the language, so that one which needs no more starts quickly. */
export { runCommand } from './command.js';
export { writeDurably } from './durable.js';
export { messageOf, PulseError, UsageError } from './error.js';
export { makePublicFolder } from './folder.js';
export { collectGarbageEarly } from './garbage.js';
export { print, printJson, tell } from './output.js';
export { counted, printable } from './printable.js';
