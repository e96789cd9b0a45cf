import { createHash } from 'node:crypto';

export const empty: Buffer = Buffer.alloc(0);

/** Spaces are ignored, so constants can be grouped as the standards print them. */
export function hex(text: string): Buffer {
  return Buffer.from(text.replaceAll(' ', ''), 'hex');
}

/** Joins byte strings and single bytes. */
export function bytes(...parts: (Uint8Array | number)[]): Buffer {
  return Buffer.concat(parts.map((part) => (typeof part === 'number' ? Buffer.of(part) : part)));
}

export function bigEndian(value: number, size: number): Buffer {
  const out = Buffer.alloc(size);
  out.writeUIntBE(value, 0, size);
  return out;
}

export function littleEndian(value: number, size: number): Buffer {
  return bigEndian(value, size).reverse();
}

export function sha256(...parts: (Uint8Array | string)[]): Buffer {
  return parts.reduce((hash, part) => hash.update(part), createHash('sha256')).digest();
}
