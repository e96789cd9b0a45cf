// The management key, slot 9B: one block of 3DES or AES proves that the host knows it.
import { createCipheriv, randomBytes } from 'node:crypto';
import { bytes, empty, hex } from '../bytes.js';
import { defaultManagementKey, type PivState } from '../state.js';
import { tlv } from '../tlv.js';
import type { Traits } from '../traits.js';
import { fields, refuse, sw, type Apdu } from './apdu.js';

export const managementSlot = 0x9b;

const ciphers: Record<number, { name: string; keySize: number; blockSize: number }> = {
  0x03: { name: 'des-ede3', keySize: 24, blockSize: 8 },
  0x08: { name: 'aes-128-ecb', keySize: 16, blockSize: 16 },
  0x0a: { name: 'aes-192-ecb', keySize: 24, blockSize: 16 },
  0x0c: { name: 'aes-256-ecb', keySize: 32, blockSize: 16 },
};
const tag = { template: 0x7c, witness: 0x80, challenge: 0x81, response: 0x82 };

export class ManagementKeyAuth {
  #authenticated = false;
  /** What the host must send next, and under which tag. It is good for one attempt. */
  #expected: { tag: number; value: Buffer } | undefined;

  constructor(
    private readonly piv: PivState,
    private readonly traits: Traits,
    private readonly awaitTouch: (signal: AbortSignal) => Promise<void>,
  ) {}

  authorize(): void {
    if (!this.#authenticated) refuse(sw.notAuthenticated);
  }

  async authenticate({ p1, data }: Apdu, signal: AbortSignal): Promise<Buffer> {
    const { algorithm, value, touch } = this.piv.managementKey;
    const { nitrokeyStatuses } = this.traits;
    const wrongAlgorithm = nitrokeyStatuses ? sw.badParameters : sw.badData;
    const { name, blockSize } = (p1 === algorithm && ciphers[algorithm]) || refuse(wrongAlgorithm);
    const encrypt = (block: Buffer): Buffer =>
      block.length === blockSize ? createCipheriv(name, hex(value), null).update(block) : refuse(sw.badData);
    const sent = fields(fields(data).get(tag.template));
    const expected = this.#expected;
    const nonce = randomBytes(blockSize);
    this.#expected = undefined;
    this.#authenticated = false;

    if (sent.get(tag.witness)?.length === 0) {
      this.#expected = { tag: tag.witness, value: nonce };
      return tlv(tag.template, tlv(tag.witness, encrypt(nonce)));
    }
    if (sent.get(tag.challenge)?.length === 0) {
      this.#expected = { tag: tag.response, value: encrypt(nonce) };
      return tlv(tag.template, tlv(tag.challenge, nonce));
    }
    const wrongKey = nitrokeyStatuses ? sw.badData : sw.notAuthenticated;
    if (!expected || !sent.get(expected.tag)?.equals(expected.value)) refuse(wrongKey);
    const mutual = expected.tag === tag.witness;
    if (mutual && nitrokeyStatuses && sent.has(tag.response)) refuse(sw.badData);
    const proof = mutual ? tlv(tag.template, tlv(tag.response, encrypt(sent.get(tag.challenge) ?? empty))) : empty;
    if (touch) await this.awaitTouch(signal);
    this.#authenticated = true;
    return proof;
  }

  replace({ p1, p2, data }: Apdu): Buffer {
    this.authorize();
    if (p1 !== 0xff || p2 < 0xfe) refuse(sw.badParameters);
    const algorithm = data[0] ?? refuse(sw.badData);
    const key = fields(data.subarray(1)).get(managementSlot);
    if (!key || key.length !== ciphers[algorithm]?.keySize) refuse(sw.badData);
    this.piv.managementKey = { algorithm, value: key.toString('hex'), touch: p2 === 0xfe };
    return empty;
  }

  metadata(): Buffer {
    const { algorithm, value, touch } = this.piv.managementKey;
    return bytes(tlv(0x01, algorithm), tlv(0x02, 0, touch ? 2 : 1), tlv(0x05, Number(value === defaultManagementKey)));
  }
}
