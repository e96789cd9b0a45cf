/** Whether pulsek could enforce on a kernel that is installed and not running. */
import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describeMissing, fitOf } from './btf/check.js';
import { sectionsOf, stringAt } from './btf/elf.js';
import { KernelError } from './error.js';
import { builtFile } from './native.js';
import { configOf, preemptionProblem, textOf, versionProblem } from './requirements.js';

/** Offsets in an x86 kernel's boot header: Documentation/arch/x86/boot.rst. */
const BOOT = { setupSectors: 0x1f1, magic: 0x202, version: 0x20e, payloadOffset: 0x248, payloadLength: 0x24c };
const BOOT_HEADER_END = 0x250;
const SECTOR = 512;
const DECOMPRESSORS: Readonly<Record<string, string>> = { fd37: 'xz', '28b5': 'zstd', '1f8b': 'gzip' };

function imageOf(release: string, root: string): string | undefined {
  return [`/boot/vmlinuz-${release}`, `/lib/modules/${release}/vmlinuz`]
    .map((path) => join(root, path))
    .find(existsSync);
}

/** Their releases, as `uname -r` would give them, oldest first. */
export function installedKernels(root = '/'): string[] {
  const modules = join(root, '/lib/modules');
  return (existsSync(modules) ? readdirSync(modules) : [])
    .filter((release) => imageOf(release, root))
    .sort((a, b) => a.localeCompare(b, 'en', { numeric: true }));
}

function unpack(image: Buffer): Buffer {
  const start = (image.readUInt8(BOOT.setupSectors) + 1) * SECTOR + image.readUInt32LE(BOOT.payloadOffset);
  const program = DECOMPRESSORS[image.toString('hex', start, start + 2)];
  if (program === undefined) throw new Error('it is compressed with none of xz, zstd and gzip');
  // The payload ends with its unpacked size, which only gzip's format counts as its own.
  const input = image.subarray(start, start + image.readUInt32LE(BOOT.payloadLength) - (program === 'gzip' ? 0 : 4));
  const { status, stdout, error } = spawnSync(program, ['-dc'], { input, maxBuffer: 2 ** 30 });
  if (status === 0) return stdout;
  throw new Error(
    error && 'code' in error && error.code === 'ENOENT' ? `${program} is not installed` : 'it is damaged',
  );
}

function lsmProblem(config: string, commandLine: string): string | undefined {
  const list = [...commandLine.matchAll(/(?:^|\s)lsm=(\S+)/g)].at(-1)?.[1] ?? /^CONFIG_LSM="(.*)"/m.exec(config)?.[1];
  if (list === undefined || list.split(',').includes('bpf')) return undefined;
  return `bpf is not in the LSM list: add lsm=${list},bpf to the kernel command line`;
}

/**
 * Each problem that would stop pulsek, if the kernel were booted with today's command line. It unpacks the image, which
 * takes about a second. `image` is for one that is not in the usual place. Throws if the image cannot be understood.
 */
export function checkInstalledKernel(
  release: string,
  root = '/',
  image = imageOf(release, root),
  object = builtFile('pulsek.bpf.o'),
): string[] {
  try {
    if (image === undefined) throw new Error('it has no image in /boot');
    const bytes = readFileSync(image);
    if (bytes.length < BOOT_HEADER_END || bytes.toString('latin1', BOOT.magic, BOOT.magic + 4) !== 'HdrS')
      throw new Error('it is not an x86 kernel');
    const build = stringAt(bytes, bytes.readUInt16LE(BOOT.version) + SECTOR);
    const tooOld = versionProblem(release, build);
    if (tooOld) return [tooOld];

    const [config, commandLine] = [configOf(release, root), textOf(join(root, '/proc/cmdline')) ?? ''];
    const types = sectionsOf(unpack(bytes)).get('.BTF');
    return [
      types
        ? describeMissing(release, fitOf(readFileSync(object), types))
        : 'the kernel has no BTF: use one built with CONFIG_DEBUG_INFO_BTF',
      preemptionProblem(release, build, commandLine, config),
      lsmProblem(config, commandLine),
    ].filter((problem) => problem !== undefined);
  } catch (cause) {
    const message = `Linux ${release} could not be checked: ${(cause as Error).message}`;
    throw new KernelError('unreadable-kernel', message, { cause });
  }
}
