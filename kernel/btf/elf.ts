/** Finds a section in a 64-bit little-endian ELF file. */

const HEADER = { sections: 0x28, sectionSize: 0x3a, count: 0x3c, names: 0x3e };
const SECTION = { name: 0, offset: 0x18, size: 0x20 };

/** The text before the first NUL. */
export function stringAt(bytes: Buffer, offset: number): string {
  const end = bytes.indexOf(0, offset);
  return bytes.toString('utf8', offset, end < 0 ? undefined : end);
}

/** Each section's contents, by name. Throws if the bytes are no such file. */
export function sectionsOf(elf: Buffer): Map<string, Buffer> {
  if (elf.toString('latin1', 0, 6) !== '\x7fELF\x02\x01') throw new Error('it is not a 64-bit ELF file');
  const headers = Array.from({ length: elf.readUInt16LE(HEADER.count) }, (_, index) =>
    elf.subarray(Number(elf.readBigUInt64LE(HEADER.sections)) + index * elf.readUInt16LE(HEADER.sectionSize)),
  );
  const contents = headers.map((header) => {
    const offset = Number(header.readBigUInt64LE(SECTION.offset));
    return elf.subarray(offset, offset + Number(header.readBigUInt64LE(SECTION.size)));
  });
  const names = contents[elf.readUInt16LE(HEADER.names)] ?? Buffer.alloc(0);
  return new Map(
    contents.map((bytes, index) => [stringAt(names, headers[index]?.readUInt32LE(SECTION.name) ?? 0), bytes]),
  );
}
