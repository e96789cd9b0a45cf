/** Whether this machine can run pulsek. */
import { existsSync, readFileSync, statfsSync } from 'node:fs';
import { release } from 'node:os';

export const BPF_FILES = '/sys/fs/bpf';
export const ROOT_CGROUP = '/sys/fs/cgroup';

const BPF_FS_MAGIC = 0xcafe4a11;
const CGROUP2_MAGIC = 0x63677270;
/** Earlier kernels skip a program that is already running on the CPU, so one sleeping ask would let others through. */
const OLDEST = [6, 1, 54];

function textOf(path: string): string | undefined {
  return existsSync(path) ? readFileSync(path, 'utf8').trim() : undefined;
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
export function preemptionProblem(kernelRelease: string, build: string, commandLine: string): string | undefined {
  const preempts = /\bPREEMPT(_RT)?\b/.test(build) || /\bpreempt=full\b/.test(commandLine);
  return preempts && /^6\.1\b/.test(kernelRelease)
    ? 'Linux 6.1 with full preemption cannot tell tasks apart reliably: boot with preempt=voluntary, or use a later kernel'
    : undefined;
}

/** Each problem, with what to do about it. Empty when pulsek can load. */
export function checkKernel(): string[] {
  const build = textOf('/proc/sys/kernel/version') ?? '';
  const modules = textOf('/sys/kernel/security/lsm');
  return [
    versionProblem(release(), build),
    preemptionProblem(release(), build, textOf('/proc/cmdline') ?? ''),
    modules !== undefined &&
      !modules.split(',').includes('bpf') &&
      `bpf is not in the LSM list: add lsm=${modules},bpf to the kernel command line and reboot`,
    !existsSync('/sys/kernel/btf/vmlinux') && 'the kernel has no BTF: use one built with CONFIG_DEBUG_INFO_BTF',
    !isMounted(BPF_FILES, BPF_FS_MAGIC) && `the BPF file system is not mounted: mount -t bpf bpf ${BPF_FILES}`,
    !isMounted(ROOT_CGROUP, CGROUP2_MAGIC) &&
      `${ROOT_CGROUP} is not cgroup v2: boot with systemd.unified_cgroup_hierarchy=1`,
  ].filter((problem) => typeof problem === 'string');
}
