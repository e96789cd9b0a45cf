/** Replacing the key of a PIV card. The new key goes in a second slot, and one write of the record puts it in force. */
import type { AppletEnrolment } from '../applet.js';
import type { TokenCall } from '../deadline.js';
import { TokenError } from '../errors.js';
import type { Commitment, EnrolmentCheck, EnrolmentRequest, KeyAttestation, NewKey, PukOutcome } from '../token.js';
import { sensorState } from './holder.js';
import { authenticateAsManager, checkReplaceable, replaceFactoryKey, type ManagementKey } from './management.js';
import { checkNewPin, discardFactoryPuk, verifyPin } from './pin.js';
import { deleteSealedKey, storeSealedKey } from './sealed-key.js';
import type { CardSession } from './session.js';
import { Slots } from './slots.js';
import { checkSpare, createStore, deleteStore, findPlace, readStore, writeStore } from './store.js';
import type { CardStore, StorePlace } from './store.js';

interface Manager {
  slots: Slots;
  managementKey: ManagementKey;
  store?: CardStore;
}

export class PivEnrolment implements AppletEnrolment {
  /** The key that was made and is not yet in force. */
  provisional?: { slot: number; attestation: KeyAttestation };
  /** Finding it takes many trial writes, so it is kept. */
  private place?: StorePlace;

  /** `onChange` is called when the record may have changed. */
  constructor(
    private readonly session: CardSession,
    private readonly onChange: () => void,
  ) {}

  check(call: TokenCall, request: EnrolmentRequest): Promise<EnrolmentCheck> {
    const { card } = this.session;
    return this.asManager(call, request, async ({ slots, managementKey, store }) => {
      if (managementKey.source === 'factory') await checkReplaceable(card, call);
      if (store) await checkSpare(card, call, store);
      const { capacity } = store ?? (this.place ??= await findPlace(card, call));
      const { size: needed = 0 } = request;
      if (needed > capacity) throw new TokenError('too-large', { needed, capacity });
      const { value: slot } = await slots.free(store?.slot).next();
      if (!slot && !(store && (await slots.isOurs(store.slot, request.formerKey)))) throw noSlot();
      return {
        certificates: await slots.deviceCertificates(),
        keepsOldKey: Boolean(slot),
        canDelete: slot ? await slots.canDelete(slot) : false,
      };
    });
  }

  create(call: TokenCall, request: EnrolmentRequest): Promise<NewKey> {
    return this.asManager(call, request, async ({ slots, store }) => {
      const made = async (slot: number, publicKey: Buffer): Promise<NewKey> => {
        this.provisional = { slot, attestation: await slots.attest(slot) };
        return { application: 'piv', publicKey, attestation: this.provisional.attestation };
      };
      for await (const slot of slots.free(store?.slot)) {
        const publicKey = await slots.generate(slot);
        if (publicKey) return made(slot, publicKey);
      }
      if (!store || !(await slots.isOurs(store.slot, request.formerKey))) throw noSlot();
      await writeStore(this.session.card, call, store, Buffer.of());
      const publicKey = await slots.generate(store.slot);
      if (!publicKey) throw noSlot();
      return made(store.slot, publicKey);
    });
  }

  async commit(call: TokenCall, bytes: Uint8Array, request: EnrolmentRequest): Promise<Commitment> {
    const { card } = this.session;
    if (!this.provisional) throw new TokenError('no-key');
    const { slot, attestation } = this.provisional;
    const pin = pinOf(request);
    checkNewPin(pin);
    // A write may take effect though its reply is lost, so from here on the key must not be discarded.
    this.provisional = undefined;
    let puk: PukOutcome | undefined;
    return this.asManager(call, request, async ({ slots, managementKey, store }) => {
      const hasSensor = (await sensorState(card, call)) !== undefined;
      const key =
        managementKey.source === 'factory' ? await replaceFactoryKey(card, call, managementKey) : managementKey.key;
      puk ??= hasSensor ? 'safe' : await discardFactoryPuk(card, call, request.puk);

      const old = store && store.slot !== slot && (await slots.isOurs(store.slot, request.formerKey)) && store.slot;
      if (old) await slots.claim(old, request.formerKey);
      if (store) await writeStore(card, call, { ...store, slot }, bytes);
      else await createStore(card, call, this.place ?? (await findPlace(card, call)), slot, bytes);
      if (old) await slots.destroy(old);

      await slots.showAsTaken(slot, attestation);
      if (hasSensor && managementKey.source !== 'given') {
        await verifyPin(card, call, pin);
        await storeSealedKey(card, call, slot, key);
      }
      return { puk };
    });
  }

  async discard(call: TokenCall, request: EnrolmentRequest): Promise<void> {
    const { provisional } = this;
    this.provisional = undefined;
    if (provisional) await this.asManager(call, request, ({ slots }) => slots.destroy(provisional.slot));
  }

  checkRetirement(call: TokenCall, request: EnrolmentRequest): Promise<void> {
    return this.asManager(call, request, async () => undefined);
  }

  retire(call: TokenCall, request: EnrolmentRequest): Promise<void> {
    return this.asManager(call, request, async ({ slots, store }) => {
      if (!store) return;
      if (await slots.isOurs(store.slot, request.formerKey)) await slots.destroy(store.slot);
      await deleteSealedKey(this.session.card, call);
      await deleteStore(this.session.card, call, store);
    });
  }

  private asManager<T>(call: TokenCall, request: EnrolmentRequest, work: (manager: Manager) => Promise<T>): Promise<T> {
    const { session } = this;
    this.onChange();
    return session.run(call, async () => {
      const reverify = await session.verify(call, { pin: pinOf(request) });
      const managementKey = await authenticateAsManager(session.card, call, { given: request.managementKey });
      const slots = new Slots(session.card, call, () => reverify(call));
      return work({ slots, managementKey, store: await readStore(session.card, call) });
    });
  }
}

const noSlot = (): TokenError => new TokenError('full', { detail: 'other applications hold every key slot' });

function pinOf({ pin }: EnrolmentRequest): string {
  if (pin === undefined) throw new TokenError('no-pin');
  return pin;
}
