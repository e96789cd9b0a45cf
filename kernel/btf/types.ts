/** Reads BTF, the kernel's description of its own types. The format is in Documentation/bpf/btf.rst. */
import { stringAt } from './elf.js';

// prettier-ignore
const KINDS = [
  'void', 'int', 'pointer', 'array', 'struct', 'union', 'enum', 'forward', 'typedef', 'volatile', 'const', 'restrict',
  'function', 'prototype', 'variable', 'section', 'float', 'declaration-tag', 'type-tag', 'enum64',
] as const;
type Kind = (typeof KINDS)[number];

const MAGIC = 0xeb9f;
const HEADER = { length: 4, types: 8, typesLength: 12, strings: 16 };
const TYPE_BYTES = 12;
/** What follows a type's common part: some bytes once, or for each of its members. */
const TAIL: Partial<Record<Kind, number>> = { int: 4, array: 12, variable: 4, 'declaration-tag': 4 };
const MEMBER: Partial<Record<Kind, number>> = { struct: 12, union: 12, enum: 8, prototype: 8, section: 12, enum64: 12 };
const QUALIFIERS: readonly Kind[] = ['typedef', 'volatile', 'const', 'restrict', 'type-tag'];
/** No real type nests this deep, and a damaged one must not loop. */
const MAX_NESTING = 32;

/** A field of a struct, or a parameter of a function. */
export interface Member {
  readonly name: string;
  readonly type: number;
  readonly isBitfield: boolean;
}

/** Types are known by number. Throws on BTF that is cut short or of an unknown kind. */
export class Btf {
  readonly #bytes: Buffer;
  readonly #strings: Buffer;
  /** Where each type starts. Type 0 is void. */
  readonly #offsets = [-1];

  constructor(bytes: Buffer) {
    if (bytes.readUInt16LE(0) !== MAGIC) throw new Error('it is not BTF');
    const body = bytes.readUInt32LE(HEADER.length);
    const start = body + bytes.readUInt32LE(HEADER.types);
    this.#bytes = bytes;
    this.#strings = bytes.subarray(body + bytes.readUInt32LE(HEADER.strings));
    for (let at = start, end = start + bytes.readUInt32LE(HEADER.typesLength); at < end;) {
      const kind = this.#kindAt(at);
      this.#offsets.push(at);
      at += TYPE_BYTES + (TAIL[kind] ?? 0) + (MEMBER[kind] ?? 0) * bytes.readUInt16LE(at + 4);
    }
  }

  text(offset: number): string {
    return stringAt(this.#strings, offset);
  }

  kind(type: number): Kind {
    return type === 0 ? 'void' : this.#kindAt(this.#offset(type));
  }

  name(type: number): string {
    return type === 0 ? '' : this.text(this.#word(type, 0));
  }

  /** The types of one kind that have these names. A kernel has 150,000, so it looks for all at once. */
  find(kind: Kind, names: Iterable<string>): Map<string, number[]> {
    const found = new Map([...names].map((name) => [name, [] as number[]]));
    const firstBytes = new Set([...found.keys()].map((name) => Buffer.from(name.padEnd(4, '\0')).readUInt16LE()));
    for (let type = 1; type < this.#offsets.length; type++) {
      if (this.kind(type) === kind && firstBytes.has(this.#strings.readUInt16LE(this.#word(type, 0))))
        found.get(this.name(type))?.push(type);
    }
    return found;
  }

  /** What a pointer points to, an array holds, or a function's prototype is. */
  target(type: number): number {
    return this.#word(type, this.kind(type) === 'array' ? TYPE_BYTES : 8);
  }

  /** Without typedefs and qualifiers. */
  plain(type: number): number {
    for (let depth = 0; depth < MAX_NESTING && QUALIFIERS.includes(this.kind(type)); depth++) type = this.target(type);
    return type;
  }

  members(type: number): Member[] {
    const kind = this.kind(type);
    if (kind !== 'struct' && kind !== 'union' && kind !== 'prototype') return [];
    const info = this.#word(type, 4);
    return Array.from({ length: info & 0xffff }, (_, index) => {
      const at = TYPE_BYTES + index * (MEMBER[kind] ?? 0);
      const isBitfield = kind !== 'prototype' && info >>> 31 === 1 && this.#word(type, at + 8) >>> 24 !== 0;
      return { name: this.text(this.#word(type, at)), type: this.#word(type, at + 4), isBitfield };
    });
  }

  /** Looks inside anonymous structs and unions too, as C does. */
  field(type: number, name: string, depth = 0): Member | undefined {
    for (const member of depth < MAX_NESTING ? this.members(this.plain(type)) : []) {
      const found = member.name === '' ? this.field(member.type, name, depth + 1) : member;
      if (found?.name === name) return found;
    }
    return undefined;
  }

  /** Spells a type as far as it matters to a reader: `struct file *`, or `int32` for any integer of that size. */
  describe(qualified: number, depth = 0): string {
    const type = this.plain(qualified);
    const kind = this.kind(type);
    if (depth === MAX_NESTING) return kind;
    if (kind === 'pointer') return `${this.describe(this.target(type), depth + 1)} *`;
    if (kind === 'array') return `${this.describe(this.target(type), depth + 1)}[]`;
    if (kind === 'int' || kind === 'enum' || kind === 'enum64') return `int${8 * this.#word(type, 8)}`;
    return kind === 'struct' || kind === 'union' || kind === 'forward' ? `struct ${this.name(type)}`.trim() : kind;
  }

  #kindAt(offset: number): Kind {
    const number = this.#bytes.readUInt8(offset + 7) & 0x7f;
    const kind = KINDS[number];
    if (!kind) throw new Error(`its BTF has a kind of type that is unknown here (${number})`);
    return kind;
  }

  #offset(type: number): number {
    const offset = this.#offsets[type];
    if (offset === undefined) throw new Error(`its BTF has no type ${type}`);
    return offset;
  }

  #word(type: number, at: number): number {
    return this.#bytes.readUInt32LE(this.#offset(type) + at);
  }
}
