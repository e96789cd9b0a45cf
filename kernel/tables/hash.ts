/** The keyed hash by which pulsek knows a path: the twin of hash_name() in bpf/names.h. */
import { LIMITS, STRUCTS } from '../layout.js';

export function namesIn(path: string): string[] {
  return path.split('/').filter((name) => name !== '');
}

/** From the root to the path itself. */
export function ancestorsOf(path: string): string[] {
  let above = '';
  return ['/', ...namesIn(path).map((name) => (above += `/${name}`))];
}

export class PathHash {
  /** Both lanes of each key in one number, far enough apart that their sums never meet. */
  readonly #keys: bigint[];

  constructor(keys: Buffer) {
    this.#keys = Array.from({ length: LIMITS.HASH_WORDS }, (_, position) => {
      const lane = (offset: number): bigint => keys.readBigUInt64LE(position * STRUCTS.key.size + offset);
      return (lane(STRUCTS.key.hi) << 128n) | lane(STRUCTS.key.lo);
    });
  }

  /** The root's hash is 0. */
  child(parent: bigint, name: string): bigint {
    const bytes = Buffer.from(`${name}\0\0\0`);
    const words = [96n, 64n, 32n, 0n].map((shift) => BigInt.asUintN(32, parent >> shift));
    words.push(BigInt(bytes.length - 3));
    for (let at = 0; at + 4 <= bytes.length; at += 4) words.push(BigInt(bytes.readUInt32LE(at)));
    const sum = words.reduce((total, word, position) => total + word * (this.#keys[position] ?? 0n), 0n);
    return (BigInt.asUintN(64, sum >> 128n) << 64n) | BigInt.asUintN(64, sum);
  }

  program(path: string): bigint {
    const hash = namesIn(path).reduce((parent, name) => this.child(parent, name), 0n);
    // In an entry 0 means any program, so the path /, whose hash is 0, needs another value.
    return (hash >> 64n) ^ BigInt.asUintN(64, hash) || 1n;
  }
}

/** The twin of signature_of() in bpf/shortcuts.h. */
export function signature(name: string): number {
  const bytes = Buffer.from(name);
  return bytes.length < 32 ? (bytes.length * 67 + (bytes[0] ?? 0) * 5 + (bytes[1] ?? 0)) % LIMITS.TOP_NAMES : 0;
}
