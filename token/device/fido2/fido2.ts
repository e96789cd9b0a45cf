/** PULSE on a FIDO2 token: one discoverable credential, and its entry in the large-blob array. */
import { randomBytes } from 'node:crypto';
import { decodeFirst } from 'cborg';
import { touching, type Call } from '../deadline.js';
import { hasCode, malformed, TokenError } from '../errors.js';
import { matchFinger, sha256, type Face } from '../applet.js';
import type { KeyAttestation, KeyRequest, NewKey, TokenInfo, TokenSignature, Verification } from '../token.js';
import { enrolFinger } from './bio-enrollment.js';
import { ClientPin, Permission, pointOf, type Permit } from './client-pin.js';
import { asBytes, CBOR_OPTIONS, Command, Ctap, Fields } from './ctap.js';
import type { HidPort } from './ctaphid.js';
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

export async function openFido2(call: Call, port: HidPort, relyingParty: string): Promise<Face> {
  const ctap = new Ctap(port);
  try {
    if (!(await ctap.abilities(call)).storage) throw new TokenError('unsupported');
    return new Fido2(ctap, relyingParty);
  } catch (error) {
    await ctap.close();
    throw error;
  }
}

class Fido2 implements Face {
  private readonly clientPin: ClientPin;
  /** Null once the token is known to have none. */
  private credential?: Credential | null;
  /** An assertion spends every permission of a permit but the one to write. */
  private writePermit?: Permit;

  constructor(
    private readonly ctap: Ctap,
    private readonly relyingParty: string,
  ) {
    this.clientPin = new ClientPin(ctap);
  }

  async hasKey(call: Call): Promise<boolean> {
    return (await this.findCredential(call)) !== null;
  }

  async info(call: Call): Promise<TokenInfo> {
    const { pin, finger, enrolment, minPinLength, maxBlobArray } = await this.ctap.abilities(call);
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

  async read(call: Call): Promise<Uint8Array | undefined> {
    return (await this.hasKey(call)) ? contents(await this.array(call)) : undefined;
  }

  async checkRoom(call: Call, bytes: Uint8Array): Promise<void> {
    checkFits(bytes, capacity(await this.array(call), (await this.ctap.abilities(call)).maxBlobArray));
  }

  async write(call: Call, bytes: Uint8Array, how: Verification): Promise<void> {
    const entry = seal(bytes, (await this.requireCredential(call)).blobKey);
    if (this.writePermit) {
      try {
        return await this.replaceEntry(call, this.writePermit, [entry]);
      } catch (error) {
        // The permit has expired, or another program's has voided it.
        if (!hasCode(error, 'refused')) throw error;
      }
    }
    await this.replaceEntry(call, await this.verify(call, how, 0), [entry]);
  }

  async sign(call: Call, message: Uint8Array, how: Verification): Promise<TokenSignature> {
    const { descriptor } = await this.requireCredential(call);
    const permit = await this.verify(call, how, Permission.getAssertion);
    const hash = sha256(message);
    const request = {
      1: this.relyingParty,
      2: hash,
      3: [descriptor],
      6: permit.authenticate(hash),
      7: permit.protocol,
    };
    const assert = (): Promise<Fields> => this.ctap.sendAndWait(call, Command.getAssertion, request);
    // A matched finger also proves presence; a PIN does not.
    const reply = await (how.pin === undefined ? assert() : touching(call, assert));
    return { authData: reply.bytes(2), signature: reply.bytes(3) };
  }

  setPin(call: Call, pin: string, current?: string): Promise<void> {
    return this.clientPin.setPin(call, pin, current);
  }

  async enrolFinger(call: Call, pin: string): Promise<void> {
    if ((await this.ctap.abilities(call)).enrolment === undefined) throw new TokenError('no-sensor');
    const permit = await this.clientPin.permitByPin(call, pin, { permissions: Permission.bioEnrollment });
    await enrolFinger(this.ctap, call, permit);
  }

  async createKey(call: Call, request: KeyRequest): Promise<NewKey> {
    const challenge = randomBytes(32);
    const reply = await this.replaceCredential(call, request, challenge, { largeBlobKey: true });
    return { application: 'fido2', publicKey: attestedKey(reply.bytes(2)), attestation: evidence(reply, challenge) };
  }

  /** Not every token can delete a credential, but every one can replace it, and one without storage is no key. */
  async destroyKey(call: Call, request: KeyRequest): Promise<void> {
    await this.replaceCredential(call, request, randomBytes(32));
  }

  /** A correct PIN restores the sensor's tries, whatever it is presented for. */
  async unblock(call: Call, pin: string): Promise<void> {
    if ((await this.ctap.abilities(call)).finger === undefined) throw new TokenError('no-sensor');
    await this.clientPin.permitByPin(call, pin, { permissions: Permission.largeBlobWrite });
  }

  close(): Promise<void> {
    this.writePermit = undefined;
    return this.ctap.close();
  }

  private async verify(call: Call, { pin, attempts = 1 }: Verification, permissions: number): Promise<Permit> {
    this.writePermit = undefined;
    const scope = { permissions: permissions | Permission.largeBlobWrite, relyingParty: this.relyingParty };
    if (pin !== undefined) return (this.writePermit = await this.clientPin.permitByPin(call, pin, scope));
    const { finger } = await this.ctap.abilities(call);
    if (!finger) throw new TokenError(finger === undefined ? 'no-sensor' : 'no-finger');
    return (this.writePermit = await matchFinger(call, attempts, () => this.clientPin.permitByFinger(call, scope)));
  }

  private async replaceCredential(
    call: Call,
    { pin, label }: KeyRequest,
    challenge: Buffer,
    extensions?: object,
  ): Promise<Fields> {
    const permit = await this.verify(call, { pin }, Permission.makeCredential);
    // Once its key is gone, nobody could tell that the old entry was ours to remove.
    if (await this.hasKey(call)) await this.replaceEntry(call, permit, []);
    this.credential = undefined;
    return touching(call, () =>
      this.ctap.sendAndWait(call, Command.makeCredential, {
        1: challenge,
        2: { id: this.relyingParty, name: 'PULSE' },
        3: { id: USER_HANDLE, name: label.slice(0, 64) },
        4: [{ alg: ES256, type: 'public-key' }],
        6: extensions,
        7: { rk: true },
        8: permit.authenticate(challenge),
        9: permit.protocol,
      }),
    );
  }

  /** Reads the array afresh, because the holder's finger may have been a long time coming. */
  private async replaceEntry(call: Call, permit: Permit, ours: Uint8Array[]): Promise<void> {
    const { others } = await this.array(call);
    await writeArray(this.ctap, call, permit, [...others, ...ours]);
  }

  private async array(call: Call): Promise<BlobArray> {
    return readArray(this.ctap, call, (await this.findCredential(call))?.blobKey);
  }

  private async requireCredential(call: Call): Promise<Credential> {
    const credential = await this.findCredential(call);
    if (!credential) throw new TokenError('no-key');
    return credential;
  }

  /** An assertion without presence needs no finger, even under alwaysUv, and no verifier accepts it. */
  private async findCredential(call: Call): Promise<Credential | null> {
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

function attestedKey(authData: Buffer): Buffer {
  try {
    const keyOffset = CREDENTIAL_OFFSET + 2 + authData.readUInt16BE(CREDENTIAL_OFFSET);
    return pointOf(new Fields(decodeFirst(authData.subarray(keyOffset), CBOR_OPTIONS)[0]));
  } catch {
    throw malformed('the new credential holds no P-256 key');
  }
}

function evidence(reply: Fields, challenge: Buffer): KeyAttestation {
  if (reply.get(1) !== 'packed') return { format: 'none' };
  const statement = reply.fields(3);
  const certificates = statement.list('x5c').map((certificate) => asBytes(certificate));
  return { format: 'packed', authData: reply.bytes(2), challenge, signature: statement.bytes('sig'), certificates };
}
