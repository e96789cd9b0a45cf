/** The applets of one token, each opened when it is first needed. */
import { pause, type TokenCall } from './deadline.js';
import { hasCode, TokenError } from './errors.js';
import type { Applet } from './applet.js';
import type { Application } from './token.js';

/** Before firmware 5.6, a YubiKey serves its card only once its HID interface has been idle for three seconds. */
const INTERFACE_SWITCH_MS = 3_100;

/** Opens each applet that a device may have. An opener rejects with `unsupported` if the device lacks it. */
export type AppletOpeners = Partial<Record<Application, (call: TokenCall) => Promise<Applet>>>;

export class Applets {
  private readonly opened = new Map<Application, Applet | undefined>();

  constructor(private readonly openers: AppletOpeners) {}

  async get(call: TokenCall, application: Application): Promise<Applet | undefined> {
    if (!this.opened.has(application)) {
      const applet = await this.open(call, application).catch((error: unknown) => {
        if (hasCode(error, 'unsupported')) return undefined;
        throw error;
      });
      this.opened.set(application, applet);
    }
    return this.opened.get(application);
  }

  async require(call: TokenCall, application: Application): Promise<Applet> {
    const applet = await this.get(call, application);
    if (!applet) throw new TokenError('unsupported', { detail: `it has no usable ${application} application` });
    return applet;
  }

  /** The token's other application. A machine that cannot reach cards can still use FIDO2. */
  async beside(call: TokenCall, applet: Applet): Promise<Applet | undefined> {
    if (applet !== this.opened.get('fido2')) return this.get(call, 'fido2');
    return this.get(call, 'piv').catch((error: unknown) => {
      if (hasCode(error, 'unavailable')) return undefined;
      throw error;
    });
  }

  async close(): Promise<void> {
    await Promise.allSettled([...this.opened.values()].map((applet) => applet?.close()));
  }

  private async open(call: TokenCall, application: Application): Promise<Applet | undefined> {
    try {
      return await this.openers[application]?.(call);
    } catch (error) {
      const followsHid = application === 'piv' && this.openers.fido2;
      if (!followsHid || call.signal.aborted || !hasCode(error, 'refused', 'timeout', 'reset')) throw error;
      await pause(call.signal, INTERFACE_SWITCH_MS);
      return this.openers[application]?.(call);
    }
  }
}
