/** PULSE on a PIV card: a key in a free slot, and a record that names that slot. */
import type { TokenCall } from '../deadline.js';
import { TokenError } from '../errors.js';
import type { Applet } from '../applet.js';
import type * as api from '../token.js';
import { Card, type Connect } from './card.js';
import { PivEnrolment } from './enrolment.js';
import { sensorState } from './holder.js';
import { deriveSecret, resultOf, signing, useKey } from './key.js';
import { authenticateAsManager } from './management.js';
import { changePin, pinState } from './pin.js';
import { openSealedKey } from './sealed-key.js';
import { CardSession } from './session.js';
import { success, Sw } from './status.js';
import { MAX_CAPACITY, readStore, writeStore, type CardStore } from './store.js';

export async function openPiv(call: TokenCall, connect: Connect, canEnrol = false): Promise<Applet> {
  const piv = new Piv(new CardSession(new Card(await connect(call.signal)), connect), canEnrol);
  try {
    await piv.hasKey(call);
    return piv;
  } catch (error) {
    await piv.close();
    throw error;
  }
}

class Piv implements Applet {
  readonly enrolment: PivEnrolment;
  private readonly card: Card;
  /** The record that was read when the card was opened. It saves the first `read` an exchange. */
  private firstRead?: CardStore;
  /** Null once the card is known to have no record. */
  private slot?: number | null;

  constructor(
    private readonly session: CardSession,
    private readonly canEnrol: boolean,
  ) {
    this.card = session.card;
    this.enrolment = new PivEnrolment(session, () => (this.slot = this.firstRead = undefined));
  }

  async hasKey(call: TokenCall): Promise<boolean> {
    if (this.slot === undefined) this.firstRead = await this.run(call, () => this.store(call));
    return this.slot !== null;
  }

  info(call: TokenCall): Promise<api.TokenInfo> {
    return this.run(call, async () => {
      const store = await this.store(call);
      const sensor = await sensorState(this.card, call);
      const { mayBeFactory, ...pin } = await pinState(this.card, call);
      return {
        application: 'piv',
        transport: this.card.link.transport,
        hasKey: store !== undefined,
        // Enrolment does not leave the factory's PIN.
        pin: { ...pin, ...(mayBeFactory && !store && { mayBeFactory }) },
        ...(sensor && { sensor: { ...sensor, canEnrol: this.canEnrol } }),
        room: { capacity: store?.capacity ?? MAX_CAPACITY, used: store?.bytes.length ?? 0 },
      };
    });
  }

  async read(call: TokenCall): Promise<Uint8Array | undefined> {
    if (this.slot === null) return undefined;
    const store = this.firstRead ?? (await this.run(call, () => this.store(call)));
    this.firstRead = undefined;
    return store?.bytes.length ? store.bytes : undefined;
  }

  async checkRoom(call: TokenCall, bytes: Uint8Array): Promise<void> {
    const capacity = (await this.run(call, () => this.store(call)))?.capacity ?? MAX_CAPACITY;
    if (bytes.length > capacity) throw new TokenError('too-large', { needed: bytes.length, capacity });
  }

  write(call: TokenCall, bytes: Uint8Array, how: api.Verification & api.Management): Promise<void> {
    const { card, session } = this;
    return this.run(call, async () => {
      const store = await this.store(call);
      if (!store) throw new TokenError('no-key');
      const reverify = session.reverify ?? (await session.verify(call, how));
      const verifyForKey = async (): Promise<void> => {
        if (await reverify(call)) return;
        // A caller that shows no prompts would leave the sensor waiting unseen.
        if (!call.isWatched) throw new TokenError('pin-needed');
        const useTemporaryPin = await session.verify(call, how);
        await useTemporaryPin(call);
      };
      const whenHidden = async (): Promise<Uint8Array> => {
        const key = await openSealedKey(card, call, store.slot, verifyForKey);
        if (key) return key;
        session.reverify = undefined;
        throw new TokenError('pin-needed');
      };
      await authenticateAsManager(card, call, {
        given: how.managementKey,
        ...(how.pin === undefined && { whenHidden }),
      });
      await writeStore(card, call, store, bytes);
    });
  }

  async sign(call: TokenCall, message: Uint8Array, how: api.Verification): Promise<api.TokenSignature> {
    const { card, session } = this;
    await this.hasKey(call);
    const slot = this.enrolment.provisional?.slot ?? this.slot;
    if (!slot) throw new TokenError('no-key');
    return this.run(call, async () => {
      const reverify = await session.verify(call, how);
      let reply = await useKey(card, call, slot, signing(message));
      // No source says whether a match that gave a temporary PIN also opens the key by itself.
      if (reply.sw === Sw.notVerified && (await reverify(call)))
        reply = await useKey(card, call, slot, signing(message));
      if (reply.sw === Sw.noReference) throw new TokenError('no-key');
      const signature = resultOf(success(reply));
      const secret = how.secretSalt && (await reverify(call)) && (await deriveSecret(card, call, slot, how.secretSalt));
      return { signature, ...(secret && { secret }) };
    });
  }

  setPin(call: TokenCall, pin: string, current?: string): Promise<void> {
    this.session.holdUntilClosed();
    this.session.reverify = undefined;
    return this.run(call, () => changePin(this.card, call, pin, current));
  }

  unblock(call: TokenCall, pin: string): Promise<void> {
    return this.run(call, async () => {
      if (!(await sensorState(this.card, call))) throw new TokenError('no-sensor');
      await this.session.verify(call, { pin });
      this.session.reverify = undefined;
    });
  }

  close(): Promise<void> {
    return this.session.close();
  }

  private run<T>(call: TokenCall, work: () => Promise<T>): Promise<T> {
    this.firstRead = undefined;
    return this.session.run(call, work);
  }

  private async store(call: TokenCall): Promise<CardStore | undefined> {
    const store = await readStore(this.card, call);
    this.slot = store?.slot ?? null;
    return store;
  }
}
