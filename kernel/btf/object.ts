/** What a compiled BPF object takes for granted about the kernel: its hooks' arguments, and the fields that it reads. */
import { partOf, sectionsOf } from './elf.js';
import { Btf } from './types.js';

export interface Program {
  readonly name: string;
  /** The kernel's function that it attaches to. */
  readonly target: string;
  readonly isHook: boolean;
  /** The types of the first arguments, as far as it reads them. */
  readonly arguments: readonly string[];
}

export interface FieldUse {
  /** As bpf/linux.h names the struct, with any suffix. */
  readonly struct: string;
  readonly path: readonly string[];
  readonly type: string;
  readonly isBitfield: boolean;
}

/** Offsets in the header of .BTF.ext, which Documentation/bpf/llvm_reloc.rst describes. */
const EXTENSION = { headerLength: 4, functions: 8, relocations: 24 };
/** The bytes of a record that are read here. Later compilers may add more. */
const RECORD = { functions: 8, relocations: 16 };
const LAST_FIELD_RELOCATION = 5;

/** Each record of one of .BTF.ext's tables, with the name of the ELF section that it is about. */
function* recordsOf(extension: Buffer, table: keyof typeof RECORD, btf: Btf): Generator<[string, Buffer]> {
  const part = (offset: number, length: number): Buffer => partOf(extension, offset, length, 'the BPF object');
  const word = (offset: number): number => part(offset, 4).readUInt32LE();
  const start = word(EXTENSION.headerLength) + word(EXTENSION[table]);
  const end = start + word(EXTENSION[table] + 4);
  for (let at = start + 4; at < end;) {
    const [size, section, count] = [Math.max(word(start), RECORD[table]), btf.text(word(at)), word(at + 4)];
    at += 8;
    for (let index = 0; index < count; index++, at += size) yield [section, part(at, size)];
  }
}

function programsOf(extension: Buffer, btf: Btf): Program[] {
  return [...recordsOf(extension, 'functions', btf)].flatMap(([section, record]) => {
    const [, kind, target] = /^(lsm|fentry|fexit)(?:\.s)?\/(\w+)$/.exec(section) ?? [];
    if (target === undefined) return [];
    const name = btf.name(record.readUInt32LE(4));
    // HOOK leaves a pointer to a function that takes the program's arguments.
    const [variable] = [...btf.find('variable', [`${name}_arguments`]).values()].flat();
    const parameters = variable === undefined ? [] : btf.members(btf.target(btf.plain(btf.target(variable))));
    const isHook = kind === 'lsm';
    const types = parameters.map(({ type }) => btf.describe(type));
    return [{ name, target: isHook ? `bpf_lsm_${target}` : target, isHook, arguments: types }];
  });
}

/** An access is written as indices, such as 0:2:1: an element of an array of the struct, and then its members. */
function fieldUse(btf: Btf, struct: number, access: string): FieldUse {
  const path: string[] = [];
  let [type, isBitfield] = [struct, false];
  for (const index of access.split(':').slice(1)) {
    const member = btf.members(btf.plain(type))[Number(index)];
    if (!member) break;
    if (member.name !== '') path.push(member.name);
    ({ type, isBitfield } = member);
  }
  return { struct: btf.name(btf.plain(struct)), path, type: btf.describe(type), isBitfield };
}

export function assumptionsOf(object: Buffer): { programs: Program[]; fields: FieldUse[] } {
  const sections = sectionsOf(object);
  const [types, extension] = [sections.get('.BTF'), sections.get('.BTF.ext')];
  if (!types || !extension) throw new Error('the BPF object was built without BTF');
  const btf = new Btf(types);
  const fields = new Map<string, FieldUse>();
  for (const [, record] of recordsOf(extension, 'relocations', btf)) {
    const [struct, access] = [record.readUInt32LE(4), btf.text(record.readUInt32LE(8))];
    if (record.readUInt32LE(12) > LAST_FIELD_RELOCATION || fields.has(`${struct} ${access}`)) continue;
    fields.set(`${struct} ${access}`, fieldUse(btf, struct, access));
  }
  return { programs: programsOf(extension, btf), fields: [...fields.values()] };
}
