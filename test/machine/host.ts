// Running programs on the developer's machine.
import { spawn, type SpawnOptions } from 'node:child_process';
import { once } from 'node:events';
import { resolve } from 'node:path';

export const checkout = resolve(import.meta.dirname, '../../..');

// Debian keeps mke2fs and depmod out of an ordinary user's PATH.
process.env.PATH += ':/usr/sbin:/sbin';

/** A failure whose message says it all, so that no stack trace is shown. */
export class LabError extends Error {}

export function progress(text: string) {
  console.error(`lab: ${text}`);
}

/** Runs a program quietly and returns its output. On failure the error carries the end of what it printed. */
export async function execute(
  [program, ...args]: string[],
  { input, ...options }: SpawnOptions & { input?: Buffer } = {},
) {
  const child = spawn(program, args, { cwd: checkout, stdio: [input ? 'pipe' : 'ignore', 'pipe', 'pipe'], ...options });
  child.stdin?.on('error', () => {}).end(input);
  let stdout = '';
  let both = '';
  child.stdout?.on('data', (data) => ((stdout += data), (both += data)));
  child.stderr?.on('data', (data) => (both += data));
  const [status] = await once(child, 'close');
  if (status !== 0) throw new LabError(`${[program, ...args].join(' ').slice(0, 200)} failed:\n${both.slice(-4000)}`);
  return stdout;
}

export function asRoot(command: string[]) {
  if (process.getuid?.() === 0) return command;
  const proxies = Object.entries(process.env).filter(([name]) => /^(https?|no)_proxy$/i.test(name));
  return ['sudo', 'env', ...proxies.map((pair) => pair.join('=')), ...command];
}

/** Runs a command of the test tree, which exits with the status that `work` returns. */
export async function main(work: () => Promise<number>) {
  // Exiting, unlike dying, removes scratch files.
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => process.exit(130));
  try {
    process.exitCode = await work();
  } catch (error) {
    if (!(error instanceof LabError)) throw error;
    progress(error.message);
    process.exit(1);
  }
}
