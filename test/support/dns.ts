// A DNS client, and made-up servers, for tests of people's resolvers.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import packets from 'dns-packet';

const TYPES = { 1: 'A', 12: 'PTR', 16: 'TXT', 28: 'AAAA', 33: 'SRV' };

export const queryFor = (name, type = 'A') =>
  packets.encode({ id: 7, flags: packets.RECURSION_DESIRED, questions: [{ name, type }] });

/** A client of a loopback port. `ask` gives an error's name, or the data of the answers joined by spaces. */
export function dnsClient(t, port: () => number) {
  const socket = createSocket('udp4');
  t.teardown(() => socket.close());
  async function exchange(bytes: Buffer) {
    socket.send(bytes, port(), '127.0.0.1');
    return (await once(socket, 'message'))[0];
  }
  async function ask(name: string, type?: string) {
    const { rcode, answers } = packets.decode(await exchange(queryFor(name, type)));
    return rcode === 'NOERROR' ? answers.map(({ data }) => data.target ?? data).join(' ') : rcode;
  }
  return { exchange, ask };
}

/** Stands for `Machine.askDns`. `zone` gives each name its addresses, a CNAME's target, or whole records. */
export function madeUpServers(zone, asked: string[] = [], ttl = 60) {
  const recordsOf = (name) =>
    [zone[name] ?? []].flat().flatMap((data) => {
      if (typeof data !== 'string') return { name, ttl, ...data };
      if (/^[\d.]+$|:/.test(data)) return { name, ttl, type: data.includes(':') ? 'AAAA' : 'A', data };
      return [{ name, ttl, type: 'CNAME', data }, ...recordsOf(data)];
    });
  return async (name, type) => {
    asked.push(name);
    const records = recordsOf(name).filter((record) => [TYPES[type], 'CNAME'].includes(record.type));
    return { rcode: name in zone ? 0 : 3, records, truncated: false, ttl };
  };
}
