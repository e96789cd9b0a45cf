// authenticatorClientPIN, and the pinUvAuthToken that it hands out (CTAP 2.1, 6.5).
import { randomBytes } from 'node:crypto';
import { bytes, sha256 } from '../bytes.js';
import { changeSecret, type Chip } from '../chip.js';
import { agree, ecKey, type Key } from '../keys.js';
import type { FidoState } from '../state.js';
import { isTooSimple } from '../traits.js';
import { coseKey, fail, reply, required, type CtapParams, type CtapReply } from './message.js';
import { pinProtocols, type PinProtocol } from './pin-protocol.js';

export const permission = { mc: 0x01, ga: 0x02, cm: 0x04, be: 0x08, lbw: 0x10, acfg: 0x20 };

const firstUseMs = 30_000;
const lifetimeMs = 600_000;

export interface AuthToken {
  value: Buffer;
  protocol: PinProtocol;
  permissions: number;
  rpId: string | undefined;
  method: 'finger' | 'pin';
  issued: number;
  used: boolean;
}

interface Channel {
  protocol: PinProtocol;
  secret: Buffer;
}

export class ClientPin {
  #agreementKey: Key | undefined;
  #token: AuthToken | undefined;
  #wrongSincePowerUp = 0;

  constructor(
    private readonly chip: Chip,
    private readonly fido: FidoState,
  ) {}

  /** Whether the token has any way to verify its user. */
  get isProtected(): boolean {
    return this.chip.state.pin.changed || this.chip.enrolled;
  }

  protocol(version: number | undefined): PinProtocol {
    const offered = this.fido.pinProtocols.includes(required(version));
    return (offered && pinProtocols[required(version)]) || fail('invalidParameter');
  }

  /** Checks a pinUvAuthParam over `message`, and that its token may do what is asked. */
  authorize(version: number | undefined, mac: Buffer, message: Buffer, needed: number, rpId?: string): AuthToken {
    const protocol = this.protocol(version);
    const token = this.#token;
    if (token?.protocol !== protocol) fail('pinAuthInvalid');
    if (performance.now() - token.issued > (token.used ? lifetimeMs : firstUseMs)) fail('pinAuthInvalid');
    if (!protocol.authenticate(token.value, message).equals(mac)) fail('pinAuthInvalid');
    if (!(token.permissions & needed)) fail('pinAuthInvalid');
    if (rpId !== undefined && (token.rpId ??= rpId) !== rpId) fail('pinAuthInvalid');
    token.used = true;
    return token;
  }

  /** An operation that tested for presence leaves the token good for writing large blobs only. */
  spendToken(): void {
    if (this.#token) this.#token.permissions &= permission.lbw;
  }

  async handle(params: CtapParams, signal: AbortSignal): Promise<CtapReply> {
    switch (required(params.unsigned(2))) {
      case 0x01:
        if (!this.chip.state.pin.changed) fail('pinNotSet');
        return reply({ 3: this.chip.state.pin.tries, 4: this.#wrongSincePowerUp >= 3 });
      case 0x02:
        this.protocol(params.unsigned(1));
        return reply({ 1: coseKey((this.#agreementKey ??= ecKey()), -25) });
      case 0x03:
        return this.#setPin(params);
      case 0x04:
        return this.#changePin(params);
      case 0x05:
        if (params.has(9) || params.has(10)) fail('invalidParameter');
        return this.#tokenByPin(params, permission.mc | permission.ga);
      case 0x06:
        return this.#tokenByFinger(params, signal);
      case 0x07:
        return this.chip.state.sensor ? reply({ 5: this.chip.fingerTries }) : fail('invalidSubcommand');
      case 0x09:
        return this.#tokenByPin(params, this.#permissions(params, this.chip.state.sensor ? permission.be : 0));
      default:
        return fail('invalidSubcommand');
    }
  }

  #channel(params: CtapParams): Channel {
    return this.channelTo(required(params.map(3)), params.unsigned(1));
  }

  channelTo(peer: CtapParams, version: number | undefined): Channel {
    const protocol = this.protocol(version);
    const point = bytes(0x04, required(peer.bytes(-2)), required(peer.bytes(-3)));
    const z = agree((this.#agreementKey ??= ecKey()), point) ?? fail('invalidParameter');
    return { protocol, secret: protocol.sharedSecret(z) };
  }

  #permissions(params: CtapParams, alsoOffered: number): number {
    const asked = required(params.unsigned(9));
    if (asked === 0) fail('invalidParameter');
    const offered = alsoOffered | (this.chip.traits.credentialManagement ? permission.cm : 0);
    if (asked & (permission.cm | permission.be | permission.acfg) & ~offered) fail('unauthorizedPermission');
    if (asked & (permission.mc | permission.ga)) required(params.text(10));
    return asked;
  }

  #issue({ protocol, secret }: Channel, method: AuthToken['method'], permissions: number, rpId?: string): CtapReply {
    const value = randomBytes(32);
    this.#token = { value, protocol, permissions, rpId, method, issued: performance.now(), used: false };
    return reply({ 2: protocol.encrypt(secret, value) });
  }

  #checkPin({ protocol, secret }: Channel, pinHashEnc: Buffer): void {
    const { pin } = this.chip.state;
    if (!pin.changed) fail('pinNotSet');
    if (pin.tries === 0) fail('pinBlocked');
    if (this.#wrongSincePowerUp >= 3) fail('pinAuthBlocked');
    const hash = protocol.decrypt(secret, pinHashEnc);
    if (this.chip.attempt(pin, (value) => sha256(value).subarray(0, 16).equals(hash))) {
      this.#wrongSincePowerUp = 0;
      return;
    }
    this.#agreementKey = undefined;
    if (pin.tries === 0) fail('pinBlocked');
    fail(++this.#wrongSincePowerUp >= 3 ? 'pinAuthBlocked' : 'pinInvalid');
  }

  #storePin({ protocol, secret }: Channel, newPinEnc: Buffer): undefined {
    const padded = protocol.decrypt(secret, newPinEnc);
    if (padded.length !== 64) fail('invalidParameter');
    const pin = padded.subarray(0, padded.findLastIndex((byte) => byte !== 0) + 1);
    const sharedWithPiv = this.chip.state.piv && !this.chip.state.piv.pin;
    if ([...pin.toString()].length < this.chip.traits.minPinLength || pin.length > (sharedWithPiv ? 8 : 63))
      fail('pinPolicyViolation');
    if (isTooSimple(this.chip.traits, pin)) fail('pinPolicyViolation');
    changeSecret(this.chip.state.pin, pin);
    delete this.fido.forcePinChange;
    this.#token = undefined;
  }

  #setPin(params: CtapParams): CtapReply {
    const [mac, newPinEnc] = [required(params.bytes(4)), required(params.bytes(5))];
    const channel = this.#channel(params);
    if (this.chip.state.pin.changed) fail('pinAuthInvalid');
    if (!channel.protocol.authenticate(channel.secret, newPinEnc).equals(mac)) fail('pinAuthInvalid');
    return this.#storePin(channel, newPinEnc);
  }

  #changePin(params: CtapParams): CtapReply {
    const [mac, newPinEnc] = [required(params.bytes(4)), required(params.bytes(5))];
    const pinHashEnc = required(params.bytes(6));
    const channel = this.#channel(params);
    if (!channel.protocol.authenticate(channel.secret, bytes(newPinEnc, pinHashEnc)).equals(mac)) {
      fail('pinAuthInvalid');
    }
    this.#checkPin(channel, pinHashEnc);
    return this.#storePin(channel, newPinEnc);
  }

  #tokenByPin(params: CtapParams, permissions: number): CtapReply {
    const pinHashEnc = required(params.bytes(6));
    const channel = this.#channel(params);
    this.#checkPin(channel, pinHashEnc);
    if (this.fido.forcePinChange) fail('pinPolicyViolation');
    return this.#issue(channel, 'pin', permissions, params.text(10));
  }

  async #tokenByFinger(params: CtapParams, signal: AbortSignal): Promise<CtapReply> {
    if (!this.chip.state.sensor) fail('invalidSubcommand');
    const channel = this.#channel(params);
    const permissions = this.#permissions(params, 0);
    if (!this.chip.enrolled) fail('notAllowed');
    const outcome = await this.chip.match(signal);
    if (outcome === 'timeout') fail('userActionTimeout');
    if (outcome !== 'match') fail(this.chip.fingerTries === 0 ? 'uvBlocked' : 'uvInvalid');
    return this.#issue(channel, 'finger', permissions, params.text(10));
  }
}
