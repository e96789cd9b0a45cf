/** Reads BTF, the kernel's description of its own types. The format is in Documentation/bpf/btf.rst. */
import { partOf, stringAt } from './elf.js';

// prettier-ignore
const KINDS = [
  'void', 'int', 'pointer', 'array', 'struct', 'union', 'enum', 'forward', 'typedef', 'volatile', 'const', 'restrict',
  'function', 'prototype', 'variable', 'section', 'float', 'declaration-tag', 'type-tag', 'enum64',
] as const;
type Kind = (typeof KINDS)[number];

const MAGIC = 0xeb9f;
const HEADER = { length: 4, types: 8, typesLength: 12, strings: 16, stringsLength: 20, bytes: 24 };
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
    if (bytes.length < HEADER.bytes || bytes.readUInt16LE(0) !== MAGIC) throw new Error('it is not BTF');
    const body = bytes.readUInt32LE(HEADER.length);
    const part = (offset: number, length: number): Buffer =>
      partOf(bytes, body + bytes.readUInt32LE(offset), bytes.readUInt32LE(length), 'its BTF');
    const types = (this.#bytes = part(HEADER.types, HEADER.typesLength));
    this.#strings = part(HEADER.strings, HEADER.stringsLength);
    let at = 0;
    while (at + TYPE_BYTES <= types.length) {
      const kind = this.#kindAt(at);
      this.#offsets.push(at);
      at += TYPE_BYTES + (TAIL[kind] ?? 0) + (MEMBER[kind] ?? 0) * types.readUInt16LE(at + 4);
    }
    if (at !== types.length) throw new Error('its BTF is damaged or cut short');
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
    const startOf = (text: Buffer, at: number): number => (text[at] ?? 0) * 256 + (text[at + 1] ?? 0);
    const starts = new Set([...found.keys()].map((name) => startOf(Buffer.from(name), 0)));
    for (let type = 1; type < this.#offsets.length; type++) {
      if (this.kind(type) === kind && starts.has(startOf(this.#strings, this.#word(type, 0))))
        found.get(this.name(type))?.push(type);
    }
    return found;
  }

  /** What a pointer points to, an array holds, or a function's prototype is. */
  target(type: number): number {
    if (type === 0) return 0;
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
  field(type: number, name: string): Member | undefined {
    // A set visits each once, even where damaged types hold one another.
    const containers = new Set([this.plain(type)]);
    for (const container of containers) {
      for (const member of this.members(container)) {
        if (member.name === name) return member;
        if (member.name === '') containers.add(this.plain(member.type));
      }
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
