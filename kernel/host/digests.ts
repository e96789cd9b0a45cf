/**
 * Programs pinned by SHA-256. pulsed hashes the file, and the kernel compares its stamp: the inode number and the
 * change time, which every write updates.
 */
import { createHash } from 'node:crypto';
import { type BigIntStats, constants, fstatSync, lstatSync, openSync, readSync } from 'node:fs';
import { withDescriptor } from '../native.js';

const MAX_PROGRAM_BYTES = 1 << 30;
/** Earlier versions that are remembered for each path, since a process outlives the file that it was started from. */
const KEPT_VERSIONS = 8;
/** Longer than a tick of the clock that file times are taken from. */
const SETTLE_MS = 20;

function stampOf(stats: BigIntStats): bigint {
  return BigInt.asUintN(64, stats.ctimeNs ^ stats.ino);
}

export class DigestCache {
  readonly #digests = new Map<string, Map<bigint, string>>();

  /** The stamp of what is at the path now, or 0. */
  current(path: string): bigint {
    try {
      const stats = lstatSync(path, { bigint: true });
      return stats.isFile() ? stampOf(stats) : 0n;
    } catch {
      return 0n;
    }
  }

  stamps(path: string, sha256: string): bigint[] {
    const versions = this.#digests.get(path) ?? new Map<bigint, string>();
    this.#digests.set(path, versions);
    const stamp = this.current(path);
    if (stamp !== 0n && !versions.has(stamp)) versions.set(stamp, digestOf(path, stamp));
    for (const old of [...versions.keys()].slice(0, -KEPT_VERSIONS)) versions.delete(old);
    return [...versions].filter(([, digest]) => digest === sha256).map(([each]) => each);
  }
}

/** Empty if the file cannot be read, or if its stamp differs before or after it is read. */
function digestOf(path: string, stamp: bigint): string {
  try {
    return withDescriptor(openSync(path, constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK), (file) => {
      const stats = fstatSync(file, { bigint: true });
      if (stampOf(stats) !== stamp || stats.size > MAX_PROGRAM_BYTES) return '';
      // A second write within the same tick would leave the stamp as it is.
      if (Math.abs(Date.now() - Number(stats.ctimeMs)) < SETTLE_MS)
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, SETTLE_MS);
      const hash = createHash('sha256');
      const chunk = Buffer.allocUnsafe(1 << 18);
      for (let left = Number(stats.size), size; left > 0 && (size = readSync(file, chunk)) > 0; left -= size)
        hash.update(chunk.subarray(0, size));
      return stampOf(fstatSync(file, { bigint: true })) === stamp ? hash.digest('hex') : '';
    });
  } catch {
    return '';
  }
}
