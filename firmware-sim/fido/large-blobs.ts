// authenticatorLargeBlobs (CTAP 2.1, 6.10). Fragments gather in memory, and replace the array only when whole.
import { bytes, empty, hex, littleEndian, sha256 } from '../bytes.js';
import type { FidoState } from '../state.js';
import { permission, type ClientPin } from './client-pin.js';
import { fail, maxMessageSize, reply, required, type CtapParams, type CtapReply } from './message.js';

const maxFragment = maxMessageSize - 64;
const checksumSize = 16;

export class LargeBlobs {
  #pending = empty;
  #expected = 0;

  constructor(
    private readonly capacity: number,
    private readonly fido: FidoState,
    private readonly clientPin: ClientPin,
  ) {}

  handle(params: CtapParams): CtapReply {
    const offset = params.unsigned(3) ?? fail('invalidParameter');
    if (params.has(1) === params.has(2)) fail('invalidParameter');
    return params.has(1) ? this.#read(params, offset) : this.#write(params, offset);
  }

  #read(params: CtapParams, offset: number): CtapReply {
    const count = required(params.unsigned(1));
    const array = hex(this.fido.largeBlobs);
    if (params.has(4) || params.has(5) || params.has(6)) fail('invalidParameter');
    if (count > maxFragment) fail('invalidLength');
    if (offset > array.length) fail('invalidParameter');
    return reply({ 1: array.subarray(offset, offset + count) });
  }

  #write(params: CtapParams, offset: number): undefined {
    const fragment = required(params.bytes(2));
    if (fragment.length > maxFragment) fail('invalidLength');
    if (offset === 0) this.#begin(params.unsigned(4) ?? fail('invalidParameter'));
    else if (params.has(4)) fail('invalidParameter');
    if (offset !== this.#pending.length) fail('invalidSeq');
    if (this.clientPin.isProtected || this.fido.alwaysUv) {
      const message = bytes(Buffer.alloc(32, 0xff), 0x0c, 0x00, littleEndian(offset, 4), sha256(fragment));
      this.clientPin.authorize(params.unsigned(6), params.bytes(5) ?? fail('puatRequired'), message, permission.lbw);
    }
    if (offset + fragment.length > this.#expected) fail('invalidParameter');
    this.#pending = bytes(this.#pending, fragment);
    if (this.#pending.length < this.#expected) return;

    const checksum = sha256(this.#pending.subarray(0, -checksumSize)).subarray(0, checksumSize);
    if (!checksum.equals(this.#pending.subarray(-checksumSize))) fail('integrityFailure');
    this.fido.largeBlobs = this.#pending.toString('hex');
  }

  #begin(length: number): void {
    if (length > this.capacity) fail('largeBlobStorageFull');
    if (length <= checksumSize) fail('invalidParameter');
    this.#expected = length;
    this.#pending = empty;
  }
}
