/** The part of IPP's encoding (RFC 8010) that pulsed needs: attributes whose values are strings. */

export const TAG = { name: 0x42, keyword: 0x44, uri: 0x45, charset: 0x47, language: 0x48 } as const;
const GROUP = { operation: 0x01, end: 0x03, printer: 0x04 } as const;
/** Lower tags begin a group. */
const FIRST_VALUE_TAG = 0x10;
const HEADER_BYTES = 8;

export type Attribute = readonly [tag: number, name: string, ...values: string[]];
export type Attributes = ReadonlyMap<string, readonly string[]>;

export interface IppResponse {
  readonly status: number;
  readonly operation: Attributes;
  readonly printers: readonly Attributes[];
}

export function encodeRequest(
  code: number,
  operation: readonly Attribute[],
  printer: readonly Attribute[] = [],
): Buffer {
  const header = Buffer.from([2, 0, code >> 8, code & 0xff, 0, 0, 0, 1]);
  const preamble: Attribute[] = [
    [TAG.charset, 'attributes-charset', 'utf-8'],
    [TAG.language, 'attributes-natural-language', 'en'],
  ];
  return Buffer.concat([
    header,
    ...encodeGroup(GROUP.operation, [...preamble, ...operation]),
    ...(printer.length > 0 ? encodeGroup(GROUP.printer, printer) : []),
    Buffer.from([GROUP.end]),
  ]);
}

function encodeGroup(group: number, attributes: readonly Attribute[]): Buffer[] {
  const encoded = attributes.flatMap(([tag, name, ...values]) =>
    // A value with no name is one more value of the attribute before it.
    values.flatMap((value, index) => [Buffer.from([tag]), withLength(index === 0 ? name : ''), withLength(value)]),
  );
  return [Buffer.from([group]), ...encoded];
}

function withLength(text: string): Buffer {
  const bytes = Buffer.from(`\0\0${text}`);
  bytes.writeInt16BE(bytes.length - 2);
  return bytes;
}

export function decodeResponse(bytes: Buffer): IppResponse {
  let at = 0;
  const take = (length: number): Buffer => {
    if (at + length > bytes.length) throw new Error("cupsd's answer is cut short");
    return bytes.subarray(at, (at += length));
  };
  const takeText = (): string => take(take(2).readUInt16BE()).toString();

  const status = take(HEADER_BYTES).readUInt16BE(2);
  const groups: { tag: number; attributes: Map<string, string[]> }[] = [];
  let values: string[] = [];
  for (let tag; (tag = take(1).readUInt8()) !== GROUP.end;) {
    if (tag < FIRST_VALUE_TAG) {
      groups.push({ tag, attributes: new Map() });
      continue;
    }
    const name = takeText();
    if (name !== '') groups.at(-1)?.attributes.set(name, (values = []));
    values.push(takeText());
  }
  const of = (wanted: number): Attributes[] =>
    groups.filter(({ tag }) => tag === wanted).map(({ attributes }) => attributes);
  return { status, operation: of(GROUP.operation)[0] ?? new Map(), printers: of(GROUP.printer) };
}
