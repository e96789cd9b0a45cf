import { accessSync, closeSync, constants, openSync, readSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { getSystemErrorMap } from 'node:util';
import { type PublicKey, toPublicKey, writeDurably } from '../../policy-schema/index.js';
import { DeskError } from './errors.js';

const MAX_BYTES = 32 * 1024 * 1024;
const CHUNK = 64 * 1024;

function explained<T>(verb: string, path: string, action: () => T): T {
  try {
    return action();
  } catch (error) {
    const { errno = 0, message } = error as NodeJS.ErrnoException;
    throw new DeskError('file', `cannot ${verb} ${path}: ${getSystemErrorMap().get(errno)?.[1] ?? message}`);
  }
}

/** Reads in pieces, because a pipe or a device has no size to check beforehand. */
export function readInput(path: string): Buffer {
  return explained('read', path, () => {
    const file = openSync(path, 'r');
    try {
      const chunks: Buffer[] = [];
      for (let total = 0; total <= MAX_BYTES;) {
        const chunk = Buffer.allocUnsafe(CHUNK);
        const length = readSync(file, chunk);
        if (length === 0) return Buffer.concat(chunks);
        chunks.push(chunk.subarray(0, length));
        total += length;
      }
      throw new Error(`it is larger than ${MAX_BYTES} bytes`);
    } finally {
      closeSync(file);
    }
  });
}

export function readPublicKey(path: string): PublicKey {
  const pem = readInput(path).toString();
  return explained('use', path, () => toPublicKey(pem));
}

/** For use before a signature is asked for, or a key made, whose result would have nowhere to go. */
export function checkWritable(path: string): void {
  explained('write', path, () => {
    if (statSync(path, { throwIfNoEntry: false })?.isFile() === false) throw new Error('it is not a regular file');
    accessSync(dirname(path), constants.W_OK);
  });
}

/** Signed objects and requests hold no secret, so anyone may read them. */
export function writePublic(path: string, data: string | Uint8Array): void {
  explained('write', path, () => writeDurably(path, data, { mode: 0o644 }));
}

/** Never replaces a file. */
export function writePrivate(path: string, data: string): void {
  explained('write', path, () => writeDurably(path, data, { exclusive: true }));
}
