import { FINGER_ENROLMENT_TIMEOUT_MS, HUMAN_TIMEOUT_MS, MACHINE_TIMEOUT_MS, withDeadline } from './deadline.js';
import type { TokenCall } from './deadline.js';
import { TokenError } from './errors.js';
import type { Applet } from './applet.js';
import { Applets, type AppletOpeners } from './applets.js';
import { checkNewPin } from './piv/pin.js';
import { SECRET_LENGTH } from './token.js';
import type * as api from './token.js';

export type { AppletOpeners };

/** The request for the application that gets the key, and for the other one if that has a key to give up. */
interface KeyMove<Request> {
  request: Request;
  outgoing?: Pick<Applet, 'enrolment'> & { request: Request };
}

type Work<T> = (applet: Applet, call: TokenCall) => Promise<T>;

/**
 * One physical token, over whichever of its applets holds the key. PIV is tried only if FIDO2 stores nothing, so a
 * FIDO2 login never waits for pcscd and never disturbs another program's use of the card.
 */
export class CompositeToken implements api.Token {
  private readonly applets: Applets;
  private readonly closing = new AbortController();
  private chosen?: Applet;
  /** What was read to make the choice. It serves the call that made it. */
  private firstRead?: { bytes?: Uint8Array };
  private running?: Promise<unknown>;

  constructor(
    readonly device: api.Device,
    openers: AppletOpeners,
    private readonly release: () => void = () => undefined,
  ) {
    this.applets = new Applets(openers);
  }

  info(wait: api.Wait & api.ApplicationChoice = {}): Promise<api.TokenInfo> {
    return this.run(wait, MACHINE_TIMEOUT_MS, async (applet, call) => {
      const info = await applet.info(call);
      const owner = await this.pinOwner(call, applet, info);
      if (owner === applet) return info;
      const { set, minLength } = (await owner.info(call)).pin;
      return {
        ...info,
        pin: { set, triesLeft: info.pin.triesLeft, minLength: Math.max(minLength, info.pin.minLength) },
      };
    });
  }

  read(wait: api.Wait = {}): Promise<Uint8Array | undefined> {
    return this.run(wait, MACHINE_TIMEOUT_MS, async (applet, call) =>
      this.firstRead ? this.firstRead.bytes : applet.read(call),
    );
  }

  checkRoom(bytes: Uint8Array, wait: api.Wait = {}): Promise<void> {
    return this.run(wait, MACHINE_TIMEOUT_MS, (applet, call) => applet.checkRoom(call, bytes));
  }

  write(bytes: Uint8Array, how: api.Verification & api.Management = {}): Promise<void> {
    return this.run(how, HUMAN_TIMEOUT_MS, async (applet, call) => {
      await applet.checkRoom(call, bytes);
      await applet.write(call, bytes, how);
      await readBack(call, applet, bytes);
    });
  }

  async sign(message: Uint8Array, how: api.Verification = {}): Promise<api.TokenSignature> {
    if (how.secretSalt && how.secretSalt.length !== SECRET_LENGTH) {
      throw new TokenError('unsupported', { detail: `the salt must have ${SECRET_LENGTH} bytes` });
    }
    return this.run(how, HUMAN_TIMEOUT_MS, (applet, call) => applet.sign(call, message, how));
  }

  setPin(pin: string, options: api.Wait & api.ApplicationChoice & { current?: string } = {}): Promise<void> {
    return this.run(options, MACHINE_TIMEOUT_MS, async (applet, call) => {
      const owner = await this.pinOwner(call, applet, await applet.info(call));
      if (owner !== applet) checkNewPin(pin);
      await owner.setPin(call, pin, options.current);
    });
  }

  enrolFinger(options: api.Wait & { pin: string }): Promise<Uint8Array> {
    return this.run(options, FINGER_ENROLMENT_TIMEOUT_MS, async (applet, call) =>
      (await this.fingers(call, applet)).enrol(call, options.pin),
    );
  }

  listFingers(options: api.Wait & { pin: string }): Promise<Uint8Array[]> {
    return this.run(options, MACHINE_TIMEOUT_MS, async (applet, call) =>
      (await this.fingers(call, applet)).list(call, options.pin),
    );
  }

  removeFinger(id: Uint8Array, options: api.Wait & { pin: string }): Promise<void> {
    return this.run(options, MACHINE_TIMEOUT_MS, async (applet, call) =>
      (await this.fingers(call, applet)).remove(call, options.pin, id),
    );
  }

  checkEnrolment(request: api.EnrolmentRequest): Promise<api.EnrolmentCheck> {
    return this.run(request, HUMAN_TIMEOUT_MS, async (applet, call) => {
      const move = await this.keyMove(call, applet, request);
      await move.outgoing?.enrolment.checkRetirement(call, move.outgoing.request);
      return applet.enrolment.check(call, move.request);
    });
  }

  async createKey(request: api.KeyRequest): Promise<api.NewKey> {
    if (!request.provisional) await this.checkEnrolment(request);
    const made = await this.run(request, HUMAN_TIMEOUT_MS, async (applet, call) => {
      const key = await applet.enrolment.create(call, (await this.keyMove(call, applet, request)).request);
      this.chosen = applet;
      return key;
    });
    if (!request.provisional) await this.commitKey(Buffer.of(), request);
    return made;
  }

  commitKey(bytes: Uint8Array, request: api.KeyRequest): Promise<api.Commitment> {
    return this.run(request, HUMAN_TIMEOUT_MS, async (applet, call) => {
      const move = await this.keyMove(call, applet, request);
      const commitment = await applet.enrolment.commit(call, bytes, move.request);
      await readBack(call, applet, bytes);
      await move.outgoing?.enrolment.retire(call, move.outgoing.request);
      return commitment;
    });
  }

  discardKey(request: api.KeyRequest): Promise<void> {
    return this.run(request, HUMAN_TIMEOUT_MS, (applet, call) => {
      this.chosen = undefined;
      return applet.enrolment.discard(call, request);
    });
  }

  unblock(options: api.Wait & { pin: string }): Promise<void> {
    return this.run(options, MACHINE_TIMEOUT_MS, (applet, call) => applet.unblock(call, options.pin));
  }

  async close(): Promise<void> {
    if (this.closing.signal.aborted) return;
    this.closing.abort();
    await Promise.allSettled([this.running]);
    await this.applets.close();
    this.release();
  }

  private async run<T>(wait: api.Wait & api.ApplicationChoice, defaultMs: number, work: Work<T>): Promise<T> {
    if (this.running) throw new TokenError('busy');
    const signal = wait.signal ? AbortSignal.any([wait.signal, this.closing.signal]) : this.closing.signal;
    const running = withDeadline({ ...wait, signal }, defaultMs, async (call) => {
      if (wait.application) return work(await this.applets.require(call, wait.application), call);
      this.chosen ??= await this.choose(call);
      return work(this.chosen, call);
    });
    this.running = running;
    try {
      return await running;
    } finally {
      this.running = this.firstRead = undefined;
    }
  }

  /** A FIDO2 key that stores nothing may be left from an enrolment that was cut short, so a PIV key goes before it. */
  private async choose(call: TokenCall): Promise<Applet> {
    const fido2 = await this.applets.get(call, 'fido2');
    if (!fido2) {
      const piv = await this.applets.get(call, 'piv');
      if (piv) return piv;
      throw new TokenError('unsupported', { detail: 'it has neither PIV nor FIDO2 with large-blob storage' });
    }
    const bytes = await fido2.read(call);
    const piv = bytes ? undefined : await this.applets.beside(call, fido2);
    if (piv && (await piv.hasKey(call))) return piv;
    this.firstRead = { bytes };
    return fido2;
  }

  private async keyMove<R extends api.EnrolmentRequest>(
    call: TokenCall,
    applet: Applet,
    given: R,
  ): Promise<KeyMove<R>> {
    const other = await this.applets.beside(call, applet);
    if (!other || !(await other.hasKey(call))) return { request: given };
    // While FIDO2 stores the bytes in force, `formerKey` says nothing of a key that an interrupted move left in PIV.
    const isFido2InForce = await (await this.applets.require(call, 'fido2')).read(call);
    const request = isFido2InForce ? { ...given, formerKey: undefined } : given;
    const pin = request.formerPin ?? ((await other.info(call)).sensor && request.pin);
    if (pin === undefined) {
      throw new TokenError('refused', { detail: 'its other application has a PULSE key, and a PIN of its own' });
    }
    return { request, outgoing: { enrolment: other.enrolment, request: { ...request, pin } } };
  }

  /** Two applications that share a sensor share the PIN too. Only FIDO2 then knows for sure whether it is set. */
  private async pinOwner(call: TokenCall, applet: Applet, { application, sensor }: api.TokenInfo): Promise<Applet> {
    return (application === 'piv' && sensor && (await this.applets.beside(call, applet))) || applet;
  }

  private async fingers(call: TokenCall, applet: Applet): Promise<NonNullable<Applet['fingers']>> {
    const fingers = applet.fingers ?? (await this.applets.beside(call, applet))?.fingers;
    if (fingers) return fingers;
    if (!(await applet.info(call)).sensor) throw new TokenError('no-sensor');
    throw new TokenError('unsupported', { detail: "PIV cannot enrol a finger; use its maker's tool" });
  }
}

async function readBack(call: TokenCall, applet: Applet, bytes: Uint8Array): Promise<void> {
  if (Buffer.compare((await applet.read(call)) ?? Buffer.of(), bytes) !== 0) throw new TokenError('write-failed');
}
