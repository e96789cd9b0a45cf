import { HUMAN_TIMEOUT_MS, MACHINE_TIMEOUT_MS, withDeadline, type TokenCall } from './deadline.js';
import { hasCode, TokenError } from './errors.js';
import type { Applet } from './applet.js';
import { SECRET_LENGTH } from './token.js';
import type * as api from './token.js';

/** Opens each applet that a device may have. An opener rejects with `unsupported` if the device lacks it. */
export type AppletOpeners = Partial<Record<api.Application, (call: TokenCall) => Promise<Applet>>>;

/**
 * One physical token, over whichever of its applets holds the key. PIV is tried only if FIDO2 has no key, so a FIDO2
 * login never waits for pcscd and never disturbs another program's use of the card.
 */
export class CompositeToken implements api.Token {
  private readonly applets = new Map<api.Application, Applet | undefined>();
  private readonly closing = new AbortController();
  private chosen?: Applet;
  private running?: Promise<unknown>;

  constructor(
    readonly device: api.Device,
    private readonly openers: AppletOpeners,
    private readonly release: () => void = () => undefined,
  ) {}

  info(wait: api.Wait = {}): Promise<api.TokenInfo> {
    return this.run(wait, MACHINE_TIMEOUT_MS, (applet, call) => applet.info(call));
  }

  read(wait: api.Wait = {}): Promise<Uint8Array | undefined> {
    return this.run(wait, MACHINE_TIMEOUT_MS, (applet, call) => applet.read(call));
  }

  checkRoom(bytes: Uint8Array, wait: api.Wait = {}): Promise<void> {
    return this.run(wait, MACHINE_TIMEOUT_MS, (applet, call) => applet.checkRoom(call, bytes));
  }

  write(bytes: Uint8Array, how: api.Verification & api.Management = {}): Promise<void> {
    return this.run(how, HUMAN_TIMEOUT_MS, async (applet, call) => {
      await applet.checkRoom(call, bytes);
      await applet.write(call, bytes, how);
      if (Buffer.compare((await applet.read(call)) ?? Buffer.of(), bytes) !== 0) throw new TokenError('write-failed');
    });
  }

  async sign(message: Uint8Array, how: api.Verification = {}): Promise<api.TokenSignature> {
    if (how.secretSalt && how.secretSalt.length !== SECRET_LENGTH) {
      throw new TokenError('unsupported', { detail: `the salt must have ${SECRET_LENGTH} bytes` });
    }
    return this.run(how, HUMAN_TIMEOUT_MS, (applet, call) => applet.sign(call, message, how));
  }

  setPin(pin: string, options: api.Wait & { current?: string } = {}): Promise<void> {
    return this.run(options, MACHINE_TIMEOUT_MS, (applet, call) => applet.setPin(call, pin, options.current));
  }

  /** PIV has no command for this, but the two applications of a token share its sensor. */
  enrolFinger(options: api.Wait & { pin: string }): Promise<void> {
    return this.run(options, HUMAN_TIMEOUT_MS, async (applet, call) => {
      const enroller = (await this.applet(call, 'fido2')) ?? applet;
      if (enroller !== applet) await ensurePin(call, enroller, options.pin);
      await enroller.enrolFinger(call, options.pin);
    });
  }

  createKey(request: api.KeyRequest): Promise<api.NewKey> {
    return this.run(request, HUMAN_TIMEOUT_MS, async (former, call) => {
      const applet = request.application ? await this.applet(call, request.application) : former;
      if (!applet)
        throw new TokenError('unsupported', { detail: `it has no usable ${request.application} application` });
      if (applet !== former) {
        if (await former.hasKey(call)) await former.destroyKey(call, request);
        await ensurePin(call, applet, request.pin);
      }
      this.chosen = applet;
      return applet.createKey(call, request);
    });
  }

  unblock(options: api.Wait & { pin: string }): Promise<void> {
    return this.run(options, MACHINE_TIMEOUT_MS, (applet, call) => applet.unblock(call, options.pin));
  }

  async close(): Promise<void> {
    if (this.closing.signal.aborted) return;
    this.closing.abort();
    await Promise.allSettled([this.running]);
    await Promise.allSettled([...this.applets.values()].map((applet) => applet?.close()));
    this.release();
  }

  private async run<T>(
    wait: api.Wait,
    defaultMs: number,
    work: (applet: Applet, call: TokenCall) => Promise<T>,
  ): Promise<T> {
    if (this.running) throw new TokenError('busy');
    const signal = wait.signal ? AbortSignal.any([wait.signal, this.closing.signal]) : this.closing.signal;
    const running = withDeadline({ ...wait, signal }, defaultMs, async (call) => {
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

  private async choose(call: TokenCall): Promise<Applet> {
    const fido2 = await this.applet(call, 'fido2');
    if (await fido2?.hasKey(call)) return fido2 as Applet;
    const piv = await this.applet(call, 'piv').catch((error: unknown) => {
      if (fido2 && hasCode(error, 'unavailable')) return undefined;
      throw error;
    });
    const applet = (await piv?.hasKey(call)) ? piv : (fido2 ?? piv);
    if (!applet)
      throw new TokenError('unsupported', { detail: 'it has neither PIV nor FIDO2 with large-blob storage' });
    return applet;
  }

  private async applet(call: TokenCall, application: api.Application): Promise<Applet | undefined> {
    if (!this.applets.has(application)) {
      const applet = await this.openers[application]?.(call).catch((error: unknown) => {
        if (hasCode(error, 'unsupported')) return undefined;
        throw error;
      });
      this.applets.set(application, applet);
    }
    return this.applets.get(application);
  }
}

/** Some tokens share one PIN between their applications and some do not. */
async function ensurePin(call: TokenCall, applet: Applet, pin: string): Promise<void> {
  if (!(await applet.info(call)).pin.set) await applet.setPin(call, pin);
}
