/** The clientPIN command: exchanges a finger or a PIN for a pinUvAuthToken, which authorises later commands. */
import { createCipheriv, createDecipheriv, createECDH, createHmac, hkdfSync, randomBytes } from 'node:crypto';
import type { TokenCall } from '../deadline.js';
import { hasCode, malformed, TokenError } from '../errors.js';
import { sha256 } from '../sha256.js';
import { Command, numbered, type CborMap, type Ctap } from './ctap.js';

export const Permission = {
  makeCredential: 0x01,
  getAssertion: 0x02,
  credentialManagement: 0x04,
  bioEnrollment: 0x08,
  largeBlobWrite: 0x10,
} as const;

const Sub = { pinTries: 1, agree: 2, setPin: 3, changePin: 4, byFinger: 6, fingerTries: 7, byPin: 9 } as const;
const BLOCK = 16;
const PADDED_PIN = 64;

export interface AuthScope {
  permissions: number;
  relyingParty?: string;
}

/** A short-lived key from the token. A request that carries a MAC under it counts as made by the verified holder. */
export interface PinUvAuthToken {
  protocol: number;
  authenticate(message: Uint8Array): Buffer;
}

/** The secret shared with the token for one request, under PIN protocol 1 or 2. */
export class SharedSecret {
  readonly hostKey: Map<number, unknown>;
  private readonly macKey: Buffer;
  private readonly aesKey: Buffer;

  constructor(
    readonly protocol: number,
    tokenKey: CborMap,
  ) {
    const ecdh = createECDH('prime256v1');
    const point = ecdh.generateKeys();
    this.hostKey = numbered({ 1: 2, 3: -25, [-1]: 1, [-2]: point.subarray(1, 33), [-3]: point.subarray(33) });
    let z: Buffer;
    try {
      z = ecdh.computeSecret(pointOf(tokenKey));
    } catch {
      throw malformed('the agreement key is not on P-256');
    }
    const derive = (info: string): Buffer =>
      protocol === 1 ? sha256(z) : Buffer.from(hkdfSync('sha256', z, Buffer.alloc(32), info, 32));
    this.macKey = derive('CTAP2 HMAC key');
    this.aesKey = derive('CTAP2 AES key');
  }

  encrypt(plain: Uint8Array): Buffer {
    const iv = this.protocol === 1 ? Buffer.alloc(BLOCK) : randomBytes(BLOCK);
    const sealed = createCipheriv('aes-256-cbc', this.aesKey, iv).setAutoPadding(false).update(plain);
    return this.protocol === 1 ? sealed : Buffer.concat([iv, sealed]);
  }

  authenticate(message: Uint8Array, key = this.macKey): Buffer {
    const mac = createHmac('sha256', key).update(message).digest();
    return this.protocol === 1 ? mac.subarray(0, 16) : mac;
  }

  /** Undefined unless the plain text has one of the `lengths`. */
  decrypt(sealed: Uint8Array, ...lengths: number[]): Buffer | undefined {
    const withIv = Buffer.concat([Buffer.alloc(this.protocol === 1 ? BLOCK : 0), sealed]);
    if (!lengths.includes(withIv.length - BLOCK)) return undefined;
    const decipher = createDecipheriv('aes-256-cbc', this.aesKey, withIv.subarray(0, BLOCK)).setAutoPadding(false);
    return decipher.update(withIv.subarray(BLOCK));
  }

  decryptAuthToken(reply: CborMap): PinUvAuthToken {
    const key = this.decrypt(reply.bytes(2), BLOCK, 2 * BLOCK);
    if (!key) throw malformed('the pinUvAuthToken has the wrong length');
    return { protocol: this.protocol, authenticate: (message) => this.authenticate(message, key) };
  }

  sealPinHash(pin: string): Buffer {
    return this.encrypt(sha256(pinBytes(pin, 4)).subarray(0, 16));
  }
}

export class ClientPin {
  constructor(private readonly ctap: Ctap) {}

  async pinTries(call: TokenCall): Promise<number> {
    return (await this.ask(call, Sub.pinTries)).count(3);
  }

  async fingerTries(call: TokenCall): Promise<number> {
    return (await this.ask(call, Sub.fingerTries)).count(5);
  }

  /** One attempt. Unlike getAssertion's `uv` option, this lets the host say how many tries are left. */
  async authTokenByFinger(call: TokenCall, { permissions, relyingParty }: AuthScope): Promise<PinUvAuthToken> {
    const secret = await this.agree(call);
    const request = { 1: secret.protocol, 2: Sub.byFinger, 3: secret.hostKey, 9: permissions, 10: relyingParty };
    try {
      return secret.decryptAuthToken(await this.ctap.sendAndWait(call, Command.clientPin, request));
    } catch (error) {
      if (!hasCode(error, 'no-match')) throw error;
      const triesLeft = await this.fingerTries(call);
      throw triesLeft > 0 ? new TokenError('no-match', { triesLeft }) : new TokenError('sensor-blocked');
    }
  }

  async authTokenByPin(
    call: TokenCall,
    pin: string,
    { permissions, relyingParty }: AuthScope,
  ): Promise<PinUvAuthToken> {
    const info = await this.ctap.getInfo(call);
    if (!info.pin) throw new TokenError('no-pin');
    if (info.mustChangePin) throw new TokenError('pin-expired');
    const secret = await this.agree(call);
    const request = { 3: secret.hostKey, 6: secret.sealPinHash(pin), 9: permissions, 10: relyingParty };
    return secret.decryptAuthToken(await this.ask(call, Sub.byPin, request));
  }

  async setPin(call: TokenCall, pin: string, current?: string): Promise<void> {
    const info = await this.ctap.getInfo(call);
    if (info.pin && current === undefined) throw new TokenError('pin-already-set');
    const padded = Buffer.alloc(PADDED_PIN);
    pinBytes(pin, info.minPinLength).copy(padded);
    const secret = await this.agree(call);
    const sealedPin = secret.encrypt(padded);
    const currentHash = info.pin && current !== undefined ? secret.sealPinHash(current) : undefined;
    const mac = secret.authenticate(currentHash ? Buffer.concat([sealedPin, currentHash]) : sealedPin);
    await this.ask(call, currentHash ? Sub.changePin : Sub.setPin, {
      3: secret.hostKey,
      4: mac,
      5: sealedPin,
      6: currentHash,
    }).catch((error: unknown) => {
      const detail = 'it is too long or too easy to guess, or was used before';
      throw hasCode(error, 'bad-pin') ? new TokenError('bad-pin', { detail }) : error;
    });
    this.ctap.forgetInfo();
  }

  async agree(call: TokenCall): Promise<SharedSecret> {
    return new SharedSecret(await this.protocol(call), (await this.ask(call, Sub.agree)).fields(1));
  }

  private async ask(call: TokenCall, subCommand: number, parameters = {}): Promise<CborMap> {
    try {
      return await this.ctap.send(call, Command.clientPin, {
        1: await this.protocol(call),
        2: subCommand,
        ...parameters,
      });
    } catch (error) {
      if (!hasCode(error, 'wrong-pin') || subCommand === Sub.pinTries) throw error;
      throw new TokenError('wrong-pin', { triesLeft: await this.pinTries(call) });
    }
  }

  private async protocol(call: TokenCall): Promise<number> {
    const { protocols } = await this.ctap.getInfo(call);
    const protocol = [2, 1].find((known) => protocols.includes(known));
    if (!protocol) throw new TokenError('unsupported', { detail: 'it offers neither PIN protocol' });
    return protocol;
  }
}

/** A COSE P-256 key as an uncompressed point. */
export function pointOf(key: CborMap): Buffer {
  return Buffer.concat([Buffer.of(4), key.bytes(-2, 32), key.bytes(-3, 32)]);
}

/** A PIN that cannot be right is refused here, where it costs no try. */
function pinBytes(pin: string, minLength: number): Buffer {
  const normal = pin.normalize('NFC');
  const bytes = Buffer.from(normal);
  if (Array.from(normal).length >= minLength && bytes.length < PADDED_PIN && !bytes.includes(0)) return bytes;
  throw new TokenError('bad-pin', { detail: `it takes ${minLength} to ${PADDED_PIN - 1} characters` });
}
