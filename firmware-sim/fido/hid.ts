// CTAPHID (CTAP 2.1, 11.2): channels, fragments, keepalive and cancel, over 64-byte reports.
import { EventEmitter } from 'node:events';
import { bigEndian, bytes, empty, hex } from '../bytes.js';
import type { Chip } from '../chip.js';
import type { FidoState } from '../state.js';
import { versionOf } from '../traits.js';
import { Authenticator } from './authenticator.js';

const reportSize = 64;

const command = { ping: 0x01, init: 0x06, wink: 0x08, cbor: 0x10, cancel: 0x11, keepalive: 0x3b, error: 0x3f };
const error = { command: 0x01, length: 0x03, sequence: 0x04, timeout: 0x05, busy: 0x06, channel: 0x0b };
const capabilities = 0x01 | 0x04 | 0x08; // wink, CBOR, no U2F messages
const broadcast = 0xffffffff;
const [firstPayload, nextPayload] = [reportSize - 7, reportSize - 5];
const maxPayload = firstPayload + 128 * nextPayload;
const nonceSize = 8;
const keepaliveMs = 100;
/** Generous, because under emulation a host can stall for seconds between two reports. */
const fragmentTimeoutMs = 5000;

interface Transaction {
  channel: number;
  command: number;
  length: number;
  data: Buffer;
  sequence: number;
  cancel: AbortController;
  timer?: NodeJS.Timeout;
}

export class Hid extends EventEmitter<{ report: [Buffer] }> {
  readonly #authenticator: Authenticator;
  #current: Transaction | undefined;
  #lastChannel = 0;
  #powered = true;

  constructor(
    private readonly chip: Chip,
    fido: FidoState,
  ) {
    super();
    this.#authenticator = new Authenticator(chip, fido);
  }

  power(on: boolean): void {
    this.#end();
    this.#powered = on;
    this.#lastChannel = 0;
    this.#authenticator.restart();
  }

  /** Takes one report, without a report number. Replies come later, as `report` events. */
  write(report: Uint8Array): void {
    if (!this.#powered || report.length !== reportSize) return;
    const packet = bytes(report);
    const [channel, kind] = [packet.readUInt32BE(0), packet.readUInt8(4)];
    if (kind & 0x80) this.#begin(channel, kind & 0x7f, packet.readUInt16BE(5), packet.subarray(7));
    else this.#continue(channel, kind, packet.subarray(5));
  }

  #begin(channel: number, code: number, length: number, data: Buffer): void {
    const current = this.#current;
    const isOurs = current?.channel === channel;
    if (code === command.cancel) {
      if (isOurs) current.cancel.abort();
      return;
    }
    const isOpen = channel === broadcast ? code === command.init : channel > 0 && channel <= this.#lastChannel;
    if (!isOpen) return this.#refuse(channel, error.channel);
    if (isOurs && code === command.init) this.#end();
    else if (isOurs && current.data.length < current.length) return this.#abandon(current, error.sequence);
    else if (current) return this.#refuse(channel, error.busy);
    if (code === command.init ? length !== nonceSize : length > maxPayload) return this.#refuse(channel, error.length);
    this.#current = { channel, command: code, length, data: empty, sequence: 0, cancel: new AbortController() };
    this.#gather(this.#current, data);
  }

  #continue(channel: number, sequence: number, data: Buffer): void {
    const current = this.#current;
    if (current?.channel !== channel || current.data.length === current.length) return;
    if (sequence === current.sequence++) this.#gather(current, data);
    else this.#abandon(current, error.sequence);
  }

  #gather(request: Transaction, data: Buffer): void {
    clearTimeout(request.timer);
    request.data = bytes(request.data, data).subarray(0, request.length);
    if (request.data.length === request.length) void this.#answer(request);
    else request.timer = setTimeout(() => this.#abandon(request, error.timeout), fragmentTimeoutMs).unref();
  }

  async #answer(request: Transaction): Promise<void> {
    const { channel } = request;
    this.#repeat(request, () => this.#send(channel, command.keepalive, bytes(this.chip.sensor.waiting ? 2 : 1)));
    const answer = await this.chip.deliver(() => this.#run(request));
    if (this.#current !== request) return;
    const fault = this.chip.faults.current;
    if (fault === 'busy' || fault === 'endless') return this.#stall(request, fault);
    this.#end();
    if (!answer) return;
    // A map that promises a 4 GB byte string.
    if (fault === 'malformed') this.#send(channel, request.command, hex('00 a1 01 5a ffffffff'));
    else if (fault === 'oversized') this.#send(channel, request.command, Buffer.alloc(0xffff));
    else this.#send(channel, answer.readUInt8(0), answer.subarray(1));
  }

  /** The reply's command byte, then its payload. */
  async #run({ channel, command: code, data, cancel }: Transaction): Promise<Buffer> {
    switch (code) {
      case command.init: {
        const granted = channel === broadcast ? ++this.#lastChannel : channel;
        return bytes(code, data, bigEndian(granted, 4), 2, versionOf(this.chip.traits), capabilities);
      }
      case command.ping:
        return bytes(code, data);
      case command.wink:
        return bytes(code);
      case command.cbor:
        return bytes(code, await this.#authenticator.handle(data, cancel.signal));
      default:
        return bytes(command.error, error.command);
    }
  }

  /** Sends keepalives but no reply, until the host cancels or the fault is cleared. */
  #stall(request: Transaction, fault: 'busy' | 'endless'): void {
    this.#repeat(request, () => {
      if (request.cancel.signal.aborted || this.chip.faults.current !== fault) this.#end();
      else if (fault === 'busy') this.#send(request.channel, command.keepalive, bytes(1));
      else this.#send(broadcast - 1, command.cbor, Buffer.alloc(1024));
    });
  }

  #repeat(request: Transaction, action: () => void): void {
    clearTimeout(request.timer);
    request.timer = setInterval(action, keepaliveMs).unref();
  }

  #end(): void {
    clearTimeout(this.#current?.timer);
    this.#current?.cancel.abort();
    this.#current = undefined;
  }

  #abandon({ channel }: Transaction, code: number): void {
    this.#end();
    this.#refuse(channel, code);
  }

  #refuse(channel: number, code: number): void {
    if (this.chip.faults.current !== 'silent') queueMicrotask(() => this.#send(channel, command.error, bytes(code)));
  }

  #send(channel: number, code: number, payload: Buffer): void {
    const emit = (...parts: (Buffer | number)[]): void => {
      if (this.#powered) this.emit('report', Buffer.concat([bytes(bigEndian(channel, 4), ...parts)], reportSize));
    };
    emit(code | 0x80, bigEndian(payload.length, 2), payload.subarray(0, firstPayload));
    for (let at = firstPayload, sequence = 0; at < payload.length; at += nextPayload) {
      emit(sequence++ & 0x7f, payload.subarray(at, at + nextPayload));
    }
  }
}
