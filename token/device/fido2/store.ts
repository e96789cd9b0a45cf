/** Which credential is in force on a FIDO2 token, and its entry in the large-blob array. */
import type { TokenCall } from '../deadline.js';
import { hasCode } from '../errors.js';
import type { PinUvAuthToken } from './client-pin.js';
import { credentialInForce, hintFor, type Credential, type Credentials } from './credentials.js';
import type { Ctap } from './ctap.js';
import { capacity, parseArray, readArray, seal, writeArray, type BlobArray } from './large-blobs.js';

export class BlobStore {
  /** Null once the token is known to have none. */
  private inForce?: Credential | null;

  constructor(
    private readonly ctap: Ctap,
    private readonly credentials: Credentials,
  ) {}

  async credential(call: TokenCall): Promise<Credential | undefined> {
    if (this.inForce === undefined) await this.find(call);
    return this.inForce ?? undefined;
  }

  /** The array, or undefined if there is no credential. */
  async readOurs(call: TokenCall): Promise<BlobArray | undefined> {
    const found = this.inForce === undefined ? await this.find(call) : undefined;
    if (!this.inForce) return undefined;
    return parseArray(found ?? (await readArray(this.ctap, call)), this.inForce.blobKey);
  }

  async read(call: TokenCall): Promise<BlobArray> {
    return (await this.readOurs(call)) ?? parseArray(await readArray(this.ctap, call));
  }

  /** What an entry of `credential` can hold in place of the present one. */
  async capacity(call: TokenCall, array: BlobArray, credential?: Credential): Promise<number> {
    return capacity(array, (await this.ctap.getInfo(call)).maxBlobArray, credential && hintFor(credential));
  }

  /**
   * Replaces our entry by one for `credential`, or by none. It reads the array again, because another program may have
   * changed it during the wait for a finger.
   */
  async replace(
    call: TokenCall,
    authToken: PinUvAuthToken,
    entry?: { credential: Credential; bytes: Uint8Array },
  ): Promise<void> {
    const { others } = await this.read(call);
    const isNeeded = entry && (entry.bytes.length > 0 || entry.credential.hidden);
    const ours = isNeeded ? [seal(entry.bytes, entry.credential.blobKey, hintFor(entry.credential))] : [];
    await writeArray(this.ctap, call, authToken, [...others, ...ours]);
    if (entry?.credential !== this.inForce) this.forget();
  }

  /** Must follow any change to the credentials. */
  forget(): void {
    this.inForce = undefined;
  }

  private async find(call: TokenCall): Promise<Uint8Array | undefined> {
    const visible = await this.credentials.visible(call);
    try {
      const array = await readArray(this.ctap, call);
      this.inForce = credentialInForce(visible, array) ?? null;
      return array;
    } catch (error) {
      // Storage that another program has damaged must not hide a key in the token's other application.
      if (visible.length > 0 || !hasCode(error, 'malformed', 'refused')) throw error;
      this.inForce = null;
      return undefined;
    }
  }
}
