/**
 * Replacing the key of a FIDO2 token. The new credential stands beside the old, under a second user handle, and one
 * write of the large-blob array puts it in force.
 */
import { randomBytes } from 'node:crypto';
import { decodeFirst } from 'cborg';
import type { AppletEnrolment } from '../applet.js';
import type { TokenCall } from '../deadline.js';
import { hasCode, malformed, TokenError } from '../errors.js';
import type { Commitment, EnrolmentCheck, EnrolmentRequest, KeyAttestation, KeyRequest, NewKey } from '../token.js';
import { Permission, pointOf, type PinUvAuthToken } from './client-pin.js';
import type { Credential, Credentials } from './credentials.js';
import { asBytes, CBOR_OPTIONS, CborMap, type Ctap } from './ctap.js';
import type { BlobStore } from './store.js';

const USER_HANDLES = [Buffer.from('holder'), Buffer.from('holder 2')] as const;
/** In authData, after the relying party's hash, the flags, the counter and the AAGUID. */
const CREDENTIAL_OFFSET = 32 + 1 + 4 + 16;
/** What DEFLATE adds to data that does not compress. */
const DEFLATE_OVERHEAD = 5;

/** Verifies the PIN. The permissions always include writing the array. */
type Authorise = (call: TokenCall, pin: string, permissions?: number) => Promise<PinUvAuthToken>;

export class Fido2Enrolment implements AppletEnrolment {
  /** The credential that was made and is not yet in force. */
  provisional?: Credential;

  constructor(
    private readonly ctap: Ctap,
    private readonly authorise: Authorise,
    private readonly credentials: Credentials,
    private readonly store: BlobStore,
  ) {}

  async check(call: TokenCall, { pin, size = 0, wantsCertificates }: EnrolmentRequest): Promise<EnrolmentCheck> {
    const { keepsOldKey } = await this.choosePlace(call);
    const [needed, capacity] = [size + DEFLATE_OVERHEAD, await this.store.capacity(call, await this.store.read(call))];
    if (needed > capacity) throw new TokenError('too-large', { needed, capacity });
    const authToken = pin === undefined ? undefined : await this.authorise(call, pin, Permission.makeCredential);
    const certificates = wantsCertificates ? await this.trialCertificates(call, authToken) : undefined;
    return { certificates, keepsOldKey, canDelete: (await this.ctap.getInfo(call)).canDelete };
  }

  async create(call: TokenCall, { pin, label }: KeyRequest): Promise<NewKey> {
    const { userHandle, keepsOldKey } = await this.choosePlace(call);
    const authToken = await this.authorise(call, pin, Permission.makeCredential);
    if (!keepsOldKey) {
      // The old entry is removed first, since it cannot be identified once its key is gone.
      await this.store.replace(call, authToken);
    }
    const challenge = randomBytes(32);
    const extensions = {
      largeBlobKey: true,
      ...((await this.ctap.getInfo(call)).hmacSecret && { 'hmac-secret': true }),
    };
    const reply = await this.credentials.make(call, authToken, {
      challenge,
      userHandle,
      label,
      discoverable: true,
      extensions,
    });
    const { id, publicKey } = attestedCredential(reply.bytes(2));
    const credential: Credential = (this.provisional = { id, userHandle, blobKey: reply.bytes(5, 32) });
    const isShown = (found: Credential): boolean => found.id.equals(id) && found.blobKey.equals(credential.blobKey);
    credential.hidden = !(await this.credentials.visible(call)).some(isShown);
    return { application: 'fido2', publicKey, attestation: attestationOf(reply, challenge) };
  }

  async commit(call: TokenCall, bytes: Uint8Array, { pin }: KeyRequest): Promise<Commitment> {
    const credential = this.provisional;
    if (!credential) throw new TokenError('no-key');
    const old = await this.store.credential(call);
    const authToken = await this.authorise(call, pin);
    // A write may take effect though its reply is lost, so from here on the credential must not be discarded.
    this.provisional = undefined;
    await this.store.replace(call, authToken, { credential, bytes });
    if (old && !old.userHandle.equals(credential.userHandle)) await this.delete(call, pin, old);
    return {};
  }

  async discard(call: TokenCall, { pin }: KeyRequest): Promise<void> {
    const { provisional } = this;
    this.provisional = undefined;
    if (!provisional) return;
    const isWritten =
      (await this.store.credential(call))?.id.equals(provisional.id) && (await this.store.read(call)).ours;
    if (isWritten) await this.store.replace(call, await this.authorise(call, pin));
    if ((await this.ctap.getInfo(call)).canDelete) await this.delete(call, pin, provisional);
  }

  async checkRetirement(call: TokenCall, { pin = '' }: EnrolmentRequest): Promise<void> {
    await this.authorise(call, pin);
  }

  async retire(call: TokenCall, { pin = '' }: EnrolmentRequest): Promise<void> {
    const old = await this.store.credential(call);
    if (!old) return;
    await this.store.replace(call, await this.authorise(call, pin));
    const leftovers = (await this.credentials.visible(call)).filter(({ id }) => !id.equals(old.id));
    for (const credential of [old, ...leftovers]) await this.delete(call, pin, credential);
  }

  /** A token that cannot hold a second credential, or could not delete the first, has the old one overwritten. */
  private async choosePlace(call: TokenCall): Promise<{ userHandle: Buffer; keepsOldKey: boolean }> {
    const { canDelete, hasRoom } = await this.ctap.getInfo(call);
    const old = await this.store.credential(call);
    const userHandle = USER_HANDLES[old?.userHandle.equals(USER_HANDLES[0]) ? 1 : 0];
    const fits = hasRoom || (await this.credentials.visible(call)).some((left) => left.userHandle.equals(userHandle));
    if (old && !(fits && canDelete)) return { userHandle: old.userHandle, keepsOldKey: false };
    if (!fits) throw new TokenError('full', { detail: 'other applications hold all its passkeys' });
    return { userHandle, keepsOldKey: true };
  }

  /** A credential that is not discoverable is kept nowhere, and its attestation has the same chain. */
  private async trialCertificates(call: TokenCall, authToken?: PinUvAuthToken): Promise<Uint8Array[] | undefined> {
    if (!authToken && (await this.ctap.getInfo(call)).alwaysVerifies) return undefined;
    const trial = { challenge: randomBytes(32), userHandle: Buffer.from('trial'), label: 'trial', discoverable: false };
    try {
      const attestation = attestationOf(await this.credentials.make(call, authToken, trial), trial.challenge);
      return attestation.format === 'none' ? [] : attestation.certificates;
    } catch (error) {
      if (!authToken && hasCode(error, 'no-pin', 'refused')) return undefined;
      throw error;
    }
  }

  /** Where the token cannot delete, the credential is replaced by one that is never found: it has no blob key. */
  private async delete(call: TokenCall, pin: string, credential: Credential): Promise<void> {
    this.store.forget();
    if ((await this.ctap.getInfo(call)).canDelete) {
      const authToken = await this.authorise(call, pin, Permission.credentialManagement);
      return this.credentials.delete(call, authToken, credential);
    }
    const blank = { challenge: randomBytes(32), userHandle: credential.userHandle, label: 'none', discoverable: true };
    await this.credentials.make(call, await this.authorise(call, pin, Permission.makeCredential), blank);
  }
}

function attestedCredential(authData: Buffer): { id: Buffer; publicKey: Buffer } {
  try {
    const keyOffset = CREDENTIAL_OFFSET + 2 + authData.readUInt16BE(CREDENTIAL_OFFSET);
    const publicKey = pointOf(new CborMap(decodeFirst(authData.subarray(keyOffset), CBOR_OPTIONS)[0]));
    return { id: authData.subarray(CREDENTIAL_OFFSET + 2, keyOffset), publicKey };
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
