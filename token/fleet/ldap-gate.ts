/**
 * Lets through only whole LDAP replies of the shapes that our requests can produce. ldapts loops for ever on an
 * element that claims to be longer than it is, and a directory must not be able to hang the login service.
 */
import { MAX_SIGNED_BYTES } from '../../policy-schema/index.js';
import { FleetError } from './errors.js';

const MAX_MESSAGE_BYTES = MAX_SIGNED_BYTES + 4096;
const MAX_ELEMENTS = 20_000;
const MAX_DEPTH = 6;
const SEQUENCE = 0x30;
const CONSTRUCTED = 0x20;

// A shape is each element's tag in hex, with a constructed one's contents in brackets (RFC 4511, appendix B).
const RESULT = String.raw`(61|65|67|69|6b|78)\[0a0404(a3\[(04)*\])?(87|8a|8b)*\]`;
const ENTRY = String.raw`64\[0430\[(30\[0431\[(04)*\]\])*\]\]`;
const REFERENCE = String.raw`73\[(04)+\]`;
const CONTROLS = String.raw`a0\[(30\[04(01)?(04)?\])*\]`;
const REPLY = new RegExp(String.raw`^30\[02(${RESULT}|${ENTRY}|${REFERENCE})(${CONTROLS})?\]$`);

const notLdap = (): FleetError => new FleetError('bad-reply', 'its reply is not LDAP');

export class LdapGate {
  #chunks: Buffer[] = [];
  #size = 0;
  #needed = 2;

  /** Returns the messages that this chunk completes. */
  push(chunk: Buffer): Buffer[] {
    this.#chunks.push(chunk);
    if ((this.#size += chunk.length) < this.#needed) return [];
    const messages: Buffer[] = [];
    for (let rest = Buffer.concat(this.#chunks); ;) {
      if (rest.length > 0 && rest[0] !== SEQUENCE) throw notLdap();
      const end = extent(rest)?.end;
      if (end !== undefined && end > MAX_MESSAGE_BYTES) throw new FleetError('bad-reply', 'its reply is over 16 MiB');
      if (end === undefined || end > rest.length) {
        [this.#chunks, this.#size, this.#needed] = [[rest], rest.length, end ?? rest.length + 1];
        return messages;
      }
      const message = rest.subarray(0, end);
      if (!REPLY.test(shapeOf(message, 0, { elements: 0 }))) throw notLdap();
      messages.push(message);
      rest = rest.subarray(end);
    }
  }
}

/** Where the first element's contents start and end; undefined if its length field has not fully arrived. */
function extent(bytes: Buffer): { start: number; end: number } | undefined {
  const first = bytes[1];
  if (first === undefined) return undefined;
  if (first < 0x80) return { start: 2, end: 2 + first };
  const width = first - 0x80;
  if (width < 1 || width > 4) throw notLdap();
  return bytes.length < 2 + width ? undefined : { start: 2 + width, end: 2 + width + bytes.readUIntBE(2, width) };
}

/** Throws unless every element fits inside its parent, and the limits on depth and number hold. */
function shapeOf(bytes: Buffer, depth: number, count: { elements: number }): string {
  let shape = '';
  for (let rest = bytes; rest.length > 0;) {
    const { start, end } = extent(rest) ?? { start: 0, end: Infinity };
    if (end > rest.length || depth > MAX_DEPTH || ++count.elements > MAX_ELEMENTS) throw notLdap();
    shape += rest.toString('hex', 0, 1);
    if (rest.readUInt8() & CONSTRUCTED) shape += `[${shapeOf(rest.subarray(start, end), depth + 1, count)}]`;
    rest = rest.subarray(end);
  }
  return shape;
}
