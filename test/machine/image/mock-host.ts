// The servers of one network namespace: HTTP on port 80, and echo on TCP and UDP port 7.
import { createSocket } from 'node:dgram';
import { appendFileSync } from 'node:fs';
import { createServer as createHttpServer } from 'node:http';
import { createServer as createTcpServer } from 'node:net';
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';

const namespaces: Record<string, Record<string, string>> = {
  intranet: {
    '10.20.0.10': 'intranet',
    'fd00:20::10': 'intranet',
    '10.20.0.50': 'hr-server',
    '10.20.0.90': 'printer',
  },
  internet: { '203.0.113.10': 'internet', '2001:db8::10': 'internet' },
};

for (const [address, name] of Object.entries(namespaces[process.argv[2]])) {
  const web = createHttpServer((request, response) => {
    appendFileSync('/run/lab/requests', `${address} ${request.method} ${request.url}\n`);
    response.end(`Hello from the ${name}\n`);
  });
  const stream = createTcpServer((socket) => socket.on('error', () => socket.destroy()).pipe(socket));
  const datagrams = createSocket(address.includes(':') ? 'udp6' : 'udp4');
  datagrams.on('message', (data, peer) => datagrams.send(data, peer.port, peer.address, () => {}));
  const servers = [web.listen(80, address), stream.listen(7, address), datagrams.bind(7, address)];
  await Promise.all(servers.map((server) => once(server, 'listening')));
}
execFileSync('systemd-notify', ['--ready']);
