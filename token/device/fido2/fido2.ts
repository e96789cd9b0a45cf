/** PULSE on a FIDO2 token: one discoverable credential, and its entry in the large-blob array. */
import { randomBytes } from 'node:crypto';
import { decodeFirst } from 'cborg';
import { withTouchPrompt, type TokenCall } from '../deadline.js';
import { hasCode, malformed, TokenError } from '../errors.js';
import { matchFinger, type Applet } from '../applet.js';
import { sha256 } from '../sha256.js';
import type { KeyAttestation, KeyRequest, NewKey, TokenInfo, TokenSignature, Verification } from '../token.js';
import { enrolFinger } from './bio-enrollment.js';
import { ClientPin, Permission, pointOf, type PinUvAuthToken } from './client-pin.js';
import { asBytes, CBOR_OPTIONS, CborMap, Command, Ctap } from './ctap.js';
import type { HidPort } from './ctaphid.js';
import { hmacSecretInput, hmacSecretOutput } from './hmac-secret.js';
import { capacity, checkFits, contents, readArray, seal, writeArray, type BlobArray } from './large-blobs.js';

/** The same on every token, so that a new credential replaces the old. */
const USER_HANDLE = Buffer.from('holder');
const ES256 = -7;
/** In authData, after the relying party's hash, the flags, the counter and the AAGUID. */
const CREDENTIAL_OFFSET = 32 + 1 + 4 + 16;

interface Credential {
  descriptor: { id: Buffer; type: 'public-key' };
  blobKey: Buffer;
}

export async function openFido2(call: TokenCall, port: HidPort, relyingParty: string): Promise<Applet> {
  const ctap = new Ctap(port);
  try {
    if (!(await ctap.getInfo(call)).storage) throw new TokenError('unsupported');
    return new Fido2(ctap, relyingParty);
  } catch (error) {
    await ctap.close();
    throw error;
  }
}

class Fido2 implements Applet {
  private readonly clientPin: ClientPin;
  /** Null once the token is known to have none. */
  private credential?: Credential | null;
  /** Kept after `sign`, because an assertion clears every permission of a pinUvAuthToken except largeBlobWrite. */
  private writeAuthToken?: PinUvAuthToken;

  constructor(
    private readonly ctap: Ctap,
    private readonly relyingParty: string,
  ) {
    this.clientPin = new ClientPin(ctap);
  }

  async hasKey(call: TokenCall): Promise<boolean> {
    return (await this.findCredential(call)) !== null;
  }

  async info(call: TokenCall): Promise<TokenInfo> {
    const { pin, finger, enrolment, minPinLength, maxBlobArray } = await this.ctap.getInfo(call);
    const array = await this.array(call);
    const info: TokenInfo = {
      application: 'fido2',
      transport: 'hid',
      hasKey: await this.hasKey(call),
      pin: { set: pin === true, minLength: minPinLength },
      room: { capacity: capacity(array, maxBlobArray), used: array.ours?.packed.length ?? 0 },
    };
    if (pin) info.pin.triesLeft = await this.clientPin.pinTries(call);
    if (finger !== undefined) info.sensor = { enrolled: finger, canEnrol: enrolment !== undefined };
    if (info.sensor?.enrolled) info.sensor.triesLeft = await this.clientPin.fingerTries(call);
    return info;
  }

  async read(call: TokenCall): Promise<Uint8Array | undefined> {
    return (await this.hasKey(call)) ? contents(await this.array(call)) : undefined;
  }

  async checkRoom(call: TokenCall, bytes: Uint8Array): Promise<void> {
    checkFits(bytes, capacity(await this.array(call), (await this.ctap.getInfo(call)).maxBlobArray));
  }

  async write(call: TokenCall, bytes: Uint8Array, how: Verification): Promise<void> {
    const entry = seal(bytes, (await this.requireCredential(call)).blobKey);
    if (this.writeAuthToken) {
      try {
        return await this.replaceEntry(call, this.writeAuthToken, [entry]);
      } catch (error) {
        // The pinUvAuthToken has expired, or was invalidated when another program got one.
        if (!hasCode(error, 'refused')) throw error;
      }
    }
    await this.replaceEntry(call, await this.verify(call, how, 0), [entry]);
  }

  async sign(call: TokenCall, message: Uint8Array, how: Verification): Promise<TokenSignature> {
    const { descriptor } = await this.requireCredential(call);
    const authToken = await this.verify(call, how, Permission.getAssertion);
    const hash = sha256(message);
    const request = {
      1: this.relyingParty,
      2: hash,
      3: [descriptor],
      6: authToken.authenticate(hash),
      7: authToken.protocol,
    };
    const assert = (extensions?: object): Promise<CborMap> =>
      this.ctap.sendAndWait(call, Command.getAssertion, { ...request, 4: extensions });
    const assertWithSecret = async (): Promise<TokenSignature> => {
      if (!how.secretSalt || !(await this.ctap.getInfo(call)).hmacSecret) return signatureOf(await assert());
      const shared = await this.clientPin.agree(call);
      const reply = await assert(hmacSecretInput(shared, how.secretSalt)).catch((error: unknown) =>
        hasCode(error, 'refused') ? assert() : Promise.reject(error),
      );
      const secret = hmacSecretOutput(shared, reply.bytes(2));
      return { ...signatureOf(reply), ...(secret && { secret }) };
    };
    // A matched finger also proves presence; a PIN does not.
    return how.pin === undefined ? assertWithSecret() : withTouchPrompt(call, assertWithSecret);
  }

  setPin(call: TokenCall, pin: string, current?: string): Promise<void> {
    return this.clientPin.setPin(call, pin, current);
  }

  async enrolFinger(call: TokenCall, pin: string): Promise<void> {
    if ((await this.ctap.getInfo(call)).enrolment === undefined) throw new TokenError('no-sensor');
    const authToken = await this.clientPin.authTokenByPin(call, pin, { permissions: Permission.bioEnrollment });
    await enrolFinger(this.ctap, call, authToken);
  }

  async createKey(call: TokenCall, request: KeyRequest): Promise<NewKey> {
    const challenge = randomBytes(32);
    const extensions = {
      largeBlobKey: true,
      ...((await this.ctap.getInfo(call)).hmacSecret && { 'hmac-secret': true }),
    };
    const reply = await this.replaceCredential(call, request, challenge, extensions);
    return {
      application: 'fido2',
      publicKey: attestedKey(reply.bytes(2)),
      attestation: attestationOf(reply, challenge),
    };
  }

  /** Not every token can delete a credential, so this replaces it by one that `hasKey` ignores: it has no blob key. */
  async destroyKey(call: TokenCall, request: KeyRequest): Promise<void> {
    await this.replaceCredential(call, request, randomBytes(32));
  }

  /** A correct PIN restores the sensor's tries, whatever it is presented for. */
  async unblock(call: TokenCall, pin: string): Promise<void> {
    if ((await this.ctap.getInfo(call)).finger === undefined) throw new TokenError('no-sensor');
    await this.clientPin.authTokenByPin(call, pin, { permissions: Permission.largeBlobWrite });
  }

  close(): Promise<void> {
    this.writeAuthToken = undefined;
    return this.ctap.close();
  }

  private async verify(
    call: TokenCall,
    { pin, attempts = 1 }: Verification,
    permissions: number,
  ): Promise<PinUvAuthToken> {
    this.writeAuthToken = undefined;
    const scope = { permissions: permissions | Permission.largeBlobWrite, relyingParty: this.relyingParty };
    if (pin !== undefined) return (this.writeAuthToken = await this.clientPin.authTokenByPin(call, pin, scope));
    const { finger } = await this.ctap.getInfo(call);
    if (!finger) throw new TokenError(finger === undefined ? 'no-sensor' : 'no-finger');
    return (this.writeAuthToken = await matchFinger(call, attempts, () =>
      this.clientPin.authTokenByFinger(call, scope),
    ));
  }

  private async replaceCredential(
    call: TokenCall,
    { pin, label }: KeyRequest,
    challenge: Buffer,
    extensions?: object,
  ): Promise<CborMap> {
    const authToken = await this.verify(call, { pin }, Permission.makeCredential);
    // The old entry is removed first, since it cannot be identified once its key is gone.
    if (await this.hasKey(call)) await this.replaceEntry(call, authToken, []);
    this.credential = undefined;
    return withTouchPrompt(call, () =>
      this.ctap.sendAndWait(call, Command.makeCredential, {
        1: challenge,
        2: { id: this.relyingParty, name: 'PULSE' },
        3: { id: USER_HANDLE, name: label.slice(0, 64) },
        4: [{ alg: ES256, type: 'public-key' }],
        6: extensions,
        7: { rk: true },
        8: authToken.authenticate(challenge),
        9: authToken.protocol,
      }),
    );
  }

  /** Reads the array again, because another program may have changed it during the wait for a finger. */
  private async replaceEntry(call: TokenCall, authToken: PinUvAuthToken, ours: Uint8Array[]): Promise<void> {
    const { others } = await this.array(call);
    await writeArray(this.ctap, call, authToken, [...others, ...ours]);
  }

  private async array(call: TokenCall): Promise<BlobArray> {
    return readArray(this.ctap, call, (await this.findCredential(call))?.blobKey);
  }

  private async requireCredential(call: TokenCall): Promise<Credential> {
    const credential = await this.findCredential(call);
    if (!credential) throw new TokenError('no-key');
    return credential;
  }

  /**
   * Finds the credential by an assertion with `up: false`. That needs no finger, even under alwaysUv, and no verifier
   * accepts its signature.
   */
  private async findCredential(call: TokenCall): Promise<Credential | null> {
    if (this.credential !== undefined) return this.credential;
    const request = { 1: this.relyingParty, 2: Buffer.alloc(32), 4: { largeBlobKey: true }, 5: { up: false } };
    try {
      const reply = await this.ctap.send(call, Command.getAssertion, request);
      if (!reply.has(7)) return (this.credential = null);
      const id = reply.fields(1).bytes('id');
      if (id.length > 1023) throw malformed('the credential ID is too long');
      return (this.credential = { descriptor: { id, type: 'public-key' }, blobKey: reply.bytes(7, 32) });
    } catch (error) {
      if (!hasCode(error, 'no-key', 'no-pin')) throw error;
      return (this.credential = null);
    }
  }
}

function signatureOf(reply: CborMap): TokenSignature {
  return { authData: reply.bytes(2), signature: reply.bytes(3) };
}

function attestedKey(authData: Buffer): Buffer {
  try {
    const keyOffset = CREDENTIAL_OFFSET + 2 + authData.readUInt16BE(CREDENTIAL_OFFSET);
    return pointOf(new CborMap(decodeFirst(authData.subarray(keyOffset), CBOR_OPTIONS)[0]));
  } catch {
    throw malformed('the new credential holds no P-256 key');
  }
}

function attestationOf(reply: CborMap, challenge: Buffer): KeyAttestation {
  if (reply.get(1) !== 'packed') return { format: 'none' };
  const statement = reply.fields(3);
  const certificates = statement.list('x5c').map((certificate) => asBytes(certificate));
  return { format: 'packed', authData: reply.bytes(2), challenge, signature: statement.bytes('sig'), certificates };
}
