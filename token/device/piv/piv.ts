/** PULSE on a PIV card: a key in the first free slot, and a record that names that slot. */
import type { TokenCall } from '../deadline.js';
import { hasCode, malformed, TokenError } from '../errors.js';
import type { Applet } from '../applet.js';
import { sha256 } from '../sha256.js';
import type * as api from '../token.js';
import { Card, Ins, success, Sw, type ApduReply, type Connect } from './card.js';
import {
  changePin,
  discardFactoryPuk,
  pinState,
  refuseFactoryPin,
  sensorState,
  verifyHolder,
  type Reverify,
} from './holder.js';
import { authenticateAsManager } from './management.js';
import { pointOfSalt, secretOf } from './secret.js';
import { createStore, deleteStore, MAX_CAPACITY, readStore, writeStore, type CardStore } from './store.js';
import { tlv, valueAt } from './tlv.js';

const P256 = 0x11;
const ATTESTATION_CERTIFICATE = 0x5fff01;
const PinPolicy = { always: 0x03, matchAlways: 0x05 } as const;

/** Slots whose key needs a verified holder, each with its certificate object. */
const SLOTS = new Map([
  [0x9a, 0x5fc105],
  [0x9c, 0x5fc10a],
  [0x95, 0x5fc120],
  [0x94, 0x5fc11f],
]);

export async function openPiv(call: TokenCall, connect: Connect, canEnrol = false): Promise<Applet> {
  const piv = new Piv(new Card(await connect(call.signal)), connect, canEnrol);
  try {
    await piv.hasKey(call);
    return piv;
  } catch (error) {
    await piv.close();
    throw error;
  }
}

class Piv implements Applet {
  private selected = false;
  private mustReconnect = false;
  /** The record that was read when the card was opened. It saves the first `read` an exchange. */
  private firstRead?: CardStore;
  /** Null once the card is known to have no record. */
  private slot?: number | null;
  /** Whether we verified the holder on this connection. What another program verified never counts. */
  private verified = false;
  private mustReset = false;

  constructor(
    private readonly card: Card,
    private readonly connect: Connect,
    private readonly canEnrol: boolean,
  ) {}

  async hasKey(call: TokenCall): Promise<boolean> {
    if (this.slot === undefined) this.firstRead = await this.restartable(call, () => this.store(call));
    return this.slot !== null;
  }

  info(call: TokenCall): Promise<api.TokenInfo> {
    return this.restartable(call, async () => {
      const store = await this.store(call);
      const sensor = await sensorState(this.card, call);
      return {
        application: 'piv',
        transport: this.card.link.transport,
        hasKey: store !== undefined,
        pin: await pinState(this.card, call, store !== undefined),
        ...(sensor && { sensor: { ...sensor, canEnrol: this.canEnrol } }),
        room: { capacity: store?.capacity ?? MAX_CAPACITY, used: store?.bytes.length ?? 0 },
      };
    });
  }

  async read(call: TokenCall): Promise<Uint8Array | undefined> {
    const store = this.firstRead ?? (await this.restartable(call, () => this.store(call)));
    this.firstRead = undefined;
    return store?.bytes.length ? store.bytes : undefined;
  }

  async checkRoom(call: TokenCall, bytes: Uint8Array): Promise<void> {
    const capacity = (await this.restartable(call, () => this.store(call)))?.capacity ?? MAX_CAPACITY;
    if (bytes.length > capacity) throw new TokenError('too-large', { needed: bytes.length, capacity });
  }

  write(call: TokenCall, bytes: Uint8Array, how: api.Verification & api.Management): Promise<void> {
    return this.restartable(call, async () => {
      if (!this.slot) throw new TokenError('no-key');
      if (!this.verified) await this.verify(call, how);
      await authenticateAsManager(this.card, call, how.managementKey);
      const store = await this.store(call);
      if (!store) throw new TokenError('no-key');
      await writeStore(this.card, call, store, bytes);
    });
  }

  sign(call: TokenCall, message: Uint8Array, how: api.Verification): Promise<api.TokenSignature> {
    return this.restartable(call, async () => {
      const { slot } = this;
      if (!slot) throw new TokenError('no-key');
      const reverify = await this.verify(call, how);
      const useKey = (input: Buffer): Promise<ApduReply> =>
        this.card.send(call, [Ins.authenticate, P256, slot], tlv(0x7c, tlv(0x82), input));
      const digest = tlv(0x81, sha256(message));
      let reply = await useKey(digest);
      // No source says whether a match that gave a temporary PIN also opens the key by itself.
      if (reply.sw === Sw.notVerified && how.secretSalt && (await reverify())) reply = await useKey(digest);
      if (reply.sw === Sw.noReference) throw new TokenError('no-key');
      const signature = valueAt(success(reply), 0x7c, 0x82);
      if (!how.secretSalt || !(await reverify())) return { signature };
      // SP 800-73 does not allow key agreement in slots 9A and 9C, and some cards hold to that.
      const agreed = await useKey(tlv(0x85, pointOfSalt(how.secretSalt)));
      if (agreed.sw !== Sw.ok) return { signature };
      return { signature, secret: secretOf(valueAt(agreed.data, 0x7c, 0x82), how.secretSalt) };
    });
  }

  setPin(call: TokenCall, pin: string, current?: string): Promise<void> {
    this.mustReset = true;
    return this.restartable(call, () => changePin(this.card, call, pin, current));
  }

  async enrolFinger(call: TokenCall): Promise<void> {
    if (!(await this.restartable(call, () => sensorState(this.card, call)))) throw new TokenError('no-sensor');
    throw new TokenError('unsupported', { detail: "PIV cannot enrol a finger; use its maker's tool" });
  }

  createKey(call: TokenCall, request: api.KeyRequest): Promise<api.NewKey> {
    return this.restartable(call, async () => {
      refuseFactoryPin(request.pin);
      await this.verify(call, { pin: request.pin });
      await authenticateAsManager(this.card, call, request.managementKey);
      await discardFactoryPuk(this.card, call);
      // The record comes first, so that a key is never left in a slot that no record names.
      const former = await this.store(call);
      if (former) await writeStore(this.card, call, former, Buffer.of());
      const { slot } = former ?? (await createStore(this.card, call, await this.freeSlot(call)));
      this.slot = slot;
      return {
        application: 'piv',
        publicKey: await this.generate(call, slot),
        attestation: await this.attest(call, slot),
      };
    });
  }

  /** PIV has no command that deletes a key, so it is overwritten. */
  destroyKey(call: TokenCall, request: api.KeyRequest): Promise<void> {
    return this.restartable(call, async () => {
      await this.verify(call, { pin: request.pin });
      await authenticateAsManager(this.card, call, request.managementKey);
      const store = await this.store(call);
      if (!store) return;
      await this.generate(call, store.slot);
      await deleteStore(this.card, call, store);
      this.slot = null;
    });
  }

  unblock(call: TokenCall, pin: string): Promise<void> {
    return this.restartable(call, async () => {
      if (!(await sensorState(this.card, call))) throw new TokenError('no-sensor');
      await this.verify(call, { pin });
      this.verified = false;
    });
  }

  /** The card is reset only if a PIN or finger was presented, so that merely reading it disturbs no other program. */
  close(): Promise<void> {
    return this.card.link.close(this.mustReset);
  }

  /** The card is shared, and another program may reset it at any moment. Then `work` starts over, once. */
  private async restartable<T>(call: TokenCall, work: () => Promise<T>): Promise<T> {
    this.firstRead = undefined;
    for (let restarted = false; ; restarted = true) {
      try {
        if (this.mustReconnect) await this.reconnect(call);
        if (!this.selected) await this.card.select(call);
        this.selected = true;
        return await work();
      } catch (error) {
        if (!hasCode(error, 'reset')) throw error;
        this.selected = this.verified = false;
        this.mustReconnect = true;
        if (restarted) throw error;
      }
    }
  }

  private async reconnect(call: TokenCall): Promise<void> {
    await this.card.link.close(false);
    this.card.link = await this.connect(call.signal);
    this.mustReconnect = false;
  }

  private async verify(call: TokenCall, how: api.Verification): Promise<Reverify> {
    this.mustReset = true;
    this.verified = false;
    const reverify = await verifyHolder(this.card, call, how);
    this.verified = true;
    return reverify;
  }

  private async store(call: TokenCall): Promise<CardStore | undefined> {
    const store = await readStore(this.card, call);
    // Other slots are ignored, so that a record cannot make `createKey` overwrite another application's key.
    if (store && !SLOTS.has(store.slot)) throw malformed('the record names an unknown key slot');
    this.slot = store?.slot ?? null;
    return store;
  }

  private async freeSlot(call: TokenCall): Promise<number> {
    for (const [slot, certificate] of SLOTS) {
      const taken = (await this.card.metadata(call, slot)) || (await this.card.getData(call, certificate)).length > 0;
      if (!taken) return slot;
    }
    throw new TokenError('full', { detail: 'other applications hold every key slot' });
  }

  private async generate(call: TokenCall, slot: number): Promise<Buffer> {
    const policy = (await sensorState(this.card, call)) ? PinPolicy.matchAlways : PinPolicy.always;
    const algorithm = tlv(0x80, Buffer.of(P256));
    const header = [Ins.generate, 0, slot] as const;
    let reply = await this.card.send(call, [...header], tlv(0xac, algorithm, tlv(0xaa, Buffer.of(policy))));
    // The PIN policy is Yubico's addition. Other cards apply the slot's own, which also needs the PIN.
    if (reply.sw === Sw.badData) reply = await this.card.send(call, [...header], tlv(0xac, algorithm));
    const point = valueAt(success(reply), 0x7f49, 0x86);
    if (point.length !== 65 || point[0] !== 4) throw malformed('the new key is not a P-256 point');
    return point;
  }

  private async attest(call: TokenCall, slot: number): Promise<api.KeyAttestation> {
    const certificate = await this.card.sendOptional(call, [Ins.attest, slot, 0]);
    if (!certificate) return { format: 'none' };
    const issuer = valueAt(await this.card.getData(call, ATTESTATION_CERTIFICATE), 0x70);
    // Other tools take a slot without a certificate for a free one. A card short of room may refuse this.
    const object = Buffer.concat([tlv(0x70, certificate), tlv(0x71, Buffer.of(0)), tlv(0xfe)]);
    await this.card.putData(call, SLOTS.get(slot) as number, object);
    return { format: 'piv', certificates: [certificate, issuer] };
  }
}
