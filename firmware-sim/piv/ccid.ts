// A one-slot CCID reader at the extended-APDU level.
import { EventEmitter } from 'node:events';
import { bytes, empty, hex, littleEndian } from '../bytes.js';
import type { Chip } from '../chip.js';
import type { Card } from './card.js';

export const ccidHeaderSize = 10;
export const maxCcidMessage = 3072;

const answer = { dataBlock: 0x80, slotStatus: 0x81, parameters: 0x82 };
const status = { active: 0x00, inactive: 0x01, absent: 0x02, failed: 0x40, timeExtension: 0x80 };
/** Errors below 0x80 give the offset of the offending field. */
const error = { unsupported: 0x00, length: 0x01, slot: 0x05, voltage: 0x07, level: 0x08, busy: 0xe0, mute: 0xfe };
const t1Parameters = hex('11 10 00 15 00 fe 00');
const threeVolts = 2;
const timeExtensionMs = 500;

const atrBody = bytes(hex('f8 13 00 00 81 31 fe 15'), Buffer.from('PULSEsim'));
const atr = bytes(
  0x3b,
  atrBody,
  atrBody.reduce((sum, byte) => sum ^ byte),
);

export class Ccid extends EventEmitter<{ message: [Buffer]; slot: [holdsCard: boolean] }> {
  #powered = true;
  #holdsCard = true;
  #active = false;
  /** Set while the card works on an APDU; it keeps the host waiting. */
  #working: NodeJS.Timeout | undefined;

  constructor(
    private readonly chip: Chip,
    private readonly card: Card,
  ) {
    super();
  }

  /** Whether the host has powered the card on. */
  get active(): boolean {
    return this.#active;
  }

  get holdsCard(): boolean {
    return this.#holdsCard;
  }

  /** A command that the card was working on fails. */
  moveCard(inserted: boolean): void {
    if (inserted === this.#holdsCard) return;
    this.#holdsCard = inserted;
    this.#active = false;
    this.card.reset();
    this.emit('slot', inserted);
  }

  power(on: boolean): void {
    this.#powered = on;
    this.#activate(false);
  }

  /** Takes one whole bulk-out message. Replies come later, as `message` events. */
  write(message: Uint8Array): void {
    if (!this.#powered || message.length < ccidHeaderSize) return;
    const request = bytes(message);
    const { traits } = this.chip;
    const type = request.readUInt8(0);
    const kind = type === 0x62 || type === 0x6f ? answer.dataBlock : answer.slotStatus;
    if (request.length > traits.maxCcidMessage || request.readUInt32LE(1) !== request.length - ccidHeaderSize) {
      return this.#fail(request, kind, error.length);
    }
    if (request[5] !== 0) return this.#fail(request, kind, error.slot);
    switch (type) {
      case 0x62: // IccPowerOn
        if (!this.#holdsCard) return this.#fail(request, kind, error.mute);
        if (traits.manualVoltage && request[7] !== threeVolts)
          return this.#fail(request, kind, request[7] ? error.mute : error.voltage);
        this.#activate(true);
        return this.#send(request, kind, atr);
      case 0x63: // IccPowerOff
        this.#activate(false);
        return this.#send(request, kind);
      case 0x65: // GetSlotStatus
        return this.#send(request, kind);
      case 0x61: // SetParameters
      case 0x6c: // GetParameters
      case 0x6d: // ResetParameters
        return this.#send(request, answer.parameters, t1Parameters);
      case 0x6f: // XfrBlock
        if (this.#working) return this.#fail(request, kind, error.busy);
        if (!this.#active) return this.#fail(request, kind, error.mute);
        if (request.readUInt16LE(8) !== 0) return this.#fail(request, kind, error.level);
        return void this.#transfer(request);
      default:
        return this.#fail(request, kind, error.unsupported);
    }
  }

  #activate(active: boolean): void {
    this.#idle();
    this.#active = active;
    this.card.reset();
  }

  #idle(): void {
    clearInterval(this.#working);
    this.#working = undefined;
  }

  async #transfer(request: Buffer): Promise<void> {
    const working = (this.#working = setInterval(() => {
      if (this.chip.needsTime) this.#send(request, answer.dataBlock, empty, status.timeExtension, 1);
      else this.#idle();
    }, timeExtensionMs).unref());
    const reply = await this.card.exchange(request.subarray(ccidHeaderSize)).catch(() => undefined);
    if (this.#working !== working) return;
    this.#idle();
    const { maxCcidMessage: longest } = this.chip.traits;
    const overflows = reply && longest < maxCcidMessage && reply.length > longest - ccidHeaderSize;
    if (reply && !overflows) this.#send(request, answer.dataBlock, reply);
    else this.#fail(request, answer.dataBlock, error.mute);
  }

  #fail(request: Buffer, kind: number, code: number): void {
    this.#send(request, kind, empty, status.failed, code);
  }

  #send(request: Buffer, kind: number, data = empty, outcome = 0, code = 0): void {
    const slotAndSequence = request.subarray(5, 7);
    const state = outcome | (this.#active ? status.active : this.#holdsCard ? status.inactive : status.absent);
    const protocol = Number(kind === answer.parameters);
    const message = bytes(kind, littleEndian(data.length, 4), slotAndSequence, state, code, protocol, data);
    queueMicrotask(() => this.#powered && this.emit('message', message));
  }
}
