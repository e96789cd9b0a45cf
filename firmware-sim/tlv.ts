// BER-TLV with definite lengths, as PIV and X.509 use it.
import { bigEndian, bytes } from './bytes.js';

export function tlv(tag: number, ...parts: (Uint8Array | number)[]): Buffer {
  const value = bytes(...parts);
  const { length } = value;
  const size = length < 0x80 ? length : length < 0x100 ? bytes(0x81, length) : bytes(0x82, bigEndian(length, 2));
  return bytes(bigEndian(tag, tag > 0xff ? 2 : 1), size, value);
}

/** Reads one level of one- and two-byte tags. Anything cut short or repeated gives undefined. */
export function parseTlvs(data: Buffer): Map<number, Buffer> | undefined {
  const found = new Map<number, Buffer>();
  let at = 0;
  const take = (size: number): number => {
    at += size;
    return at <= data.length ? data.readUIntBE(at - size, size) : 0;
  };
  while (at < data.length) {
    let tag = take(1);
    if ((tag & 0x1f) === 0x1f) tag = (tag << 8) | take(1);
    let length = take(1);
    if (length === 0x80 || length > 0x82) return undefined;
    if (length > 0x80) length = take(length - 0x80);
    if (at + length > data.length || found.has(tag)) return undefined;
    found.set(tag, data.subarray(at, at + length));
    at += length;
  }
  return found;
}
