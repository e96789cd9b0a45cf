// The token's USB endpoints.
import { bytes, empty, hex } from '../bytes.js';
import { ccidHeaderSize, maxCcidMessage } from '../piv/ccid.js';
import type { SimulatedToken } from '../token.js';
import { describe, endpoint } from './descriptors.js';

/** A request from the host for data. It is held until there is some. */
export interface Read {
  id: number;
  length: number;
  complete(data: Buffer): void;
}

/** Enough for the longest legal reply. When nobody reads, the oldest packets go. */
const longestQueue = 2048;

class InEndpoint {
  reads: Read[] = [];
  packets: Buffer[] = [];

  push(packet: Buffer): void {
    if (this.packets.push(packet) > longestQueue) this.packets.shift();
    this.drain();
  }

  drain(): void {
    for (;;) {
      const [read, packet] = [this.reads[0], this.packets[0]];
      if (!read || !packet) return;
      this.reads.shift();
      if (packet.length > read.length) this.packets[0] = packet.subarray(read.length);
      else this.packets.shift();
      read.complete(packet.subarray(0, read.length));
    }
  }
}

export class UsbEndpoints {
  readonly #in = new Map<number, InEndpoint>();
  #bulkOut = empty;

  constructor(readonly token: SimulatedToken) {
    const open = (number: number): InEndpoint => {
      const pipe = new InEndpoint();
      this.#in.set(number, pipe);
      return pipe;
    };
    if (token.hid) {
      const reports = open(endpoint.hid);
      token.hid.on('report', (report) => {
        // A real token has no room to keep keepalives for a host that has stopped reading.
        if (report[4] !== 0xbb || reports.packets.length === 0) reports.push(report);
      });
    }
    if (token.ccid) {
      const messages = open(endpoint.ccid);
      token.ccid.on('message', (message) => messages.push(message));
      const changes = open(endpoint.slotChange);
      const notify = (holdsCard: boolean): void => {
        changes.packets = [];
        changes.push(hex(holdsCard ? '50 03' : '50 02'));
      };
      notify(token.ccid.on('slot', notify).holdsCard);
    }
  }

  /** The data stage of a control transfer, or undefined to stall. */
  control(setup: Buffer, data: Buffer): Buffer | undefined {
    switch (setup.readUInt16BE(0)) {
      case 0x8006: // GET_DESCRIPTOR, of the device or of an interface
      case 0x8106:
        return describe(this.token.state, setup.readUInt8(3), setup.readUInt8(2));
      case 0x8000: // GET_STATUS
      case 0x8100:
      case 0x8200:
        return bytes(0, 0);
      case 0x8008: // GET_CONFIGURATION
        return bytes(1);
      case 0x0009: // SET_CONFIGURATION
      case 0x010b: // SET_INTERFACE
      case 0x0201: // CLEAR_FEATURE
      case 0x210a: // SET_IDLE
        return empty;
      case 0x2109: // SET_REPORT
        return this.write(endpoint.hid, data) ? empty : undefined;
      default:
        return undefined;
    }
  }

  /** False when there is no such endpoint. */
  write(number: number, data: Buffer): boolean {
    const { hid, ccid } = this.token;
    if (number === endpoint.hid && hid) {
      hid.write(data);
      return true;
    }
    const replies = this.#in.get(number);
    if (number !== endpoint.ccid || !ccid || !replies) return false;
    const message = bytes(this.#bulkOut, data);
    // A message may span transfers, but a short packet ends it.
    const size = message.length < ccidHeaderSize ? 0 : ccidHeaderSize + message.readUInt32LE(1);
    const unfinished = message.length < size && size <= maxCcidMessage && data.length > 0 && data.length % 64 === 0;
    this.#bulkOut = unfinished ? message : empty;
    if (unfinished) return true;
    replies.packets = [];
    ccid.write(message);
    return true;
  }

  /** False when there is no such endpoint, or the host has too many reads waiting on it. */
  read(number: number, read: Read): boolean {
    const pipe = this.#in.get(number);
    if (!pipe || pipe.reads.length >= longestQueue) return false;
    pipe.reads.push(read);
    pipe.drain();
    return true;
  }

  /** Whether a read was still waiting. */
  cancel(id: number): boolean {
    const pipe = [...this.#in.values()].find(({ reads }) => reads.some((read) => read.id === id));
    if (pipe) pipe.reads = pipe.reads.filter((read) => read.id !== id);
    return pipe !== undefined;
  }
}
