/** PULSE on a FIDO2 token: one discoverable credential, and its entry in the large-blob array. */
import { withTouchPrompt, type TokenCall } from '../deadline.js';
import { hasCode, TokenError } from '../errors.js';
import { matchFinger, type Applet } from '../applet.js';
import { sha256 } from '../sha256.js';
import type { TokenInfo, TokenSignature, Verification } from '../token.js';
import { enrolFinger, listFingers, removeFinger } from './bio-enrollment.js';
import { ClientPin, Permission, type PinUvAuthToken } from './client-pin.js';
import { Credentials, descriptorOf, type Credential } from './credentials.js';
import { Command, Ctap, type CborMap } from './ctap.js';
import type { HidPort } from './ctaphid.js';
import { Fido2Enrolment } from './enrolment.js';
import { hmacSecretInput, hmacSecretOutput } from './hmac-secret.js';
import { checkFits, contents } from './large-blobs.js';
import { BlobStore } from './store.js';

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
  readonly enrolment: Fido2Enrolment;
  readonly fingers: Applet['fingers'] = {
    enrol: async (call, pin) => enrolFinger(this.ctap, call, await this.authoriseFingers(call, pin)),
    list: async (call, pin) => listFingers(this.ctap, call, await this.authoriseFingers(call, pin)),
    remove: async (call, pin, id) => removeFinger(this.ctap, call, await this.authoriseFingers(call, pin), id),
  };
  private readonly clientPin: ClientPin;
  private readonly store: BlobStore;
  /** Kept after `sign`, because an assertion clears every permission of a pinUvAuthToken except largeBlobWrite. */
  private writeAuthToken?: PinUvAuthToken;

  constructor(
    private readonly ctap: Ctap,
    private readonly relyingParty: string,
  ) {
    const credentials = new Credentials(ctap, relyingParty);
    this.clientPin = new ClientPin(ctap);
    this.store = new BlobStore(ctap, credentials);
    this.enrolment = new Fido2Enrolment(
      ctap,
      (call, pin, permissions = 0) => this.verify(call, { pin }, permissions),
      credentials,
      this.store,
    );
  }

  async hasKey(call: TokenCall): Promise<boolean> {
    return (await this.store.credential(call)) !== undefined;
  }

  async info(call: TokenCall): Promise<TokenInfo> {
    const { pin, finger, enrolment, minPinLength } = await this.ctap.getInfo(call);
    const array = await this.store.read(call);
    const capacity = await this.store.capacity(call, array, await this.credential(call));
    const info: TokenInfo = {
      application: 'fido2',
      transport: 'hid',
      hasKey: await this.hasKey(call),
      pin: { set: pin === true, minLength: minPinLength },
      room: { capacity, used: array.ours?.packed.length ?? 0 },
    };
    if (pin) info.pin.triesLeft = await this.clientPin.pinTries(call);
    if (finger !== undefined) info.sensor = { enrolled: finger, canEnrol: enrolment !== undefined };
    if (info.sensor?.enrolled) info.sensor.triesLeft = await this.clientPin.fingerTries(call);
    return info;
  }

  async read(call: TokenCall): Promise<Uint8Array | undefined> {
    const array = await this.store.readOurs(call);
    return array && contents(array);
  }

  async checkRoom(call: TokenCall, bytes: Uint8Array): Promise<void> {
    checkFits(bytes, await this.store.capacity(call, await this.store.read(call), await this.credential(call)));
  }

  async write(call: TokenCall, bytes: Uint8Array, how: Verification): Promise<void> {
    const entry = { credential: required(await this.credential(call)), bytes };
    if (this.enrolment.provisional && (await this.read(call))) {
      throw new TokenError('refused', { detail: 'a key that is on trial cannot replace what is stored' });
    }
    if (this.writeAuthToken) {
      try {
        return await this.store.replace(call, this.writeAuthToken, entry);
      } catch (error) {
        // The pinUvAuthToken has expired, or was invalidated when another program got one.
        if (!hasCode(error, 'refused')) throw error;
      }
    }
    await this.store.replace(call, await this.verify(call, how, 0), entry);
  }

  async sign(call: TokenCall, message: Uint8Array, how: Verification): Promise<TokenSignature> {
    const descriptor = descriptorOf(required(await this.credential(call)));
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

  private async authoriseFingers(call: TokenCall, pin: string): Promise<PinUvAuthToken> {
    if ((await this.ctap.getInfo(call)).enrolment === undefined) throw new TokenError('no-sensor');
    return this.clientPin.authTokenByPin(call, pin, { permissions: Permission.bioEnrollment });
  }

  /** The provisional credential while there is one, and otherwise the one in force. */
  private async credential(call: TokenCall): Promise<Credential | undefined> {
    return this.enrolment.provisional ?? this.store.credential(call);
  }
}

function required(credential: Credential | undefined): Credential {
  if (!credential) throw new TokenError('no-key');
  return credential;
}

function signatureOf(reply: CborMap): TokenSignature {
  return { authData: reply.bytes(2), signature: reply.bytes(3) };
}
