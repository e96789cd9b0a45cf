import type { SimulatedToken } from '../../../firmware-sim/index.js';
import { UsbEndpoints } from '../../../firmware-sim/usb/device.js';
import { UsbipSession } from '../../../firmware-sim/usb/usbip.js';
import { hex, join } from './host.js';

export const importRequest = (busId = '1-1') => Buffer.concat([hex('0111 8003 00000000'), Buffer.from(busId)], 40);

/** A read of `what` bytes, or a write of `what`. */
export function submit(id: number, endpoint: number, what: number | Uint8Array, setup = '') {
  const isRead = typeof what === 'number';
  const header = Buffer.alloc(48);
  [1, id, 0x10001, Number(isRead), endpoint, 0, isRead ? what : what.length].forEach((value, n) =>
    header.writeUInt32BE(value, 4 * n),
  );
  hex(setup).copy(header, 40);
  return isRead ? header : join(header, what);
}

export function usbSession(token: SimulatedToken, free = true) {
  const session = new UsbipSession(new UsbEndpoints(token), () => free);
  const received: Buffer[] = [];
  let ended = false;
  session.on('data', (data) => received.push(data)).on('end', () => (ended = true));
  return {
    ended: () => ended,
    /** Returns all that has come back since the last call. */
    send: (data: Buffer) => (session.receive(data), Buffer.concat(received.splice(0))),
  };
}
