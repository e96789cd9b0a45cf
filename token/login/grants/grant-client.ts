/**
 * Sends one user's `grants.set`, `grants.renew` and `grants.end` to pulsed, in a safe order. Setting and renewing are
 * queued, one at a time. An end is sent at once, ahead of the queue.
 */
import { isDeepStrictEqual } from 'node:util';
import { messageOf } from '../../../common/index.js';
import { ProtocolError } from '../../../daemon/client/index.js';
import { auditFields, type AuditReporter } from '../audit.js';
import { PLUGIN_NAME, type PulsedClient } from '../pulsed.js';
import { accountChanged } from '../refusal.js';
import type { AcceptedPolicy } from '../verifier.js';

/** A set or renewal that pulsed has not answered. Its policy may be in force already. */
export interface PendingGrant {
  readonly accepted: AcceptedPolicy;
  /** The reason for an end that was sent in the meantime. */
  endedBecause?: string;
}

export class GrantClient {
  /** The policy of the grant, while there is one. */
  granted: AcceptedPolicy | undefined;
  /** The signed policy that pulsed was last given. After a restart it can be older than `granted`. */
  enforced: Uint8Array | undefined;
  pending: PendingGrant | undefined;
  /** The ceilings that went with `enforced`. A new site or list can change them, and after a restart they are unknown. */
  #ceilings: AcceptedPolicy['ceilings'] | undefined;

  /** Nothing is set or renewed until the initial `queue` has resolved. */
  constructor(
    readonly user: string,
    readonly uid: number,
    private readonly pulsed: PulsedClient,
    private readonly audit: AuditReporter,
    private readonly onChange: () => void,
    private queue: Promise<unknown>,
  ) {}

  /** Resolves when everything that is queued now has finished. */
  drained(): Promise<unknown> {
    return this.queue;
  }

  enqueue<T>(step: () => Promise<T>): Promise<T> {
    const result = this.queue.then(step);
    this.queue = result.catch(() => undefined);
    return result;
  }

  /** For a login, in a queued step. Returns false, without calling `onGranted`, if the grant was ended meanwhile. */
  start(pending: PendingGrant, onGranted: () => void): Promise<boolean> {
    const send = async (): Promise<void> => {
      if (!this.#isEnforced(pending.accepted) || !(await this.#renew())) await this.#set(pending.accepted);
    };
    return this.#request(pending, send, onGranted);
  }

  /**
   * Renews the lease, in a queued step, and sets `accepted` if pulsed has an older policy. If the lease has run out, a
   * grant by password is set again. A grant by token calls `onLapsed` instead.
   */
  extend(accepted: AcceptedPolicy, onLapsed: () => void): Promise<boolean> {
    return this.#request({ accepted }, async () => {
      const renewed = await this.#renew();
      if (!this.granted) return;
      if (!renewed && accepted.key) onLapsed();
      else if (!renewed || !this.#isEnforced(accepted)) await this.#set(accepted);
    });
  }

  /** Sends `grants.end` before it returns. It never fails, because a grant that is not renewed ends anyway. */
  end(reason: string): Promise<void> {
    const fields = this.granted ? auditFields(this.granted) : { user: this.user };
    this.granted = this.enforced = undefined;
    if (this.pending) this.pending.endedBecause ??= reason;
    const ended = this.pulsed.call('grants.end', { user: this.user, reason }).then(
      () => undefined,
      (error: unknown) => {
        const message = `The grant of ${this.user} ends with its lease, as ${reason} and ${messageOf(error)}`;
        this.audit.report({ kind: 'notice', message, ...fields });
      },
    );
    // A later `grants.set` waits for the answer, so that this end cannot cancel it.
    void this.enqueue(() => ended);
    this.onChange();
    return ended;
  }

  /** If an end is sent while `send` runs, pulsed may obey the two in either order. So that end is sent again. */
  async #request(pending: PendingGrant, send: () => Promise<void>, onGranted?: () => void): Promise<boolean> {
    const { accepted } = pending;
    this.pending = pending;
    try {
      await send();
    } catch (error) {
      if (pending.endedBecause === undefined) throw error;
    } finally {
      this.pending = undefined;
    }
    if (pending.endedBecause !== undefined) {
      await this.end(pending.endedBecause);
      return false;
    }
    const changed = onGranted !== undefined || !this.#isEnforced(accepted);
    this.granted = accepted;
    this.enforced = accepted.signed;
    this.#ceilings = accepted.ceilings;
    onGranted?.();
    if (changed) this.onChange();
    return true;
  }

  #isEnforced({ signed, ceilings }: AcceptedPolicy): boolean {
    const isSame = this.enforced !== undefined && Buffer.compare(this.enforced, signed) === 0;
    return isSame && isDeepStrictEqual(ceilings, this.#ceilings ?? []);
  }

  async #set(accepted: AcceptedPolicy): Promise<void> {
    if (this.pending?.endedBecause !== undefined) return;
    const { document, serial, signer, expires } = accepted.policy;
    try {
      const { uid } = await this.pulsed.call('grants.set', {
        user: this.user,
        policy: { name: document.name, rules: document.rules },
        ceilings: [...accepted.ceilings],
        serial,
        signer,
        expires: expires.toISOString(),
        data: PLUGIN_NAME,
      });
      if (uid !== this.uid) throw accountChanged();
    } catch (error) {
      if (this.pending?.endedBecause !== undefined) return;
      // End the grant: a stalled pulsed may still obey the request, and a superseded policy must not stay in force.
      this.pending = undefined;
      void this.end(`the policy could not be put in force (${messageOf(error)})`);
      throw error;
    }
  }

  /** Returns false if the lease has run out. */
  async #renew(): Promise<boolean> {
    try {
      await this.pulsed.call('grants.renew', { user: this.user });
      return true;
    } catch (error) {
      if (error instanceof ProtocolError && error.code === 'not-found') return false;
      throw error;
    }
  }
}
