/** The computer that is being examined or set up. Tests supply one that lives in a folder. */
import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { release as runningRelease } from 'node:os';
import { join } from 'node:path';
import { PulseError } from '../../common/index.js';
import { checkInstalledKernel, checkKernel, installedKernels, unloadEnforcer } from '../../kernel/index.js';

const PATH = '/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin';

export interface ProgramResult {
  readonly ok: boolean;
  readonly stdout: string;
  readonly stderr: string;
}

export type SetupErrorCode = 'not-root' | 'not-ready' | 'command-failed' | 'pam' | 'packaged' | 'record';

export class SetupError extends PulseError<SetupErrorCode> {}

export class System {
  constructor(
    readonly root = '/',
    /** The running kernel's, as `uname -r` gives it. */
    readonly release: string = runningRelease(),
  ) {}

  path(path: string): string {
    return join(this.root, path);
  }

  has(path: string): boolean {
    return existsSync(this.path(path));
  }

  /** Nothing if the file is absent or unreadable. */
  read(path: string): string | undefined {
    try {
      return readFileSync(this.path(path), 'utf8');
    } catch {
      return undefined;
    }
  }

  list(folder: string): string[] {
    try {
      return readdirSync(this.path(folder)).sort();
    } catch {
      return [];
    }
  }

  run(program: string, ...args: string[]): ProgramResult {
    // debconf must not ask questions, nor talk to the frontend of an apt run that may be above us.
    const env = { PATH, LC_ALL: 'C.UTF-8', DEBIAN_FRONTEND: 'noninteractive' };
    const { status, stdout, stderr, error } = spawnSync(program, args, { env, encoding: 'utf8', maxBuffer: 2 ** 26 });
    return { ok: status === 0, stdout: stdout ?? '', stderr: error ? `${program} is not installed` : stderr };
  }

  /** Runs a command that has to succeed. */
  require(program: string, ...args: string[]): string {
    const outcome = this.run(program, ...args);
    if (outcome.ok) return outcome.stdout;
    throw new SetupError('command-failed', `${[program, ...args].join(' ')} failed: ${lastLines(outcome)}`);
  }

  kernelProblems(): string[] {
    return checkKernel();
  }

  installedKernels(): string[] {
    return installedKernels(this.root);
  }

  /** Throws if the kernel's image cannot be read or understood. */
  installedKernelProblems(release: string, image?: string): string[] {
    return checkInstalledKernel(release, this.root, image);
  }

  stopEnforcing(): void {
    unloadEnforcer();
  }

  /** False in a chroot or a container, where there are files to arrange but nothing to start. */
  get booted(): boolean {
    return this.has('/run/systemd/system');
  }
}

export function lastLines({ stdout, stderr }: ProgramResult): string {
  return (stderr.trim() || stdout.trim()).split('\n').slice(-3).join(' ');
}
