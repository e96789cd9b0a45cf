/** One logged-in user: their logins, their token and their grant. */
import { messageOf } from '../../policy-schema/index.js';
import { PulseError } from '../../daemon/client/index.js';
import type { PublicKey } from '../../policy-schema/index.js';
import type { Tokens } from '../device/index.js';
import { factsOf, type Audit, type Daemon } from './audit.js';
import { asRefusal } from './refusal.js';
import type { Ticket } from './tickets.js';
import type { Accepted, Workstation } from './workstation.js';

/** Marks this plug-in's grants among those that pulsed holds. */
export const GRANTOR = 'pulse-token';

export interface Surroundings {
  readonly daemon: Daemon;
  readonly tokens: Tokens;
  readonly audit: Audit;
  /** Throws a refusal while there is no site. */
  workstation(): Workstation;
  /** Locks the user's screens, unless the site says not to. */
  lock(uid: number): Promise<void>;
}

export interface SavedSeat {
  readonly user: string;
  readonly uid: number;
  readonly tickets: readonly Ticket[];
  readonly device?: string;
  readonly grant?: { readonly key: PublicKey | null; readonly signed: string };
}

export class Seat {
  tickets: readonly Ticket[] = [];
  /** Watched for as long as the user is logged in: taking the token away locks the screen, grant or no grant. */
  device: string | undefined;
  grant: Accepted | undefined;

  /** The signed policy that pulsed was last given. After a restart it can be older than `grant`. */
  #enforced: Uint8Array | undefined;
  #stopWatching: (() => void) | undefined;
  #queue: Promise<unknown> = Promise.resolve();

  constructor(
    readonly user: string,
    readonly uid: number,
    private readonly around: Surroundings,
    private readonly changed: () => void,
  ) {}

  /** Resolves once the kernel enforces the policy. */
  admit(ticket: Ticket, verified: Accepted, device: string | undefined): Promise<Accepted> {
    return this.#inTurn(async () => {
      const accepted = this.around.workstation().reconsider(verified);
      if (!this.#enforces(accepted) || !(await this.#renew())) await this.#set(accepted);
      this.grant = accepted;
      this.tickets = [...this.tickets, ticket];
      this.#watch(device);
      this.changed();
      return accepted;
    });
  }

  /** Takes over from the plug-in's last run. Nothing is renewed until `maintain` has looked for the token. */
  resume({ tickets, device, grant }: SavedSeat): void {
    this.tickets = tickets;
    this.#watch(device);
    if (!grant || (grant.key && device === undefined)) return;
    this.#enforced = Buffer.from(grant.signed, 'base64');
    try {
      this.grant = this.around.workstation().accept({ user: this.user, key: grant.key }, this.#enforced);
    } catch (error) {
      void this.#inTurn(() => this.#end(reasonOf(error)));
    }
  }

  release(gone: readonly Ticket[]): Promise<void> {
    this.tickets = this.tickets.filter((ticket) => !gone.includes(ticket));
    this.changed();
    return this.#inTurn(async () => {
      if (this.tickets.length > 0) return;
      this.#watch(undefined);
      await this.#end('the user logged out');
    });
  }

  /** Ends, replaces or renews the grant. A token's grant is extended only when `seen` is that token. */
  maintain(seen: string | undefined): Promise<void> {
    return this.#inTurn(async () => {
      const { grant } = this;
      if (!grant) return;
      let current: Accepted;
      try {
        current = this.around.workstation().reconsider(grant);
      } catch (error) {
        return this.#end(reasonOf(error));
      }
      if (grant.key && (seen === undefined || seen !== this.device)) return;
      const running = await this.#renew();
      if (!running && grant.key) {
        // The token may have been away meanwhile, so only another touch brings the grant back.
        this.#lock();
        return this.#end('its lease ran out');
      }
      if (!running || !this.#enforces(current)) await this.#set(current);
      this.grant = current;
    });
  }

  /** A later login with another token, or this one plugged in again, is not affected. */
  removed(device: string): Promise<void> {
    if (this.device !== device) return Promise.resolve();
    this.#watch(undefined);
    const ended = this.#inTurn(async () => {
      if (this.device === undefined) await this.#end('the token was removed');
    });
    // Starting loginctl takes a while, and pulsed should have its word first.
    setImmediate(() => this.#lock());
    return ended;
  }

  /** For a grant that pulsed has and nobody here answers for. */
  disown(): Promise<void> {
    return this.#inTurn(async () => {
      if (!this.grant) await this.#end('the token was removed or the user logged out during a restart');
    });
  }

  /** Leaves the grant to its lease, for the next run to take over. */
  close(): void {
    this.#stopWatching?.();
  }

  toJSON(): SavedSeat {
    const { user, uid, tickets, device, grant } = this;
    const signed = this.#enforced && Buffer.from(this.#enforced).toString('base64');
    return { user, uid, tickets, device, grant: grant && signed ? { key: grant.key, signed } : undefined };
  }

  /** pulsed must hear of one user's changes in the order in which they happened. */
  #inTurn<T>(step: () => Promise<T>): Promise<T> {
    const result = this.#queue.then(step);
    this.#queue = result.catch(() => undefined);
    return result;
  }

  #watch(device: string | undefined): void {
    if (device === this.device) return;
    this.#stopWatching?.();
    this.device = device;
    this.#stopWatching =
      device === undefined ? undefined : this.around.tokens.onRemoval(device, () => void this.removed(device));
  }

  #enforces({ signed }: Accepted): boolean {
    return this.#enforced !== undefined && Buffer.compare(this.#enforced, signed) === 0;
  }

  async #set(accepted: Accepted): Promise<void> {
    const { document, serial, signer, expires } = accepted.policy;
    try {
      await this.around.daemon.call('grants.set', {
        user: this.user,
        policy: { name: document.name, rules: document.rules },
        serial,
        signer,
        expires: expires.toISOString(),
        data: GRANTOR,
      });
    } catch (error) {
      // A frozen pulsed may yet obey, and an older policy must not outlive its successor.
      void this.#end(`the policy could not be put in force (${messageOf(error)})`);
      throw error;
    }
    this.grant = accepted;
    this.#enforced = accepted.signed;
    this.changed();
  }

  async #renew(): Promise<boolean> {
    try {
      await this.around.daemon.call('grants.renew', { user: this.user });
      return true;
    } catch (error) {
      if (error instanceof PulseError && error.code === 'not-found') return false;
      throw error;
    }
  }

  /** Never fails: a grant that is not renewed ends by itself. */
  async #end(reason: string): Promise<void> {
    const facts = this.grant ? factsOf(this.grant) : { user: this.user };
    this.grant = this.#enforced = undefined;
    const ended = this.around.daemon.call('grants.end', { user: this.user, reason });
    this.changed();
    await ended.catch((error: unknown) => {
      const message = `The grant of ${this.user} ends with its lease, as ${reason} and ${messageOf(error)}`;
      this.around.audit.report({ kind: 'notice', message, ...facts });
    });
  }

  #lock(): void {
    this.around.lock(this.uid).catch((error: unknown) => {
      this.around.audit.notice(`The sessions of ${this.user} could not be locked: ${messageOf(error)}`);
    });
  }
}

/** Completes "The grant ended: …". */
function reasonOf(error: unknown): string {
  const [first = ''] = asRefusal(error).message.split(/\.(?: |$)/);
  return first.charAt(0).toLowerCase() + first.slice(1);
}
