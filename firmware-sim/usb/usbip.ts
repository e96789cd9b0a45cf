// The device's side of one USB/IP connection (Documentation/usb/usbip_protocol.rst in Linux).
import { EventEmitter } from 'node:events';
import { bigEndian, bytes, empty, hex } from '../bytes.js';
import { traitsOf } from '../traits.js';
import { deviceRelease, interfaceClasses, usbIds } from './descriptors.js';
import type { UsbEndpoints } from './device.js';

export const busId = '1-1';
export const deviceId = 0x0001_0001;
export const fullSpeed = 2;

const operation = { list: 0x0111_8005, import: 0x0111_8003 };
const urb = { submit: 1, unlink: 2, submitted: 3, unlinked: 4 };
const errno = { stalled: -32, unlinked: -104 };
const headerSize = 48;
const longestTransfer = 1 << 17;

const padded = (text: string, size: number): Buffer => Buffer.concat([Buffer.from(text)], size);

export const importRequest = bytes(bigEndian(operation.import, 4), Buffer.alloc(4), padded(busId, 32));
export const importReplySize = 8 + 312;

export class UsbipSession extends EventEmitter<{ data: [Buffer]; import: []; end: [] }> {
  #input = empty;
  #phase: 'greeting' | 'attached' | 'ended' = 'greeting';

  constructor(
    private readonly device: UsbEndpoints,
    private readonly isFree: () => boolean,
  ) {
    super();
  }

  /** Takes the stream in pieces of any size. Anything that is not USB/IP ends the session. */
  receive(chunk: Buffer): void {
    if (this.#phase === 'ended') return;
    this.#input = bytes(this.#input, chunk);
    while (this.#step());
  }

  #step(): boolean {
    if (this.#phase === 'ended') return false;
    return this.#phase === 'greeting' ? this.#greet() : this.#serve();
  }

  #take(size: number): Buffer | undefined {
    if (this.#input.length < size) return undefined;
    const taken = this.#input.subarray(0, size);
    this.#input = this.#input.subarray(size);
    return taken;
  }

  #end(farewell?: Buffer): false {
    if (farewell) this.emit('data', farewell);
    this.#phase = 'ended';
    this.emit('end');
    return false;
  }

  #greet(): boolean {
    if (this.#input.length < 8) return false;
    const classes = interfaceClasses(this.device.token.state);
    const record = bytes(
      padded('/pulse-sim', 256),
      padded(busId, 32),
      ...[deviceId >> 16, deviceId & 0xffff, fullSpeed].map((value) => bigEndian(value, 4)),
      ...[usbIds.vendor, traitsOf(this.device.token.state).usbProduct, deviceRelease].map((value) =>
        bigEndian(value, 2),
      ),
      bytes(0, 0, 0, 1, 1, classes.length),
    );
    const asked = this.#input.readUInt32BE(0);
    if (asked === operation.list) {
      return this.#end(bytes(hex('0111 0005 00000000 00000001'), record, ...classes.flatMap((n) => [n, 0, 0, 0])));
    }
    if (asked !== operation.import) return this.#end();
    const request = this.#take(importRequest.length);
    if (!request) return false;
    const wanted = request.toString('latin1', 8).split('\0')[0];
    if (wanted !== busId || !this.isFree()) return this.#end(hex('0111 0003 00000001'));
    this.#phase = 'attached';
    this.emit('import');
    this.emit('data', bytes(hex('0111 0003 00000000'), record));
    return true;
  }

  #serve(): boolean {
    if (this.#input.length < headerSize) return false;
    const [command, id = 0, , isIn, number = 0, target = 0, length = 0] = Array.from({ length: 7 }, (_, n) =>
      this.#input.readUInt32BE(4 * n),
    );
    if (command === urb.unlink) {
      this.#take(headerSize);
      this.#reply(urb.unlinked, id, this.device.cancel(target) ? errno.unlinked : 0);
      return true;
    }
    if (command !== urb.submit || length > longestTransfer) return this.#end();
    const request = this.#take(headerSize + (isIn ? 0 : length));
    if (!request) return false;

    const data = request.subarray(headerSize);
    const complete = (answer: Buffer): void => {
      const sent = isIn ? answer.subarray(0, length) : empty;
      this.#reply(urb.submitted, id, 0, isIn ? sent.length : length, sent);
    };
    if (number === 0) {
      const answer = this.device.control(request.subarray(40, 48), data);
      if (answer) complete(answer);
      else this.#reply(urb.submitted, id, errno.stalled);
    } else if (!(isIn ? this.device.read(number, { id, length, complete }) : this.device.write(number, data))) {
      this.#reply(urb.submitted, id, errno.stalled);
    } else if (!isIn) complete(empty);
    return true;
  }

  #reply(command: number, id: number, status: number, length = 0, data = empty): void {
    const header = Buffer.alloc(headerSize);
    header.writeUInt32BE(command, 0);
    header.writeUInt32BE(id, 4);
    header.writeInt32BE(status, 20);
    header.writeUInt32BE(length, 24);
    if (this.#phase !== 'ended') this.emit('data', bytes(header, data));
  }
}
