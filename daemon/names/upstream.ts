/** Asks the workstation's own DNS servers, whichever server a person's program meant to ask. */
import { randomInt } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { readFile } from 'node:fs/promises';
import { createConnection, isIP, isIPv6 } from 'node:net';
import { encodeQuery, Frames, parseResponse, RCODE, type Response } from './messages.js';

const TIMEOUT_MS = 2000;
const MOST_SERVERS = 3;

export interface NameServer {
  readonly address: string;
  readonly port: number;
}

/** As the C library reads /etc/resolv.conf. */
export function serversIn(resolvConf: string): NameServer[] {
  const listed = [...resolvConf.matchAll(/^nameserver[ \t]+([^\s#;]+)/gm)]
    .map(([, address = '']) => address)
    .filter(isIP);
  return (listed.length > 0 ? listed : ['127.0.0.1']).slice(0, MOST_SERVERS).map((address) => ({ address, port: 53 }));
}

export async function askSystemServers(name: string, type: number): Promise<Response | undefined> {
  return askServers(serversIn(await readFile('/etc/resolv.conf', 'utf8').catch(() => '')), name, type);
}

/** Tries each server in turn, and a lone one twice. Nothing, if none gives an answer or a clear no. */
export async function askServers(
  servers: readonly NameServer[],
  name: string,
  type: number,
): Promise<Response | undefined> {
  for (const server of servers.length === 1 ? [...servers, ...servers] : servers) {
    const ask = (exchange: Exchange, edns: boolean): Promise<Response | undefined> =>
      within(exchange, server, encodeQuery(randomInt(0x1_0000), name, type, { edns }));
    let response = await ask(overUdp, true);
    if (response?.rcode === RCODE.formErr) response = await ask(overUdp, false);
    if (response?.truncated) response = await ask(overTcp, false);
    if (!response?.truncated && (response?.rcode === RCODE.ok || response?.rcode === RCODE.nxDomain)) return response;
  }
  return undefined;
}

/** Sends a query, and returns what closes its socket. `heard` is given each message, or nothing for a failure. */
type Exchange = (server: NameServer, query: Buffer, heard: (message?: Buffer) => void) => () => void;

async function within(exchange: Exchange, server: NameServer, query: Buffer): Promise<Response | undefined> {
  let close = (): void => undefined;
  let timer: NodeJS.Timeout | undefined;
  try {
    return await new Promise((resolve) => {
      timer = setTimeout(resolve, TIMEOUT_MS, undefined);
      close = exchange(server, query, (message) => {
        const response = message && parseResponse(message, query);
        if (response || !message) resolve(response);
      });
    });
  } finally {
    clearTimeout(timer);
    close();
  }
}

/** Each query has a socket of its own, so that a forger must guess its port as well as its id. */
const overUdp: Exchange = ({ address, port }, query, heard) => {
  const socket = createSocket(isIPv6(address) ? 'udp6' : 'udp4');
  socket.on('message', heard).on('error', () => heard());
  socket.once('connect', () => socket.send(query, (error) => error && heard())).connect(port, address);
  return () => socket.close();
};

const overTcp: Exchange = ({ address, port }, query, heard) => {
  const frames = new Frames();
  const socket = createConnection({ host: address, port });
  socket.on('data', (data: Buffer) => [...frames.add(data)].forEach(heard)).on('error', () => heard());
  socket.on('close', () => heard()).write(Frames.wrap(query));
  return () => socket.destroy();
};
