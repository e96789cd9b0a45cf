import { HUMAN_TIMEOUT_MS, MACHINE_TIMEOUT_MS, within, type Call } from './deadline.js';
import { hasCode, TokenError } from './errors.js';
import type { Face } from './applet.js';
import type * as api from './token.js';

/** How to reach each application that a device may have. One that it lacks after all rejects with `unsupported`. */
export type FaceOpeners = Partial<Record<api.Application, (call: Call) => Promise<Face>>>;

/**
 * One physical token. FIDO2 is asked first and PIV only if that has no key, so a FIDO2 login never waits for
 * pcscd and never disturbs another program's use of the card.
 */
export class CompositeToken implements api.Token {
  private readonly faces = new Map<api.Application, Face | undefined>();
  private readonly closing = new AbortController();
  private chosen?: Face;
  private running?: Promise<unknown>;

  constructor(
    readonly device: api.Device,
    private readonly openers: FaceOpeners,
    private readonly release: () => void = () => undefined,
  ) {}

  info(wait: api.Wait = {}): Promise<api.TokenInfo> {
    return this.run(wait, MACHINE_TIMEOUT_MS, (face, call) => face.info(call));
  }

  read(wait: api.Wait = {}): Promise<Uint8Array | undefined> {
    return this.run(wait, MACHINE_TIMEOUT_MS, (face, call) => face.read(call));
  }

  checkRoom(bytes: Uint8Array, wait: api.Wait = {}): Promise<void> {
    return this.run(wait, MACHINE_TIMEOUT_MS, (face, call) => face.checkRoom(call, bytes));
  }

  write(bytes: Uint8Array, how: api.Verification & api.Management = {}): Promise<void> {
    return this.run(how, HUMAN_TIMEOUT_MS, async (face, call) => {
      await face.checkRoom(call, bytes);
      await face.write(call, bytes, how);
      if (Buffer.compare((await face.read(call)) ?? Buffer.of(), bytes) !== 0) throw new TokenError('write-failed');
    });
  }

  sign(message: Uint8Array, how: api.Verification = {}): Promise<api.TokenSignature> {
    return this.run(how, HUMAN_TIMEOUT_MS, (face, call) => face.sign(call, message, how));
  }

  setPin(pin: string, options: api.Wait & { current?: string } = {}): Promise<void> {
    return this.run(options, MACHINE_TIMEOUT_MS, (face, call) => face.setPin(call, pin, options.current));
  }

  /** PIV has no command for this, but the two applications of a token share its sensor. */
  enrolFinger(options: api.Wait & { pin: string }): Promise<void> {
    return this.run(options, HUMAN_TIMEOUT_MS, async (face, call) => {
      const enroller = (await this.face(call, 'fido2')) ?? face;
      if (enroller !== face) await ensurePin(call, enroller, options.pin);
      await enroller.enrolFinger(call, options.pin);
    });
  }

  createKey(request: api.KeyRequest): Promise<api.NewKey> {
    return this.run(request, HUMAN_TIMEOUT_MS, async (former, call) => {
      const face = request.application ? await this.face(call, request.application) : former;
      if (!face) throw new TokenError('unsupported', { detail: `it has no usable ${request.application} application` });
      if (face !== former) {
        if (await former.hasKey(call)) await former.destroyKey(call, request);
        await ensurePin(call, face, request.pin);
      }
      this.chosen = face;
      return face.createKey(call, request);
    });
  }

  unblock(options: api.Wait & { pin: string }): Promise<void> {
    return this.run(options, MACHINE_TIMEOUT_MS, (face, call) => face.unblock(call, options.pin));
  }

  async close(): Promise<void> {
    if (this.closing.signal.aborted) return;
    this.closing.abort();
    await Promise.allSettled([this.running]);
    await Promise.allSettled([...this.faces.values()].map((face) => face?.close()));
    this.release();
  }

  private async run<T>(wait: api.Wait, defaultMs: number, work: (face: Face, call: Call) => Promise<T>): Promise<T> {
    if (this.running) throw new TokenError('busy');
    const signal = wait.signal ? AbortSignal.any([wait.signal, this.closing.signal]) : this.closing.signal;
    const running = within({ ...wait, signal }, defaultMs, async (call) => {
      this.chosen ??= await this.choose(call);
      return work(this.chosen, call);
    });
    this.running = running;
    try {
      return await running;
    } finally {
      this.running = undefined;
    }
  }

  private async choose(call: Call): Promise<Face> {
    const fido2 = await this.face(call, 'fido2');
    if (await fido2?.hasKey(call)) return fido2 as Face;
    const piv = await this.face(call, 'piv').catch((error: unknown) => {
      if (fido2 && hasCode(error, 'unavailable')) return undefined;
      throw error;
    });
    const face = (await piv?.hasKey(call)) ? piv : (fido2 ?? piv);
    if (!face) throw new TokenError('unsupported', { detail: 'it has neither PIV nor FIDO2 with large-blob storage' });
    return face;
  }

  private async face(call: Call, application: api.Application): Promise<Face | undefined> {
    if (!this.faces.has(application)) {
      const face = await this.openers[application]?.(call).catch((error: unknown) => {
        if (hasCode(error, 'unsupported')) return undefined;
        throw error;
      });
      this.faces.set(application, face);
    }
    return this.faces.get(application);
  }
}

/** Some tokens share one PIN between their applications and some do not. */
async function ensurePin(call: Call, face: Face, pin: string): Promise<void> {
  if (!(await face.info(call)).pin.set) await face.setPin(call, pin);
}
