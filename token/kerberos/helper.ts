/** Runs pulse-krb5, the program that holds the system's Kerberos library. helper/main.c lists its commands. */
import { spawn } from 'node:child_process';
import type { Readable, Writable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { errnoOf, messageOf, PulseError } from '../../common/index.js';

const PROGRAM = fileURLToPath(new URL('../../../build/kerberos/pulse-krb5', import.meta.url));
const TIMEOUT_MS = 30_000;

export class KerberosError extends PulseError<'failed' | 'unreachable' | 'no-credentials'> {}

/** By exit status. Any other is `failed`. */
const CODES: Readonly<Record<number, KerberosError['code']>> = { 3: 'unreachable', 4: 'no-credentials' };

export interface Helper {
  readonly input: Writable;
  readonly output: Readable;
  /** Resolves once the process has gone: with the reason, unless it succeeded. */
  readonly ended: Promise<KerberosError | undefined>;
}

/** Aborting kills it. */
export function startHelper(args: readonly string[], signal?: AbortSignal, timeout?: number): Helper {
  const child = spawn(PROGRAM, args, { signal, timeout, killSignal: 'SIGKILL' });
  child.stdin.on('error', () => undefined);
  const complaint = text(child.stderr).catch(() => '');
  let failure: unknown;
  child.on('error', (error) => (failure = error));
  const ended = new Promise<number | null>((resolve) => child.on('close', resolve)).then(async (status) => {
    if (status === 0) return undefined;
    if (status === null) return new KerberosError('unreachable', 'Kerberos did not finish in time');
    if (errnoOf(failure) === 'ENOENT')
      return new KerberosError('failed', `${PROGRAM} is not built`, { hint: 'Install libkrb5-dev, and PULSE again.' });
    const reason = (await complaint).trim().replace(/\s+/g, ' ') || messageOf(failure);
    return new KerberosError(CODES[status] ?? 'failed', `Kerberos: ${reason}`);
  });
  return { input: child.stdin, output: child.stdout, ended };
}

/** Runs it to its end, and returns what it printed. */
export async function runHelper(args: readonly string[], input = '', signal?: AbortSignal): Promise<string> {
  const helper = startHelper(args, signal, TIMEOUT_MS);
  helper.input.end(input);
  const [printed, failure] = await Promise.all([text(helper.output).catch(() => ''), helper.ended]);
  if (failure) throw failure;
  return printed;
}
