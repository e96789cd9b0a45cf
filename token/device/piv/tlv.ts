/** The part of BER-TLV that PIV uses: tags of up to three bytes and lengths below 64 KiB. */
import { malformed } from '../errors.js';

export type Tlvs = Map<number, Buffer>;

export function tagBytes(tag: number): Buffer {
  const bytes = Buffer.alloc(tag > 0xffff ? 3 : tag > 0xff ? 2 : 1);
  bytes.writeUIntBE(tag, 0, bytes.length);
  return bytes;
}

export function tlv(tag: number, ...parts: Uint8Array[]): Buffer {
  const value = Buffer.concat(parts);
  const size = value.length;
  const length = size < 0x80 ? [size] : size < 0x100 ? [0x81, size] : [0x82, size >> 8, size & 0xff];
  return Buffer.concat([tagBytes(tag), Buffer.from(length), value]);
}

export function encodeTlvs(tlvs: Tlvs): Buffer {
  return Buffer.concat([...tlvs].map(([tag, value]) => tlv(tag, value)));
}

export function parseTlvs(bytes: Buffer): Tlvs {
  let offset = 0;
  const take = (count: number): Buffer => {
    if (offset + count > bytes.length) throw malformed('a TLV is cut short');
    return bytes.subarray(offset, (offset += count));
  };
  const tlvs: Tlvs = new Map();
  while (offset < bytes.length) {
    let tag = take(1).readUInt8();
    for (let more = (tag & 0x1f) === 0x1f; more; more = (tag & 0x80) !== 0) {
      if (tag > 0xffff) throw malformed('a TLV tag is too long');
      tag = (tag << 8) | take(1).readUInt8();
    }
    let length = take(1).readUInt8();
    if (length === 0x81 || length === 0x82) length = take(length - 0x80).readUIntBE(0, length - 0x80);
    else if (length >= 0x80) throw malformed('a TLV length is too long');
    if (tlvs.has(tag)) throw malformed('a TLV tag is repeated');
    tlvs.set(tag, take(length));
  }
  return tlvs;
}

/** The value at a path of nested tags. */
export function valueAt(bytes: Buffer, ...path: number[]): Buffer {
  return path.reduce((outer, tag) => {
    const value = parseTlvs(outer).get(tag);
    if (!value) throw malformed(`tag ${tag.toString(16)} is missing`);
    return value;
  }, bytes);
}
