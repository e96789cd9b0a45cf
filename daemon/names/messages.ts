/** DNS messages to and from a person's programs. Of a query, only its name and type go any further. */
import packets, { type Answer } from 'dns-packet';

export const RCODE = { ok: 0, formErr: 1, servFail: 2, nxDomain: 3, notImp: 4 } as const;
export const TYPE = { a: 1, ptr: 12, aaaa: 28, srv: 33, opt: 41, svcb: 64, https: 65 } as const;
/** What fits in a packet on any path, as DNS Flag Day 2020 agreed. */
export const EDNS_BYTES = 1232;

const HEADER_BYTES = 12;
const PLAIN_BYTES = 512;
const LONGEST_NAME = 255;
const CLASS_IN = 1;
const FLAG = { response: 0x8000, opcode: 0x7800, truncated: 0x200, recursionDesired: 0x100, recursionAvailable: 0x80 };
const QUESTION_POINTER = Buffer.of(0xc0, HEADER_BYTES);
const LABEL = /^[\w-]+$/;

/** A record other than EDNS's own. */
export type DnsRecord = Exclude<Answer, { type: 'OPT' }>;

export interface Query {
  /** The header and the question, which the reply repeats. */
  readonly start: Buffer;
  /** In lower case. Absent if a label has a character that no host name does, such as a dot. */
  readonly name?: string;
  readonly type: number;
  /** The largest datagram that the sender takes, if it speaks EDNS. */
  readonly ednsBytes?: number;
  /** The error to answer with, if it is no ordinary query. */
  readonly fault?: number;
}

export interface Reply {
  readonly rcode: number;
  readonly records: readonly DnsRecord[];
}

export const failure = (rcode: number): Reply => ({ rcode, records: [] });

export function isUsableName(name: string): boolean {
  return name.length < LONGEST_NAME - 1 && name.split('.').every((label) => label.length < 64 && LABEL.test(label));
}

/** Nothing, for what deserves no reply. dns-packet is not used here, since it takes a dot in a label for two labels. */
export function parseQuery(bytes: Buffer): Query | undefined {
  if (bytes.length < HEADER_BYTES || bytes.readUInt16BE(2) & FLAG.response) return undefined;
  const refused = (fault: number): Query => ({ start: bytes.subarray(0, HEADER_BYTES), type: 0, fault });
  if (bytes.readUInt16BE(2) & FLAG.opcode) return refused(RCODE.notImp);
  const labels: string[] = [];
  let at = HEADER_BYTES;
  for (let length; (length = bytes[at++]); at += length) {
    if (length > 63 || at + length - HEADER_BYTES >= LONGEST_NAME) return refused(RCODE.formErr);
    labels.push(bytes.toString('latin1', at, at + length));
  }
  const end = at + 4;
  if (bytes.readUInt16BE(4) !== 1 || end > bytes.length) return refused(RCODE.formErr);

  const type = bytes.readUInt16BE(at);
  const isMeta = type === 0 || type === TYPE.opt || (type >= 128 && type <= 255);
  const hasEdns = bytes.length >= end + 11 && bytes[end] === 0 && bytes.readUInt16BE(end + 1) === TYPE.opt;
  return {
    start: bytes.subarray(0, end),
    type,
    ...(labels.length > 0 && labels.every((label) => LABEL.test(label)) && { name: labels.join('.').toLowerCase() }),
    ...(hasEdns && { ednsBytes: Math.min(Math.max(bytes.readUInt16BE(end + 3), PLAIN_BYTES), EDNS_BYTES) }),
    ...((isMeta || bytes.readUInt16BE(at + 2) !== CLASS_IN) && { fault: RCODE.notImp }),
  };
}

export function encodeReply(query: Query, { rcode, records }: Reply, transport: 'udp' | 'tcp'): Buffer {
  const edns = query.ednsBytes === undefined ? [] : [ednsRecord()];
  const limit = transport === 'tcp' ? 0xffff : (query.ednsBytes ?? PLAIN_BYTES);
  const room = limit - query.start.length - (edns[0]?.length ?? 0);
  const whole = records.map((record) => encodeRecord(record, query));
  const fits = whole.reduce((sum, { length }) => sum + length, 0) <= room;
  const answers = fits ? whole : addressesThatFit(records, query, room);

  const reply = Buffer.concat([query.start, ...answers, ...edns]);
  const echoed = reply.readUInt16BE(2) & (FLAG.opcode | FLAG.recursionDesired);
  const truncated = !fits && answers.length === 0 ? FLAG.truncated : 0;
  const counts = [Number(query.start.length > HEADER_BYTES), answers.length, 0, edns.length];
  [FLAG.response | FLAG.recursionAvailable | echoed | truncated | rcode, ...counts].forEach((word, index) =>
    reply.writeUInt16BE(word, 2 + 2 * index),
  );
  return reply;
}

/** Older versions of musl cannot ask again over TCP, so addresses are sent without the CNAMEs that lead to them. */
function addressesThatFit(records: readonly DnsRecord[], query: Query, room: number): Buffer[] {
  const encoded = records
    .filter(({ type }) => type === 'A' || type === 'AAAA')
    .map((record) => encodeRecord({ ...record, name: query.name ?? '' }, query));
  return encoded.slice(0, Math.floor(room / (encoded[0]?.length ?? 1)));
}

function encodeRecord(record: DnsRecord, { name }: Query): Buffer {
  const isAsked = record.name.toLowerCase() === name;
  const bytes = packets.encode({ answers: [isAsked ? { ...record, name: '.' } : record] }).subarray(HEADER_BYTES);
  return isAsked ? Buffer.concat([QUESTION_POINTER, bytes.subarray(1)]) : bytes;
}

function ednsRecord(): Buffer {
  return Buffer.of(0, 0, TYPE.opt, EDNS_BYTES >> 8, EDNS_BYTES & 0xff, 0, 0, 0, 0, 0, 0);
}

/** A query of pulsed's own making, so that no bit of the person's message but the name and type can leave with it. */
export function encodeQuery(id: number, name: string, type: number, { edns }: { readonly edns: boolean }): Buffer {
  const words = (...values: number[]): Buffer => Buffer.from(Uint16Array.from(values).buffer).swap16();
  return Buffer.concat([
    words(id, FLAG.recursionDesired, 1, 0, 0, Number(edns)),
    ...name.split('.').flatMap((label) => [Buffer.of(label.length), Buffer.from(label, 'latin1')]),
    Buffer.of(0),
    words(type, CLASS_IN),
    ...(edns ? [ednsRecord()] : []),
  ]);
}

export interface Response extends Reply {
  readonly truncated: boolean;
  /** How many seconds it may be kept. */
  readonly ttl: number;
}

/** Nothing, unless it answers this very query. */
export function parseResponse(bytes: Buffer, query: Buffer): Response | undefined {
  const question = (message: Buffer): string =>
    message.toString('latin1', HEADER_BYTES, query.indexOf(0, HEADER_BYTES) + 5);
  if (bytes.length < HEADER_BYTES || bytes.readUInt16BE(0) !== query.readUInt16BE(0)) return undefined;
  const flags = bytes.readUInt16BE(2);
  const rcode = flags & 0xf;
  if (!(flags & FLAG.response)) return undefined;
  // A server that knows no EDNS may not repeat the question.
  if (rcode === RCODE.formErr) return { rcode, records: [], truncated: false, ttl: 0 };
  if (question(bytes).toLowerCase() !== question(query).toLowerCase()) return undefined;
  if (flags & FLAG.truncated) return { rcode, records: [], truncated: true, ttl: 0 };
  try {
    const { answers = [], authorities = [] } = packets.decode(bytes);
    const records = answers.filter((record): record is DnsRecord => record.type !== 'OPT' && record.class === 'IN');
    const negative = authorities.flatMap((record) =>
      record.type === 'SOA' ? [record.ttl ?? 0, record.data.minimum ?? 0] : [],
    );
    const ttls = [...records.map(({ ttl = 0 }) => ttl), ...negative];
    return { rcode, records, truncated: false, ttl: ttls.length > 0 ? Math.min(...ttls) : 0 };
  } catch {
    return undefined;
  }
}

/** Splits a TCP stream into messages, each of which comes after its length. */
export class Frames {
  #unread: Buffer = Buffer.alloc(0);

  static wrap(message: Buffer): Buffer {
    return Buffer.concat([Buffer.of(message.length >> 8, message.length & 0xff), message]);
  }

  *add(data: Buffer): Generator<Buffer> {
    this.#unread = Buffer.concat([this.#unread, data]);
    while (this.#unread.length >= 2 && this.#unread.length >= 2 + this.#unread.readUInt16BE()) {
      const message = this.#unread.subarray(2, 2 + this.#unread.readUInt16BE());
      this.#unread = this.#unread.subarray(2 + message.length);
      yield message;
    }
  }
}
