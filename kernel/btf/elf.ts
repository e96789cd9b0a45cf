/** Finds a section in a 64-bit little-endian ELF file. */

const HEADER = { sections: 0x28, sectionSize: 0x3a, count: 0x3c, names: 0x3e, bytes: 0x40 };
const SECTION = { name: 0, type: 4, offset: 0x18, size: 0x20, bytes: 0x40 };
const SHT_NOBITS = 8;

/** Like `subarray`, but throws if the part is not all there. `whole` names the bytes in the error. */
export function partOf(bytes: Buffer, offset: number, length: number, whole: string): Buffer {
  if (offset + length > bytes.length) throw new Error(`${whole} is damaged or cut short`);
  return bytes.subarray(offset, offset + length);
}

/** The text before the first NUL. */
export function stringAt(bytes: Buffer, offset: number): string {
  const end = bytes.indexOf(0, offset);
  return bytes.toString('utf8', offset, end < 0 ? undefined : end);
}

/** Each section's contents, by name. Throws if the bytes are no such file. */
export function sectionsOf(elf: Buffer): Map<string, Buffer> {
  if (elf.toString('latin1', 0, 6) !== '\x7fELF\x02\x01') throw new Error('it is not a 64-bit ELF file');
  const part = (offset: number, length: number): Buffer => partOf(elf, offset, length, 'its ELF file');
  const first = Number(part(0, HEADER.bytes).readBigUInt64LE(HEADER.sections));
  const headers = Array.from({ length: elf.readUInt16LE(HEADER.count) }, (_, index) =>
    part(first + index * elf.readUInt16LE(HEADER.sectionSize), SECTION.bytes),
  );
  const contents = headers.map((header) =>
    header.readUInt32LE(SECTION.type) === SHT_NOBITS
      ? Buffer.alloc(0)
      : part(Number(header.readBigUInt64LE(SECTION.offset)), Number(header.readBigUInt64LE(SECTION.size))),
  );
  const names = contents[elf.readUInt16LE(HEADER.names)] ?? Buffer.alloc(0);
  return new Map(
    contents.map((bytes, index) => [stringAt(names, headers[index]?.readUInt32LE(SECTION.name) ?? 0), bytes]),
  );
}
