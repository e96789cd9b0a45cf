/** Turns a failed load into one sentence, and keeps the verifier's log for whoever will mend it. */
import { mkdirSync, writeFileSync } from 'node:fs';
import { release } from 'node:os';
import { dirname } from 'node:path';
import { errnoOf, PATHS } from '../common/index.js';
import { KernelError } from './error.js';

export const VERIFIER_LOG = `${PATHS.log}/verifier.log`;

/** Errors that may be gone at the next attempt. */
const TRANSIENT = ['ENOMEM', 'EAGAIN', 'EINTR', 'EBUSY', 'EMFILE', 'ENFILE'];
const HEADING = 'Verification failed: ';

function keep(text: string, path: string): string {
  try {
    mkdirSync(dirname(path), { recursive: true });
    // The log shows kernel addresses.
    writeFileSync(path, `${text}\n`, { mode: 0o600 });
    return `the verifier's log is in ${path}`;
  } catch (error) {
    return `the verifier's log could not be saved: ${(error as Error).message}`;
  }
}

/**
 * The verifier's reason comes just before its count of instructions, except where Linux 7.3 explains it at length under
 * a heading. With no verifier, libbpf's first line has it.
 */
function reasonIn(log: readonly string[]): string {
  const heading = log.findLast((line) => line.startsWith(HEADING))?.slice(HEADING.length);
  const reason = heading ?? log[log.findLastIndex((line) => line.startsWith('processed ')) - 1];
  return (reason === undefined || reason.includes('BEGIN PROG LOAD LOG') ? (log[0] ?? '') : reason)
    .replace(/^libbpf: /, '')
    .replace(/(0x)?ffff[0-9a-f]{12}/g, 'ADDRESS')
    .slice(0, 200);
}

export function loadFailure(cause: Error, logPath = VERIFIER_LOG): KernelError {
  const [summary = '', ...log] = cause.message.trim().split('\n');
  // pulsed tries again at once after a transient error, and must not write a log each time.
  if (log.length === 0 || TRANSIENT.includes(errnoOf(cause) ?? ''))
    return new KernelError('load-failed', summary, { hint: '`pulsectl doctor` checks the kernel', cause });

  const program = /prog '(\w+)'[^\n]*failed/.exec(cause.message)?.[1];
  const refused = program === undefined ? 'pulsek' : `pulsek's program ${program}`;
  const message = `Linux ${release()} refused ${refused} (${reasonIn(log)}); ${keep(cause.message, logPath)}`;
  return new KernelError('load-failed', message, { hint: 'boot an earlier kernel, or upgrade PULSE' });
}

/** Whether opening the enforcer would fail in the same way until someone changes the machine. */
export function isPermanent(error: unknown): boolean {
  if (!(error instanceof KernelError)) return false;
  return (
    error.code === 'unsupported-kernel' ||
    (error.code === 'load-failed' && !TRANSIENT.includes(errnoOf(error.cause) ?? ''))
  );
}
