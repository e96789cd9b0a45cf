import { isUtf8 } from 'node:buffer';
import { ValueError } from '../language/problems.js';

export const LARGEST_FILE = 16 * 1024 * 1024;

/** A file's text, however an editor saved it. Lines and columns stay where the author sees them. */
export function decodeText(content: Uint8Array | string): string {
  if (Buffer.byteLength(content) > LARGEST_FILE) throw new ValueError('too-large', 'the file is larger than 16 MiB');
  const text = typeof content === 'string' ? content : decodeBytes(content);
  return (
    text
      .replace(/^\uFEFF+/, '')
      .replace(/\r\n?/g, '\n')
      // Text pasted from a web page or a word processor is spaced with these. One inside a name is left alone.
      .replace(/(?<=^|[\s:,[{-])\u00A0/g, ' ')
  );
}

function decodeBytes(bytes: Uint8Array): string {
  const encoding = encodingOf(bytes);
  const decoder = new TextDecoder(encoding, { fatal: true });
  try {
    // Streaming avoids a shortcut in some versions of Node that reads Windows-1252 as Latin-1, losing its dashes.
    const text =
      encoding === 'utf-8' ? decoder.decode(bytes) : decoder.decode(bytes, { stream: true }) + decoder.decode();
    if (!text.includes('\0')) return text;
  } catch {
    // Reported below.
  }
  throw new ValueError('bad-encoding', 'the file is not text in UTF-8, UTF-16 or Windows-1252', 'save it as UTF-8');
}

function encodingOf(bytes: Uint8Array): string {
  const [first, second, third] = bytes;
  // Without a byte-order mark, UTF-16 shows in the zero half of its first character, which is ASCII in any policy.
  if ((first === 0xff && second === 0xfe) || second === 0) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || first === 0) return 'utf-16be';
  return (first === 0xef && second === 0xbb && third === 0xbf) || isUtf8(bytes) ? 'utf-8' : 'windows-1252';
}
