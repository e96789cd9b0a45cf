/** Helpers that every folder but the simulator may import. They load no npm package, so commands start quickly. */
export { runCommand } from './command.js';
export { writeDurably } from './durable.js';
export { errnoOf, messageOf, PulseError, UsageError } from './error.js';
export { makePublicFolder, realPath, strictRealPath } from './files.js';
export { collectGarbageEarly } from './garbage.js';
export { LineReader } from './lines.js';
export { print, printJson, tell, terminalSafeJson } from './output.js';
export { PATHS } from './paths.js';
export { counted, listed, printable, quoted } from './printable.js';
export { type ProcessStat, readProcessStat } from './process-stat.js';
