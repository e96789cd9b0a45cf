/** Binds an LDAP connection with Kerberos, which then signs and seals it: SASL's GSSAPI mechanism (RFC 4752). */
import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { BerReader, BerWriter } from 'ldapts';
import { ByteReader, withLength } from '../kerberos/frames.js';
import { type Identity, openContext, type SecurityContext } from '../kerberos/context.js';
import { KerberosError } from '../kerberos/helper.js';
import { FleetError } from './errors.js';
import type { Protection } from './ldap-connection.js';
import { LdapGate } from './ldap-gate.js';

const Tag = { bindRequest: 0x60, bindResponse: 0x61, sasl: 0xa3, octets: 0x04, serverCredentials: 0x87 } as const;
const LDAP_VERSION = 3;
const IN_PROGRESS = 14;
const SEALING = 0x04;
const MAX_FRAME_BYTES = 0xffffff;
/** More than any cipher adds to what it seals. */
const OVERHEAD_BYTES = 256;
const MAX_SENT_BYTES = 1 << 16;

/** Uses the first of the identities that has credentials. */
export function sealedByKerberos(identities: readonly Identity[], open = openContext): Protection {
  return async (tcp, host) => {
    const closed = new AbortController();
    tcp.once('close', () => closed.abort());
    try {
      // A name that ends in @ is in the client's realm, or in the one that the KDC refers it to.
      const context = await open({
        kdc: tcp.remoteAddress ?? host,
        service: `ldap/${host}@`,
        identities,
        signal: closed.signal,
      });
      const incoming = new ByteReader(tcp);
      return sealed(tcp, incoming, context, await bind(tcp, incoming, context));
    } catch (cause) {
      if (!(cause instanceof KerberosError)) throw cause;
      const code = cause.code === 'unreachable' ? 'unreachable' : 'denied';
      throw new FleetError(code, cause.message, { hint: cause.hint, cause });
    }
  };
}

/** Returns the size of the largest frame that the server takes. */
async function bind(tcp: Socket, incoming: ByteReader, context: SecurityContext): Promise<number> {
  const gate = new LdapGate();
  let messageId = 0;
  async function exchange(credentials: Buffer, expected: number): Promise<Buffer> {
    tcp.write(bindRequest(++messageId, credentials));
    for (;;) {
      const [reply] = gate.push(await incoming.some());
      if (reply) return serverCredentialsIn(reply, expected);
    }
  }

  await context.finish(await exchange(context.firstToken, IN_PROGRESS));
  const { bytes: offer } = await context.unwrap(await exchange(Buffer.of(), IN_PROGRESS));
  const limit = offer.length === 4 ? offer.readUIntBE(1, 3) : 0;
  if (limit <= OVERHEAD_BYTES || !(offer.readUInt8() & SEALING)) {
    throw new FleetError('not-prepared', 'it will not seal the connection, and PULSE does not use LDAP in the clear');
  }
  const choice = Buffer.of(SEALING, 0, 0, 0);
  choice.writeUIntBE(MAX_FRAME_BYTES, 1, 3);
  await exchange(await context.sign(choice), 0);
  return limit;
}

function bindRequest(messageId: number, credentials: Buffer): Buffer {
  const writer = new BerWriter();
  writer.startSequence();
  writer.writeInt(messageId);
  writer.startSequence(Tag.bindRequest);
  writer.writeInt(LDAP_VERSION);
  writer.writeString('');
  writer.startSequence(Tag.sasl);
  writer.writeString('GSSAPI');
  writer.writeBuffer(credentials, Tag.octets);
  for (let depth = 0; depth < 3; depth++) writer.endSequence();
  return writer.buffer;
}

/** The gate has checked the reply's shape. */
function serverCredentialsIn(reply: Buffer, expected: number): Buffer {
  const reader = new BerReader(reply);
  reader.readSequence();
  reader.readInt();
  if (reader.readSequence() !== Tag.bindResponse) throw new FleetError('bad-reply', 'it did not answer the bind');
  const [code, , diagnostic] = [reader.readEnumeration(), reader.readString(), reader.readString()];
  if (code !== expected) {
    throw new FleetError('denied', `it refuses the Kerberos ticket, with code ${code}: ${diagnostic?.slice(0, 200)}`);
  }
  return (reader.peek() === Tag.serverCredentials && reader.readString(Tag.serverCredentials, true)) || Buffer.of();
}

function sealed(tcp: Socket, incoming: ByteReader, context: SecurityContext, limit: number): Duplex {
  const piece = Math.min(limit - OVERHEAD_BYTES, MAX_SENT_BYTES);
  async function send(bytes: Buffer): Promise<void> {
    for (let start = 0; start < bytes.length; start += piece) {
      tcp.write(withLength(await context.seal(bytes.subarray(start, start + piece))));
    }
  }
  async function receive(): Promise<never> {
    for (;;) {
      const { bytes, wasSealed } = await context.unwrap(await incoming.frame(MAX_FRAME_BYTES));
      if (!wasSealed) throw new FleetError('bad-reply', 'its reply is not sealed');
      stream.push(bytes);
    }
  }
  const stream = new Duplex({
    read: () => undefined,
    write: (bytes: Buffer, _, done) => void send(bytes).then(() => done(), done),
  });
  receive().catch((error: Error) => stream.destroy(error));
  return stream;
}
