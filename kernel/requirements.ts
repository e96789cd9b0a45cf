/** Whether this machine can run pulsek. */
import { existsSync, readFileSync, statfsSync } from 'node:fs';
import { release } from 'node:os';
import { join } from 'node:path';
import { describeMissing, type Fit, fitOf } from './btf/check.js';
import { builtFile } from './native.js';

export const BPF_FILES = '/sys/fs/bpf';
export const ROOT_CGROUP = '/sys/fs/cgroup';

const BPF_FS_MAGIC = 0xcafe4a11;
const CGROUP2_MAGIC = 0x63677270;
const KERNEL_TYPES = '/sys/kernel/btf/vmlinux';
/** Earlier kernels can free a table that has been replaced while a sleeping program still reads it. */
const OLDEST = [6, 1, 77];

/** Nothing if the file is absent, or closed to this user. */
export function textOf(path: string): string | undefined {
  try {
    return readFileSync(path, 'utf8').trim();
  } catch {
    return undefined;
  }
}

/** A kernel's build options. Empty if they are not installed. */
export function configOf(kernelRelease: string, root = '/'): string {
  const places = [`/boot/config-${kernelRelease}`, `/lib/modules/${kernelRelease}/config`];
  return places.map((path) => textOf(join(root, path))).find(Boolean) ?? '';
}

function isMounted(path: string, magic: number): boolean {
  return existsSync(path) && statfsSync(path).type >>> 0 === magic;
}

/** Debian's release says 6.1.0 for the whole series, and its build string has the rest. */
export function versionProblem(kernelRelease: string, build: string): string | undefined {
  const version = (/Debian (\d+\.\d+\.\d+)/.exec(build) ?? /^(\d+\.\d+(?:\.\d+)?)/.exec(kernelRelease))?.[1] ?? '0';
  const numbers = version.split('.').map(Number);
  const difference = OLDEST.map((number, index) => (numbers[index] ?? 0) - number).find((each) => each !== 0) ?? 0;
  return difference < 0
    ? `the kernel is too old: this is Linux ${version}, and PULSE needs ${OLDEST.join('.')} or later`
    : undefined;
}

/** Until Linux 6.2, a task that is preempted while it reads its label hides every other label on that CPU. */
export function preemptionProblem(
  kernelRelease: string,
  build: string,
  commandLine: string,
  config = '',
): string | undefined {
  // The kernel takes the last mode that it knows.
  const chosen = [...commandLine.matchAll(/(?:^|\s)preempt=(none|voluntary|full)(?!\S)/g)].at(-1)?.[1];
  const isFull = chosen === undefined ? /^CONFIG_PREEMPT=y/m.test(config) : chosen === 'full';
  const preempts = /\bPREEMPT(_RT)?\b/.test(build) || isFull;
  return preempts && /^6\.1\b/.test(kernelRelease)
    ? 'Linux 6.1 with full preemption cannot tell tasks apart reliably: boot with preempt=voluntary, or use a later kernel'
    : undefined;
}

let fit: Fit | undefined;

/** Checks pulsek's programs against the running kernel's BTF. One check serves for both of its object files. */
export function runningFit(): Fit {
  return (fit ??= fitOf(readFileSync(builtFile('pulsek.bpf.o')), readFileSync(KERNEL_TYPES)));
}

function fitProblem(): string | undefined {
  try {
    return describeMissing(release(), runningFit());
  } catch (error) {
    return `Linux ${release()} could not be checked: ${(error as Error).message}`;
  }
}

/** Each problem, with what to do about it. Empty when pulsek can load. */
export function checkKernel(): string[] {
  const build = textOf('/proc/sys/kernel/version') ?? '';
  const isBuilt = existsSync(builtFile('pulsek.bpf.o'));
  const modules = textOf('/sys/kernel/security/lsm');
  return [
    versionProblem(release(), build),
    preemptionProblem(release(), build, textOf('/proc/cmdline') ?? '', configOf(release())),
    modules !== undefined &&
      !modules.split(',').includes('bpf') &&
      `bpf is not in the LSM list: add lsm=${modules},bpf to the kernel command line and reboot`,
    existsSync(KERNEL_TYPES)
      ? isBuilt && fitProblem()
      : 'the kernel has no BTF: use one built with CONFIG_DEBUG_INFO_BTF',
    !isMounted(BPF_FILES, BPF_FS_MAGIC) && `the BPF file system is not mounted: mount -t bpf bpf ${BPF_FILES}`,
    !isMounted(ROOT_CGROUP, CGROUP2_MAGIC) &&
      `${ROOT_CGROUP} is not cgroup v2: boot with systemd.unified_cgroup_hierarchy=1`,
  ].filter((problem) => typeof problem === 'string');
}
