/**
 * Finding, filling and emptying key slots without touching another application's key. A slot that PULSE uses, but that
 * its record does not name, has a claim in place of a certificate, so an interrupted enrolment loses no slot.
 *
 *     tag 72 around "PULSE" ‖ version 1 ‖ the key's public point, once that is known
 */
import type { TokenCall } from '../deadline.js';
import { malformed } from '../errors.js';
import type { KeyAttestation } from '../token.js';
import { Ins, type Card } from './card.js';
import { sensorState } from './holder.js';
import { holdsKey, P256, useKey, usesOfEveryKey } from './key.js';
import { isAbsent, success, Sw } from './status.js';
import { tlv, valueAt } from './tlv.js';

const DEVICE_CERTIFICATE = 0x5fff01;
const PinPolicy = { always: 0x03, matchAlways: 0x05 } as const;
const Metadata = { algorithm: 0x01, policy: 0x02 } as const;
const PIN_REFERENCE = 0x80;
const CLAIM_TAG = 0x72;
const CLAIMANT = Buffer.from('PULSE\x01', 'latin1');
/** The DER of Yubico's extension for a key's policy, which only an attestation has. */
const POLICY_OID = Buffer.from('060a2b0601040182c40a0308', 'hex');
/** In a certificate, the DER of the curve P-256 and the start of the key's bit string. */
const BEFORE_POINT = Buffer.from('06082a8648ce3d030107034200', 'hex');
const POINT_LENGTH = 65;

/**
 * Slots whose key needs a verified holder, in order of preference, each with its certificate object. The objects of
 * retired slots 82 and 83 are kept for the record.
 */
const SLOTS = new Map([
  [0x9a, 0x5fc105],
  [0x9c, 0x5fc10a],
  ...Array.from({ length: 0x95 - 0x83 }, (_, n) => [0x95 - n, 0x5fc120 - n] as const),
  [0x9d, 0x5fc10b],
]);

export const isKeySlot = (slot: number): boolean => SLOTS.has(slot);
const objectOf = (slot: number): number => SLOTS.get(slot) as number;
const claimFor = (point: Uint8Array = Buffer.of()): Buffer => tlv(CLAIM_TAG, CLAIMANT, point);

/** The point in a claim, which may be empty. Undefined if the value is no claim. */
function claimedPoint(value: Buffer): Buffer | undefined {
  const point = value.subarray(claimFor().length);
  return claimFor(point).equals(value) ? point : undefined;
}

function attestedPoint(value: Buffer): Buffer | undefined {
  const at = value.indexOf(BEFORE_POINT);
  return at < 0 ? undefined : value.subarray(at + BEFORE_POINT.length).subarray(0, POINT_LENGTH);
}

function isOursToReplace(value: Buffer): boolean {
  return value.length === 0 || claimedPoint(value) !== undefined || value.includes(POLICY_OID);
}

/** The management key must have been presented. `presentPin` opens any key for one use. */
export class Slots {
  constructor(
    private readonly card: Card,
    private readonly call: TokenCall,
    private readonly presentPin: () => Promise<unknown>,
  ) {}

  /** Yields each slot that the card has and that may be overwritten. */
  async *free(except?: number): AsyncGenerator<number, void> {
    for (const [slot, object] of SLOTS) {
      if (slot === except) continue;
      const value = await this.card.getData(this.call, object);
      const point = claimedPoint(value);
      if (point) {
        if (await this.isStillClaimed(slot, point)) yield slot;
      } else if (value.length === 0 && (await this.isEmpty(slot)) && (await this.exists(slot))) yield slot;
    }
  }

  /** Whether the slot that the record names still has PULSE's key. Another tool may have put its own there since. */
  async isOurs(slot: number, point?: Uint8Array): Promise<boolean> {
    if (point) return this.holds(slot, point);
    const value = await this.card.getData(this.call, objectOf(slot));
    if (!isOursToReplace(value)) return false;
    const noted = claimedPoint(value) ?? attestedPoint(value);
    return noted?.length ? this.holds(slot, noted) : this.looksLikeOurs(slot);
  }

  /** Leaves another application's certificate where it is. */
  async claim(slot: number, point?: Uint8Array): Promise<void> {
    await this.replaceOurObject(slot, claimFor(point));
  }

  /** Returns the new key's point, or undefined if the card turns out to lack the slot. */
  async generate(slot: number): Promise<Buffer | undefined> {
    const { card, call } = this;
    await this.claim(slot);
    const policy = (await sensorState(card, call)) ? PinPolicy.matchAlways : PinPolicy.always;
    const algorithm = tlv(0x80, Buffer.of(P256));
    let reply = await card.send(call, [Ins.generate, 0, slot], tlv(0xac, algorithm, tlv(0xaa, Buffer.of(policy))));
    // The PIN policy is Yubico's addition. Other cards apply the slot's own, which also needs the PIN.
    if (isAbsent(reply)) reply = await card.send(call, [Ins.generate, 0, slot], tlv(0xac, algorithm));
    if (reply.sw !== Sw.ok) await this.replaceOurObject(slot);
    if (reply.sw === Sw.badParameters || reply.sw === Sw.noReference) return undefined;
    const point = valueAt(success(reply), 0x7f49, 0x86);
    if (point.length !== POINT_LENGTH || point[0] !== 4) throw malformed('the new key is not a P-256 point');
    await this.claim(slot, point);
    return point;
  }

  /** The certificate of the key that signs this card's attestations, if it has one. */
  async deviceCertificates(): Promise<Buffer[]> {
    const value = await this.card.getData(this.call, DEVICE_CERTIFICATE);
    return value.length > 0 ? [valueAt(value, 0x70)] : [];
  }

  async attest(slot: number): Promise<KeyAttestation> {
    const { sw, data } = await this.card.sendOptional(this.call, [Ins.attest, slot, 0]);
    return sw === Sw.ok
      ? { format: 'piv', certificates: [data, ...(await this.deviceCertificates())] }
      : { format: 'none' };
  }

  /** Other tools take a slot without a certificate for a free one. A card short of room may refuse this. */
  async showAsTaken(slot: number, attestation: KeyAttestation): Promise<void> {
    const certificate = attestation.format === 'piv' && attestation.certificates[0];
    if (!certificate || !isOursToReplace(await this.card.getData(this.call, objectOf(slot)))) return;
    await this.card.putData(
      this.call,
      objectOf(slot),
      Buffer.concat([tlv(0x70, certificate), tlv(0x71, Buffer.of(0)), tlv(0xfe)]),
    );
  }

  /** Asks to delete the key of a slot that is known to be empty, to see whether the card has that command. */
  async canDelete(slot: number): Promise<boolean> {
    if (!(await this.hasMetadata()) || !(await this.isEmpty(slot))) return false;
    const { sw } = await this.card.sendOptional(this.call, [Ins.moveKey, 0xff, slot]);
    return sw === Sw.ok || sw === Sw.noReference;
  }

  /** Only recent YubiKeys can delete a key. Elsewhere it is overwritten by one that nothing uses. */
  async destroy(slot: number): Promise<void> {
    const { sw } = await this.card.sendOptional(this.call, [Ins.moveKey, 0xff, slot]);
    if (sw === Sw.ok || sw === Sw.noReference) await this.replaceOurObject(slot);
    else await this.generate(slot);
  }

  private async replaceOurObject(slot: number, value?: Buffer): Promise<void> {
    if (!isOursToReplace(await this.card.getData(this.call, objectOf(slot)))) return;
    success(await this.card.putData(this.call, objectOf(slot), value));
  }

  private async isStillClaimed(slot: number, point: Buffer): Promise<boolean> {
    return point.length === 0 ? this.looksLikeOurs(slot) : (await this.holds(slot, point)) || this.isEmpty(slot);
  }

  /** False if the metadata shows a key of a kind that PULSE does not make. */
  private async looksLikeOurs(slot: number): Promise<boolean> {
    const metadata = await this.card.metadata(this.call, slot);
    const [algorithm, policy] = [Metadata.algorithm, Metadata.policy].map((tag) => metadata?.get(tag)?.[0]);
    return (
      algorithm === undefined ||
      (algorithm === P256 && (policy === PinPolicy.always || policy === PinPolicy.matchAlways))
    );
  }

  private async holds(slot: number, point: Uint8Array): Promise<boolean> {
    await this.presentPin();
    return holdsKey(this.card, this.call, slot, point);
  }

  /** A key need not have a certificate, so a card without metadata is asked to use whatever key the slot may have. */
  private async isEmpty(slot: number): Promise<boolean> {
    const { card, call } = this;
    // PivApplet has metadata for an empty slot too, with no algorithm.
    const metadata = await card.metadata(call, slot);
    if (metadata) return !metadata.has(Metadata.algorithm);
    if (await this.hasMetadata()) return true;
    if ((await card.sendOptional(call, [Ins.attest, slot, 0])).sw === Sw.ok) return false;
    for (const use of usesOfEveryKey()) {
      await this.presentPin();
      const reply = await useKey(card, call, slot, use);
      if (!isAbsent(reply) && reply.sw !== Sw.conditionsNotMet && reply.sw !== Sw.wrongLength) return false;
    }
    return true;
  }

  private async hasMetadata(): Promise<boolean> {
    return (await this.card.metadata(this.call, PIN_REFERENCE)) !== undefined;
  }

  /** A card that lacks a slot lacks its certificate object too. */
  private async exists(slot: number): Promise<boolean> {
    const reply = await this.card.putData(this.call, objectOf(slot), claimFor());
    if (isAbsent(reply)) return false;
    success(reply);
    success(await this.card.putData(this.call, objectOf(slot)));
    return true;
  }
}
