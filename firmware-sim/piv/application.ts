// The PIV application (SP 800-73) with Yubico's extensions. An instance lasts from selection to reset.
import { bigEndian, bytes, empty } from '../bytes.js';
import type { Chip } from '../chip.js';
import { agree } from '../keys.js';
import { attestSlot } from '../maker.js';
import { defaultManagementKey, factorySecret, type PivState, type SlotKey } from '../state.js';
import { tlv } from '../tlv.js';
import { isAtLeast, versionOf } from '../traits.js';
import { generateKey, publicKeyFields, signRaw } from './algorithms.js';
import { fields, refuse, sw, type Apdu } from './apdu.js';
import { CardholderVerifier, pinPolicy, reference } from './cardholder.js';
import { ManagementKeyAuth, managementSlot } from './management.js';
import { getData, putData } from './objects.js';

const touchPolicy = { never: 1, always: 2, cached: 3 };
const signingSlots = [0x9a, 0x9c, 0x9e];
const touchCacheMs = 15_000;
const defaultPinPolicy: Record<number, number> = { 0x9c: pinPolicy.always, 0x9e: pinPolicy.never };

const firstYubicoInstruction = 0xf6;

export class PivApplication {
  readonly #cardholder: CardholderVerifier;
  readonly #management: ManagementKeyAuth;
  #touchedAt = -Infinity;

  constructor(
    private readonly chip: Chip,
    private readonly piv: PivState,
  ) {
    this.#cardholder = new CardholderVerifier(chip, piv);
    this.#management = new ManagementKeyAuth(piv, chip.traits, (signal) => this.#awaitTouch(signal));
  }

  handle(apdu: Apdu, signal: AbortSignal): Buffer | Promise<Buffer> {
    const { traits } = this.chip;
    const offered: Record<number, boolean> = {
      0xf6: traits.deleteKey,
      0xf7: traits.metadata,
      0xf9: traits.attestation,
    };
    if (apdu.ins >= firstYubicoInstruction && !(traits.yubicoCommands && (offered[apdu.ins] ?? true))) {
      refuse(traits.nitrokeyStatuses ? sw.unsupported : sw.unknownInstruction);
    }
    switch (apdu.ins) {
      case 0x20:
        return this.#cardholder.verify(apdu, signal);
      case 0x24:
        return this.#cardholder.change(apdu);
      case 0x2c:
        return this.#cardholder.unblock(apdu);
      case 0x47:
        return this.#generate(apdu, signal);
      case 0x87:
        return apdu.p2 === managementSlot ? this.#management.authenticate(apdu, signal) : this.#useKey(apdu, signal);
      case 0xcb:
        return getData(this.piv, apdu, traits, this.#cardholder.opensObjects);
      case 0xdb:
        this.#management.authorize();
        return putData(this.piv, apdu, traits, this.chip.state.storage);
      case 0xf6:
        return this.#delete(apdu);
      case 0xf7:
        return traits.blankMetadata ? empty : this.#metadata(apdu.p2);
      case 0xf8:
        return bigEndian(this.chip.state.serial, 4);
      case 0xf9:
        return this.#attest(apdu.p1);
      case 0xfb:
        return this.#reset();
      case 0xfd:
        return versionOf(traits);
      case 0xff:
        return this.#management.replace(apdu);
      default:
        return refuse(sw.unknownInstruction);
    }
  }

  #hasSlot(slot: number): boolean {
    return [0x9a, 0x9c, 0x9d, 0x9e].includes(slot) || (slot >= 0x82 && slot <= this.chip.traits.lastRetiredSlot);
  }

  #key(slot: number): SlotKey {
    const noKey = this.chip.traits.nitrokeyStatuses ? sw.conditionsNotMet : sw.noSuchReference;
    return this.piv.keys[slot.toString(16)] ?? refuse(noKey);
  }

  /** MOVE KEY, but only to the slot FF, which deletes it. */
  #delete({ p1, p2: slot }: Apdu): Buffer {
    this.#management.authorize();
    if (p1 !== 0xff) refuse(sw.badParameters);
    this.#key(slot);
    Reflect.deleteProperty(this.piv.keys, slot.toString(16));
    return empty;
  }

  async #awaitTouch(signal: AbortSignal): Promise<void> {
    if ((await this.chip.sensor.touch(signal)) === undefined) refuse(sw.notAuthenticated);
    this.#touchedAt = performance.now();
  }

  async #generate({ p1, p2: slot, data }: Apdu, signal: AbortSignal): Promise<Buffer> {
    this.#management.authorize();
    if (p1 !== 0 || !this.#hasSlot(slot)) refuse(sw.badParameters);
    const sent = fields(fields(data).get(0xac));
    const algorithm = sent.get(0x80)?.[0] ?? refuse(sw.badData);
    const policies = {
      pinPolicy: (this.chip.traits.pinPolicies && sent.get(0xaa)?.[0]) || (defaultPinPolicy[slot] ?? pinPolicy.once),
      touchPolicy: sent.get(0xab)?.[0] || touchPolicy.never,
    };
    const highest = this.chip.state.sensor ? pinPolicy.matchAlways : pinPolicy.always;
    if (policies.pinPolicy > highest || policies.touchPolicy > touchPolicy.cached) refuse(sw.badData);
    const key = await this.chip.compute(generateKey(algorithm));
    signal.throwIfAborted();
    this.piv.keys[slot.toString(16)] = { algorithm, key, ...policies };
    return tlv(0x7f49, publicKeyFields(key));
  }

  async #useKey({ p1, p2: slot, data }: Apdu, signal: AbortSignal): Promise<Buffer> {
    const { algorithm, key, ...policies } = this.#key(slot);
    if (p1 !== algorithm) refuse(sw.badData);
    const sent = fields(fields(data).get(0x7c));
    if (sent.get(0x82)?.length !== 0) refuse(sw.badData);
    if (sent.has(0x85) && !this.chip.traits.agreementInAnySlot && signingSlots.includes(slot)) refuse(sw.badParameters);
    this.#cardholder.authorize(policies.pinPolicy);
    const cached = policies.touchPolicy === touchPolicy.cached && performance.now() - this.#touchedAt < touchCacheMs;
    if (policies.touchPolicy !== touchPolicy.never && !cached) await this.#awaitTouch(signal);

    const [challenge, point] = [sent.get(0x81), sent.get(0x85)];
    const result = challenge
      ? signRaw(key, this.chip.faults.challenge(challenge))
      : point && key.kty === 'EC' && agree(key, point);
    return tlv(0x7c, tlv(0x82, result || refuse(sw.badData)));
  }

  #metadata(slot: number): Buffer {
    if (slot === managementSlot) return this.#management.metadata();
    if (Object.values(reference).includes(slot)) return this.#cardholder.metadata(slot);
    if (this.chip.traits.emptySlotMetadata && !this.piv.keys[slot.toString(16)]) {
      return this.#hasSlot(slot) ? bytes(tlv(0x02, 2, 1), tlv(0x03, 0)) : refuse(sw.badParameters);
    }
    const { algorithm, key, pinPolicy, touchPolicy } = this.#key(slot);
    const generated = 0x01;
    return bytes(
      tlv(0x01, algorithm),
      tlv(0x02, pinPolicy, touchPolicy),
      tlv(0x03, generated),
      tlv(0x04, publicKeyFields(key)),
    );
  }

  #attest(slot: number): Buffer {
    const { serial, sensor } = this.chip.state;
    return attestSlot(this.piv.attestation, {
      ...this.#key(slot),
      slot,
      serial,
      sensor: sensor !== undefined,
      firmware: versionOf(this.chip.traits),
    });
  }

  /** Only for a card with its own PIN, once both that and the PUK are blocked. */
  #reset(): Buffer {
    const { piv } = this;
    if (piv.pin?.tries !== 0 || piv.puk?.tries !== 0) refuse(sw.conditionsNotMet);
    Object.assign(piv, { pin: factorySecret('123456', 3), puk: factorySecret('12345678', 3), keys: {}, objects: {} });
    const algorithm = isAtLeast(this.chip.traits, 5, 7) && !this.chip.traits.nitrokeyStatuses ? 0x0a : 0x03;
    piv.managementKey = { algorithm, value: defaultManagementKey, touch: false };
    return empty;
  }
}
