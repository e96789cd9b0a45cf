/** Protects an LDAP connection with TLS: from its first byte for ldaps://, and otherwise after StartTLS. */
import { once } from 'node:events';
import { isIP, type Socket } from 'node:net';
import { connect } from 'node:tls';
import { BerReader, ExtendedRequest } from 'ldapts';
import { secureContextFor } from './authorities.js';
import { FleetError } from './errors.js';
import type { Protection } from './ldap-connection.js';

const START_TLS = '1.3.6.1.4.1.1466.20037';
const EXTENDED_RESPONSE = 0x78;

export function underTls(url: URL, ca: string | undefined): Protection {
  return async (tcp, host) => {
    if (url.protocol !== 'ldaps:') await startTls(tcp);
    const servername = isIP(host) ? undefined : host;
    const tls = connect({ socket: tcp, host, servername, secureContext: secureContextFor(ca) });
    // The first error of the handshake is reported below, and another may follow it.
    tls.on('error', () => undefined);
    await once(tls, 'secureConnect');
    return tls;
  };
}

async function startTls(tcp: Socket): Promise<void> {
  tcp.write(new ExtendedRequest({ messageId: 1, oid: START_TLS }).write());
  const [reply] = (await once(tcp, 'data')) as [Buffer];
  const reader = new BerReader(reply);
  reader.readSequence();
  reader.readInt();
  if (reader.readSequence() !== EXTENDED_RESPONSE || reader.readEnumeration() !== 0) {
    throw new FleetError('not-prepared', 'it refuses StartTLS, and PULSE does not use LDAP in the clear');
  }
}
