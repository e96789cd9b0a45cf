import { isUtf8 } from 'node:buffer';
import { ValueError } from '../language/problems.js';

export const LARGEST_FILE = 16 * 1024 * 1024;
const MOST_VALUES = 3_000_000;

/** A file's text, however an editor saved it. Lines and columns stay where the author sees them. */
export function decodeText(content: Uint8Array | string): string {
  if (Buffer.byteLength(content) > LARGEST_FILE) throw new ValueError('too-large', 'the file is larger than 16 MiB');
  const text = typeof content === 'string' ? content : decodeBytes(content);
  refuseTooManyValues(text);
  return (
    text
      .replace(/^\uFEFF+/, '')
      .replace(/\r\n?/g, '\n')
      // Text pasted from a web page or a word processor is spaced with these. One inside a name is left alone.
      .replace(/\u00A0(?<=(^|[\s:,[{-]).)/g, ' ')
  );
}

/** Parsing takes about a hundred bytes of memory for each value, and a value can be written in two. */
function refuseTooManyValues(text: string): void {
  if (text.length <= MOST_VALUES) return;
  const opening = /[,[{]|[-:?]\s/g;
  for (let count = 0; opening.test(text);) {
    if (++count > MOST_VALUES) throw new ValueError('too-large', 'the file holds more than 3,000,000 values');
  }
}

function decodeBytes(bytes: Uint8Array): string {
  const encoding = encodingOf(bytes);
  if (encoding === 'windows-1252') refuseOtherCodePages(bytes);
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

/** Any bytes can be read as Windows-1252, so another code page, or damaged UTF-8, would silently change a name. */
function refuseOtherCodePages(bytes: Uint8Array): void {
  const text = Buffer.from(bytes).toString('latin1');
  const at = text.search(/[\xc2\xc3][\x80-\xbf]|\xe2\x80[\x80-\xbf]|[\xa1-\xff]{4}|[\x81\x8d\x8f\x90\x9d]/);
  if (at < 0) return;
  const line = text.slice(0, at).split('\n').length;
  const message = `the file is not valid UTF-8, and line ${line} does not look like Windows-1252`;
  throw new ValueError('bad-encoding', message, 'save it as UTF-8');
}

function encodingOf(bytes: Uint8Array): string {
  const [first, second, third] = bytes;
  // Without a byte-order mark, UTF-16 shows in the zero half of its first character, which is ASCII in any policy.
  if ((first === 0xff && second === 0xfe) || second === 0) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || first === 0) return 'utf-16be';
  return (first === 0xef && second === 0xbb && third === 0xbf) || isUtf8(bytes) ? 'utf-8' : 'windows-1252';
}
