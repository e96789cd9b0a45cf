// Cardholder verification: by PIN and PUK (SP 800-73), and by the on-card sensor (Yubico's VERIFY with reference 0x96).
import { randomBytes } from 'node:crypto';
import { bytes, empty, hex } from '../bytes.js';
import { changeSecret, type Chip } from '../chip.js';
import type { PivState, Secret } from '../state.js';
import { tlv } from '../tlv.js';
import { isTooSimple } from '../traits.js';
import { CardError, refuse, sw, type Apdu } from './apdu.js';

export const reference = { pin: 0x80, puk: 0x81, finger: 0x96 };
export const pinPolicy = { never: 1, once: 2, always: 3, matchOnce: 4, matchAlways: 5 };

type VerificationMethod = 'pin' | 'finger';

function unpad(field: Buffer): Buffer {
  return field.subarray(0, field.findLastIndex((byte) => byte !== 0xff) + 1);
}

export class CardholderVerifier {
  readonly #verified = new Set<VerificationMethod>();
  /** The latest verification, until a key with an "always" policy consumes it. */
  #fresh: VerificationMethod | undefined;
  #temporaryPin: Buffer | undefined;
  /** Whether the latest verification was by the temporary PIN, which a key with an "always" policy uses up. */
  #byTemporaryPin = false;

  constructor(
    private readonly chip: Chip,
    private readonly piv: PivState,
  ) {}

  get opensObjects(): boolean {
    return this.#verified.has('pin') || (this.#verified.has('finger') && this.chip.traits.fingerOpensObjects);
  }

  /** A YubiKey Bio has no PUK, yet describes one. */
  get #hasEmptyPuk(): boolean {
    return !this.piv.puk && (this.chip.traits.emptyPuk || this.chip.state.fido !== undefined);
  }

  secret(ref: number): Secret {
    if (ref === reference.pin) return this.piv.pin ?? this.chip.state.pin;
    return (ref === reference.puk && this.piv.puk) || refuse(sw.noSuchReference);
  }

  /** The PIN satisfies every policy; a finger only the two match policies. */
  authorize(policy: number): void {
    if (policy === pinPolicy.never) return;
    const eachTime = policy === pinPolicy.always || policy === pinPolicy.matchAlways;
    const methods = eachTime ? [this.#fresh] : [...this.#verified];
    if (eachTime && this.#byTemporaryPin) this.#temporaryPin = undefined;
    this.#fresh = undefined;
    const suffices = (method?: VerificationMethod): boolean =>
      method === 'pin' || (method === 'finger' && policy >= pinPolicy.matchOnce);
    if (!methods.some(suffices)) refuse(sw.notAuthenticated);
  }

  async verify({ p1, p2, data }: Apdu, signal: AbortSignal): Promise<Buffer> {
    const method = p2 === reference.pin ? 'pin' : 'finger';
    if (method === 'finger' && (p2 !== reference.finger || !this.chip.state.sensor)) refuse(sw.noSuchReference);
    if (p1 !== 0x00 && (p1 !== 0xff || data.length > 0)) refuse(sw.badParameters);
    if (p1 === 0x00 && data.length === 0) return this.#query(method);
    this.#verified.delete(method);
    this.#fresh = undefined;
    this.#byTemporaryPin = false;
    if (p1 === 0xff) {
      this.#temporaryPin = undefined;
      return empty;
    }
    const answer = method === 'pin' ? this.#check(p2, data) : await this.#match(data, signal);
    this.#verified.add(method);
    if (answer.length === 0 || this.chip.traits.matchOpensKey) this.#fresh = method;
    return answer;
  }

  change({ p1, p2, data }: Apdu): Buffer {
    if (p1 !== 0x00) refuse(sw.badParameters);
    return this.#replace(p2, p2, data);
  }

  unblock({ p1, p2, data }: Apdu): Buffer {
    if (p1 !== 0x00 || p2 !== reference.pin) refuse(sw.badParameters);
    return this.#replace(reference.puk, reference.pin, data);
  }

  metadata(ref: number): Buffer {
    if (ref === reference.puk && this.#hasEmptyPuk) return bytes(tlv(0x01, 0xff), tlv(0x05, 1), tlv(0x06, 0, 0));
    if (ref !== reference.finger) {
      const { changed, maxTries, tries } = this.secret(ref);
      return bytes(
        tlv(0x01, 0xff),
        tlv(0x05, Number(!changed || this.chip.traits.staleFactoryFlag)),
        tlv(0x06, maxTries, tries),
      );
    }
    if (!this.chip.state.sensor) refuse(sw.noSuchReference);
    const { enrolled, fingerTries } = this.chip;
    return bytes(tlv(0x07, Number(enrolled)), tlv(0x06, fingerTries), tlv(0x08, Number(!!this.#temporaryPin)));
  }

  #query(method: VerificationMethod): Buffer {
    if (this.#verified.has(method)) return empty;
    const tries = method === 'pin' ? this.secret(reference.pin).tries : this.chip.enrolled ? this.chip.fingerTries : 0;
    return refuse(tries > 0 ? sw.triesLeft | tries : sw.blocked);
  }

  #check(ref: number, field: Buffer): Buffer {
    const secret = this.secret(ref);
    if (field.length !== 8) refuse(sw.badData);
    if (secret.tries === 0) refuse(sw.blocked);
    return this.chip.attempt(secret, (value) => value.equals(unpad(field)))
      ? empty
      : refuse(sw.triesLeft | secret.tries);
  }

  #replace(authorizing: number, target: number, data: Buffer): Buffer {
    const value = unpad(data.subarray(8));
    if (authorizing === reference.puk && this.#hasEmptyPuk) refuse(sw.unknownInstruction);
    if (data.length !== 16) refuse(sw.badData);
    // The old value is checked first. ykman relies on that to block the PUK before a reset.
    try {
      this.#check(authorizing, data.subarray(0, 8));
    } catch (error) {
      throw this.chip.traits.nitrokeyStatuses ? new CardError(sw.verificationFailed) : error;
    }
    if (value.length < 6) refuse(sw.badData);
    if (isTooSimple(this.chip.traits, value)) refuse(sw.conditionsNotMet);
    changeSecret(this.secret(target), value);
    return empty;
  }

  async #match(request: Buffer, signal: AbortSignal): Promise<Buffer> {
    if (request.length === 18 && request.readUInt16BE(0) === 0x0110) {
      this.#byTemporaryPin = this.#temporaryPin?.equals(request.subarray(2)) ?? false;
      if (this.#byTemporaryPin) return empty;
      this.#temporaryPin = undefined;
      refuse(sw.triesLeft);
    }
    const wantsTemporaryPin = request.equals(hex('02 00'));
    if (!wantsTemporaryPin && !request.equals(hex('03 00'))) refuse(sw.badData);
    if (!this.chip.enrolled) refuse(sw.conditionsNotMet);
    const outcome = await this.chip.match(signal);
    if (outcome === 'timeout') refuse(sw.notAuthenticated);
    if (outcome === 'blocked') refuse(sw.blocked);
    if (outcome === 'mismatch') refuse(sw.triesLeft | this.chip.fingerTries);
    return wantsTemporaryPin ? (this.#temporaryPin = randomBytes(16)) : empty;
  }
}
