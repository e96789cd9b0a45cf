/** PULSE's discoverable credentials on a FIDO2 token: finding, making and deleting them. */
import { encode } from 'cborg';
import { withTouchPrompt, type TokenCall } from '../deadline.js';
import { hasCode, malformed } from '../errors.js';
import type { PinUvAuthToken } from './client-pin.js';
import { CborMap, Command, numbered, type Ctap } from './ctap.js';
import { hintsIn, parseArray } from './large-blobs.js';

const ES256 = -7;
const DELETE_CREDENTIAL = 0x06;
const MAX_ID_LENGTH = 1023;
/** PULSE makes two at most. */
const MAX_CREDENTIALS = 4;

export interface Credential {
  id: Buffer;
  /** A new credential with the same handle replaces this one. */
  userHandle: Buffer;
  blobKey: Buffer;
  /** The token shows it, or its blob key, only to a verified holder. Its entry then names it, in a hint. */
  hidden?: boolean;
}

export interface NewCredential {
  challenge: Buffer;
  userHandle: Buffer;
  label: string;
  discoverable: boolean;
  extensions?: object;
}

export const descriptorOf = ({ id }: Pick<Credential, 'id'>): object => ({ id, type: 'public-key' });

export function hintFor({ id, userHandle, blobKey, hidden }: Credential): unknown {
  return hidden ? numbered({ 1: id, 2: userHandle, 3: blobKey }) : undefined;
}

/** The credential whose entry is in the array. An enrolment that was cut short can leave a second that has none. */
export function credentialInForce(visible: Credential[], array: Uint8Array): Credential | undefined {
  const hinted = hintsIn(array).flatMap((hint) => {
    try {
      const fields = new CborMap(hint);
      return {
        id: checkedId(fields.bytes(1)),
        userHandle: fields.bytes(2),
        blobKey: fields.bytes(3, 32),
        hidden: true,
      };
    } catch {
      return [];
    }
  });
  return (
    [...hinted.slice(0, MAX_CREDENTIALS), ...visible].find(({ blobKey }) => parseArray(array, blobKey).ours) ??
    visible[0]
  );
}

function checkedId(id: Buffer): Buffer {
  if (id.length > MAX_ID_LENGTH) throw malformed('the credential ID is too long');
  return id;
}

export class Credentials {
  constructor(
    private readonly ctap: Ctap,
    private readonly relyingParty: string,
  ) {}

  /**
   * Those that an assertion with `up: false` shows with their blob keys, newest first. That needs no finger, even under
   * alwaysUv, and no verifier accepts its signature.
   */
  async visible(call: TokenCall): Promise<Credential[]> {
    const request = { 1: this.relyingParty, 2: Buffer.alloc(32), 4: { largeBlobKey: true }, 5: { up: false } };
    const replies: CborMap[] = [];
    try {
      const first = await this.ctap.send(call, Command.getAssertion, request);
      replies.push(first);
      while (replies.length < Math.min(first.count(5, 1), MAX_CREDENTIALS)) {
        replies.push(await this.ctap.send(call, Command.getNextAssertion));
      }
    } catch (error) {
      if (!hasCode(error, 'no-key', 'no-pin', 'refused')) throw error;
    }
    return replies
      .filter((reply) => reply.has(7))
      .map((reply) => ({
        id: checkedId(reply.fields(1).bytes('id')),
        userHandle: reply.fields(4).bytes('id'),
        blobKey: reply.bytes(7, 32),
      }));
  }

  /** Waits for a touch. Only a token that has no PIN makes one without `authToken`. */
  async make(call: TokenCall, authToken: PinUvAuthToken | undefined, wanted: NewCredential): Promise<CborMap> {
    const request = {
      1: wanted.challenge,
      2: { id: this.relyingParty, name: 'PULSE' },
      3: { id: wanted.userHandle, name: wanted.label.slice(0, 64) },
      4: [{ alg: ES256, type: 'public-key' }],
      6: wanted.extensions,
      7: wanted.discoverable ? { rk: true } : undefined,
      8: authToken?.authenticate(wanted.challenge),
      9: authToken?.protocol,
    };
    const reply = await withTouchPrompt(call, () => this.ctap.sendAndWait(call, Command.makeCredential, request));
    this.ctap.forgetInfo();
    return reply;
  }

  /** It is no failure if the credential has gone already. */
  async delete(call: TokenCall, authToken: PinUvAuthToken, credential: Pick<Credential, 'id'>): Promise<void> {
    const parameters = numbered({ 2: descriptorOf(credential) });
    const mac = authToken.authenticate(Buffer.of(DELETE_CREDENTIAL, ...encode(parameters)));
    const request = { 1: DELETE_CREDENTIAL, 2: parameters, 3: authToken.protocol, 4: mac };
    await this.ctap.send(call, Command.credentialManagement, request).catch((error: unknown) => {
      if (!hasCode(error, 'no-key')) throw error;
    });
    this.ctap.forgetInfo();
  }
}
