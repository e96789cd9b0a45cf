/** The files that people give to a command, and those that it gives back. */
import { isUtf8 } from 'node:buffer';
import { accessSync, closeSync, constants, mkdirSync, openSync, readSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { getSystemErrorMap } from 'node:util';
import { PulseError, writeDurably } from '../../common/index.js';
import { type PublicKey, signedType, toPublicKey, TrustError } from '../../policy-schema/index.js';

/** A signed object, not yet verified, with the name that messages call it by. */
export interface SignedFile {
  readonly name: string;
  readonly bytes: Uint8Array;
}

const MAX_BYTES = 32 * 1024 * 1024;
const CHUNK = 64 * 1024;

/** Turns any failure of `action` into "cannot VERB PATH: REASON". */
function explained<T>(verb: string, path: string, action: () => T): T {
  try {
    return action();
  } catch (error) {
    const { errno = 0, message } = error as NodeJS.ErrnoException;
    throw new PulseError('file', `cannot ${verb} ${path}: ${getSystemErrorMap().get(errno)?.[1] ?? message}`);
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

/** The first line, in UTF-8 or in UTF-16 with a BOM. Other encodings are not guessed, because a wrong PIN costs a try. */
export function readSecret(path: string): string {
  let bytes = readInput(path);
  if (bytes[0] === 0xfe && bytes[1] === 0xff && bytes.length % 2 === 0) bytes = bytes.swap16();
  if (bytes[0] === 0xff && bytes[1] === 0xfe) bytes = Buffer.from(bytes.toString('utf16le'));
  if (!isUtf8(bytes) || bytes.includes(0)) {
    throw new PulseError('file', `${path} is not text`, { hint: 'Save it as UTF-8.' });
  }
  return /^\uFEFF?([^\r\n]*)/.exec(bytes.toString())?.[1] ?? '';
}

/** A signed object starts with a byte that is not a base64 character, so the two forms cannot be confused. */
function fromBase64(bytes: Buffer): Buffer | undefined {
  const text = bytes.toString('latin1').replace(/^(\xef\xbb\xbf|\xff\xfe|\xfe\xff)|[\s\0]/g, '');
  return /[^A-Za-z0-9+/=]/.test(text) ? undefined : Buffer.from(text, 'base64');
}

export const readSigned = (path: string): Buffer => parseSigned(readInput(path), path);

/** A signed object as it was written, or in base64 from a channel that carries only text. It is not verified. */
export function parseSigned(content: Buffer, path: string): Buffer {
  const object = fromBase64(content) ?? content;
  try {
    signedType(object);
    return object;
  } catch (error) {
    if (!(error instanceof TrustError)) throw error;
    if (error.code !== 'malformed') throw new TrustError(error.code, `${path}: ${error.message}`);
    const hint = 'A signed file does not survive being handled as text. Have it sent as an attachment, or in base64.';
    throw new TrustError('malformed', `${path} is damaged, or is not a signed PULSE file`, { hint });
  }
}

export const readSignedFile = (path: string): SignedFile => ({ name: path, bytes: readSigned(path) });

function isSigned(path: string): boolean {
  try {
    readSigned(path);
    return true;
  } catch (error) {
    if (error instanceof TrustError) return false;
    throw error;
  }
}

/**
 * Call this before signing or making a key, so that the result is not lost. Only an empty or a signed file may be
 * replaced, so that a mistyped name cannot overwrite a key or a policy's source.
 */
export function checkWritable(path: string): void {
  explained('write', path, () => {
    const existing = statSync(path, { throwIfNoEntry: false });
    if (existing?.isFile() === false) throw new Error('it is not a regular file');
    if (existing?.size && !isSigned(path)) throw new Error('it exists, and is not a signed file');
    accessSync(dirname(path), constants.W_OK);
  });
}

export function makeFolder(path: string, mode?: number): void {
  explained('make', path, () => mkdirSync(path, { recursive: true, mode }));
}

/** Signed objects and requests hold no secret, so anyone may read them. */
export function writePublic(path: string, data: string | Uint8Array): void {
  explained('write', path, () => writeDurably(path, data, { mode: 0o644 }));
}

/** Never replaces a file. */
export function writePrivate(path: string, data: string): void {
  explained('write', path, () => writeDurably(path, data, { exclusive: true }));
}
