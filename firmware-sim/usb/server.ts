import { once } from 'node:events';
import { createServer, type AddressInfo, type Socket } from 'node:net';
import type { SimulatedToken } from '../token.js';
import { UsbEndpoints } from './device.js';
import { UsbipSession } from './usbip.js';

/**
 * Offers a token over USB/IP on loopback, and returns the port. The first host to import it has it alone.
 * Closing that connection unplugs the token, and unplugging the token closes everything.
 */
export async function serveUsbip(token: SimulatedToken, port: number): Promise<number> {
  const device = new UsbEndpoints(token);
  const sockets = new Set<Socket>();
  let host: Socket | undefined;
  const server = createServer({ noDelay: true }, (socket) => {
    const session = new UsbipSession(device, () => host === undefined);
    sockets.add(socket);
    session.on('import', () => (host = socket));
    session.on('data', (data) => socket.write(data));
    session.on('end', () => socket.destroySoon());
    socket.on('data', (data) => session.receive(data));
    socket.on('error', () => socket.destroy());
    socket.on('close', () => {
      sockets.delete(socket);
      if (socket === host) token.unplug();
    });
  });
  token.once('unplug', () => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  await once(server.listen(port, '127.0.0.1'), 'listening');
  return (server.address() as AddressInfo).port;
}
