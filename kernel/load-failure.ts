/** Turns a failed load into one sentence, and keeps the verifier's log for whoever will mend it. */
import { mkdirSync, writeFileSync } from 'node:fs';
import { release } from 'node:os';
import { dirname } from 'node:path';
import { KernelError } from './error.js';

export const VERIFIER_LOG = '/var/log/pulsed/verifier.log';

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

export function loadFailure(cause: Error, logPath = VERIFIER_LOG): KernelError {
  const [summary = '', ...log] = cause.message.trim().split('\n');
  if (log.length === 0)
    return new KernelError('load-failed', summary, { hint: '`pulsectl doctor` checks the kernel', cause });

  const program = /prog '(\w+)'[^\n]*failed/.exec(cause.message)?.[1];
  // The verifier's reason comes just before its count of instructions. With no verifier, libbpf's first line is the reason.
  const statistics = log.findLastIndex((line) => line.startsWith('processed '));
  const reason = (log[Math.max(statistics - 1, 0)] ?? summary).replace(/^libbpf: /, '').slice(0, 200);
  const refused = program === undefined ? 'pulsek' : `pulsek's program ${program}`;
  return new KernelError('load-failed', `Linux ${release()} refused ${refused}: ${reason}`, {
    hint: `boot an earlier kernel, or upgrade PULSE; ${keep(cause.message, logPath)}`,
  });
}
