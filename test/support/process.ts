// Running commands from a test. A string goes to bash; an array is run as it stands.
import { spawn } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';

export interface Options {
  input?: string | Uint8Array;
  /** Added to this process's environment. */
  env?: Record<string, string>;
  cwd?: string;
  /** The command is killed after this long. */
  seconds?: number;
}

export interface Result {
  /** Null if a signal ended the command. */
  status: number | null;
  stdout: string;
  stderr: string;
}

/** Polls until `probe` gives something truthy, and returns that. A probe that throws is tried again. */
export async function until<T>(what: string, probe: () => T | Promise<T>, seconds = 90) {
  const began = performance.now();
  for (;;) {
    let cause;
    try {
      const value = await probe();
      if (value) return value;
    } catch (error) {
      cause = error;
    }
    const waited = performance.now() - began;
    if (waited > seconds * 1000) throw new Error(`gave up waiting for ${what}`, { cause });
    // In proportion, so that a quick condition is seen soon and a costly probe leaves the processor to the work.
    await sleep(Math.min(5 + waited / 3, 500));
  }
}

/** Starts a command and leaves its standard input open. */
export function start(command: string | string[], { env, cwd, seconds }: Options = {}) {
  const [program, ...args] = typeof command === 'string' ? ['bash', '-o', 'pipefail', '-c', command] : command;
  const timeout = seconds && seconds * 1000;
  const child = spawn(program, args, { env: { ...process.env, ...env }, cwd, timeout, killSignal: 'SIGKILL' });
  const output = { stdout: '', stderr: '' };
  let unread = '';
  let ended = false;
  for (const name of ['stdout', 'stderr'] as const) {
    child[name].setEncoding('utf8').on('data', (text) => ((output[name] += text), (unread += text)));
  }
  child.stdin.on('error', () => {});
  const result = new Promise<Result>((resolve, reject) => {
    child.on('error', reject);
    // Something that the command left running may hold its streams open for good.
    child.on('exit', () => setTimeout(() => [child.stdout, child.stderr].forEach((s) => s.destroy()), 10_000).unref());
    child.on('close', (status) => ((ended = true), resolve({ status, ...output })));
  });

  /** Waits for the pattern on either stream, after the previous match. */
  async function expect(pattern: RegExp, seconds = 120) {
    await until('output', () => pattern.test(unread) || ended, seconds).catch(() => {});
    const match = pattern.exec(unread);
    if (!match) throw new Error(`${program} did not print ${pattern}, but: ${unread}`);
    unread = unread.slice(match.index + match[0].length);
    return match;
  }
  return { child, output, result, expect };
}

export function run(command: string | string[], options: Options = {}) {
  const { child, result } = start(command, { seconds: 240, ...options });
  child.stdin.end(options.input);
  return result;
}

/** Runs a command that must succeed, and returns its trimmed output. */
export async function sh(command: string | string[], options?: Options) {
  const { status, stdout, stderr } = await run(command, options);
  if (status !== 0) throw new Error(`${[command].flat().join(' ')} exited ${status}: ${stderr}${stdout}`);
  return stdout.trim();
}
