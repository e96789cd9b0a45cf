/**
 * One logged-in user: their logins, their token and their grant. Requests that start or extend the grant take turns.
 * An end is sent at once, ahead of them all.
 */
import { messageOf } from '../../../common/index.js';
import { validatePolicy } from '../../../policy-schema/index.js';
import { ProtocolError } from '../../../daemon/client/index.js';
import type { PublicKey } from '../../../policy-schema/index.js';
import { TokenError, type Tokens } from '../../device/index.js';
import { factsOf, type Audit, type Daemon } from '../audit.js';
import { asRefusal, Refusal } from '../refusal.js';
import type { Ticket } from './tickets.js';
import type { Accepted, Workstation } from '../verifier.js';

/** Marks this plug-in's grants among those that pulsed holds. */
export const GRANTOR = 'pulse-token';

const REMOVED = 'the token was removed';
const ACCOUNT_CHANGED = 'the name or uid of the account has changed';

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

interface Watch {
  readonly device: string;
  removed: boolean;
  stop(): void;
}

/** A request for a grant that pulsed has not answered. Its policy may be in force already. */
interface Request {
  readonly accepted: Accepted;
  /** The token of a login that is under way. */
  readonly watch?: Watch;
  endedBecause?: string;
}

export class Seat {
  tickets: readonly Ticket[] = [];
  grant: Accepted | undefined;

  /** Kept for as long as the user is logged in: taking the token away locks the screen, grant or no grant. */
  #watch: Watch | undefined;
  /** The signed policy that pulsed was last given. After a restart it can be older than `grant`. */
  #enforced: Uint8Array | undefined;
  #requested: Request | undefined;
  #renewing: Promise<void> | undefined;
  #retired = false;
  #queue: Promise<unknown>;

  /** `after` is the end of any seats that this one replaces. */
  constructor(
    readonly user: string,
    readonly uid: number,
    private readonly around: Surroundings,
    private readonly changed: () => void,
    after: Promise<unknown>,
  ) {
    this.#queue = after;
  }

  get device(): string | undefined {
    return this.#watch?.device;
  }

  /** Resolves once the kernel enforces the policy. */
  async admit(ticket: Ticket, verified: Accepted, device: string | undefined): Promise<Accepted> {
    const watch = this.#startWatching(device);
    try {
      return await this.#inTurn(async () => {
        // An end for another reason, such as the logout of an earlier session, costs this login only a second request.
        for (;;) {
          if (watch?.removed) throw new TokenError('removed');
          if (this.#retired) throw accountChanged();
          const accepted = this.around.workstation().reconsider(verified);
          const send = async (): Promise<void> => {
            if (!this.#enforces(accepted) || !(await this.#renew())) await this.#set(accepted);
          };
          const seat = (): void => {
            this.tickets = [...this.tickets, ticket];
            this.#keepWatching(watch);
          };
          if (await this.#request({ accepted, watch }, send, seat)) return accepted;
        }
      });
    } catch (error) {
      watch?.stop();
      throw error;
    }
  }

  /** Takes over from the plug-in's last run. Nothing is renewed until the token has been looked for. */
  resume({ tickets, device, grant }: SavedSeat): void {
    this.tickets = tickets;
    this.#keepWatching(this.#startWatching(device));
    if (!grant || (grant.key && device === undefined)) return;
    this.#enforced = Buffer.from(grant.signed, 'base64');
    try {
      this.grant = this.around.workstation().accept({ user: this.user, key: grant.key }, this.#enforced);
    } catch (error) {
      void this.#end(reasonOf(error));
    }
  }

  async release(gone: readonly Ticket[]): Promise<void> {
    this.tickets = this.tickets.filter((ticket) => !gone.includes(ticket));
    if (this.tickets.length > 0) return this.changed();
    this.#keepWatching(undefined);
    await this.#end('the user logged out');
  }

  /** Ends the grant if its policy no longer holds. The request has been sent by the time that this returns. */
  judge(): Promise<void> | undefined {
    const requested = this.#requested?.endedBecause ? undefined : this.#requested?.accepted;
    const { grant } = this;
    for (const accepted of [requested, grant]) {
      try {
        if (accepted) this.around.workstation().reconsider(accepted);
      } catch (error) {
        // A login with a newer policy for the same token is about to replace the grant, which needs no gap.
        const isBeingReplaced = accepted !== requested && accepted?.key === requested?.key;
        if (!isBeingReplaced || asRefusal(error).code !== 'superseded') return this.#end(reasonOf(error));
      }
    }
    return undefined;
  }

  /** Renews the grant, or replaces it with its successor. A token's grant is extended only when `seen` is that token. */
  extend(seen: string | undefined): Promise<void> {
    return (this.#renewing ??= this.#inTurn(async () => {
      this.#renewing = undefined;
      await this.judge();
      const { grant } = this;
      if (!grant || (grant.key && (seen === undefined || seen !== this.device))) return;
      const current = this.around.workstation().reconsider(grant);
      await this.#request({ accepted: current }, async () => {
        const running = await this.#renew();
        if (!this.grant) return;
        if (!running && grant.key) {
          // The token may have been away meanwhile, so only another touch brings the grant back.
          void this.#end('its lease ran out');
          this.#lock();
        } else if (!running || !this.#enforces(current)) await this.#set(current);
      });
    }));
  }

  /** A later login with another token, or this one plugged in again, is not affected. */
  async removed(device: string): Promise<void> {
    if (this.device !== device) return;
    this.#keepWatching(undefined);
    const ended = this.#end(REMOVED);
    this.#lock();
    await ended;
  }

  /** For a grant that pulsed has and nobody here answers for. */
  async disown(): Promise<void> {
    if (!this.grant && !this.#requested)
      await this.#end('the token was removed or the user logged out during a restart');
  }

  /** For an account whose name and uid no longer go together. Resolves when this seat will send nothing more. */
  retire(): Promise<unknown> {
    this.#retired = true;
    // Nothing will watch the token of these sessions any more.
    if (this.#watch) this.#lock();
    this.#keepWatching(undefined);
    this.tickets = [];
    void this.#end(ACCOUNT_CHANGED);
    return this.#queue;
  }

  /** Leaves the grant to its lease, for the next run to take over. */
  close(): void {
    this.#watch?.stop();
  }

  toJSON(): SavedSeat {
    const { user, uid, tickets, device, grant } = this;
    const signed = this.#enforced && Buffer.from(this.#enforced).toString('base64');
    return { user, uid, tickets, device, grant: grant && signed ? { key: grant.key, signed } : undefined };
  }

  #inTurn<T>(step: () => Promise<T>): Promise<T> {
    const result = this.#queue.then(step);
    this.#queue = result.catch(() => undefined);
    return result;
  }

  /**
   * Makes `accepted` the grant by calling `send`, unless an end overtakes that. pulsed may then have obeyed the two in
   * either order, so the end is sent again and the result is false.
   */
  async #request(requested: Request, send: () => Promise<void>, granted?: () => void): Promise<boolean> {
    const { accepted } = requested;
    this.#requested = requested;
    try {
      await send();
    } catch (error) {
      if (requested.endedBecause === undefined) throw error;
    } finally {
      this.#requested = undefined;
    }
    if (requested.endedBecause !== undefined) {
      await this.#end(requested.endedBecause);
      return false;
    }
    const isNew = granted !== undefined || !this.#enforces(accepted);
    this.grant = accepted;
    this.#enforced = accepted.signed;
    granted?.();
    if (isNew) this.changed();
    return true;
  }

  #startWatching(device: string | undefined): Watch | undefined {
    if (device === undefined) return undefined;
    const watch: Watch = {
      device,
      removed: false,
      stop: this.around.tokens.onRemoval(device, () => {
        watch.removed = true;
        if (this.device === device) void this.removed(device);
        else if (this.#requested?.watch === watch) void this.#end(REMOVED);
      }),
    };
    return watch;
  }

  #keepWatching(watch: Watch | undefined): void {
    this.#watch?.stop();
    this.#watch = watch;
  }

  #enforces({ signed }: Accepted): boolean {
    return this.#enforced !== undefined && Buffer.compare(this.#enforced, signed) === 0;
  }

  async #set(accepted: Accepted): Promise<void> {
    if (this.#requested?.endedBecause !== undefined) return;
    const { document, chain, serial, signer, expires } = accepted.policy;
    try {
      const ceilings = chain
        .filter(({ scope }) => scope.ceiling !== undefined)
        .map(({ officer, scope }) => ({
          name: `the ceiling of ${officer}`,
          rules: validatePolicy(scope.ceiling).rules,
        }));
      const { uid } = await this.around.daemon.call('grants.set', {
        user: this.user,
        policy: { name: document.name, rules: document.rules },
        ceilings,
        serial,
        signer,
        expires: expires.toISOString(),
        data: GRANTOR,
      });
      if (uid !== this.uid) throw accountChanged();
    } catch (error) {
      if (this.#requested?.endedBecause !== undefined) return;
      // A frozen pulsed may yet obey, and an older policy must not outlive its successor.
      this.#requested = undefined;
      void this.#end(`the policy could not be put in force (${messageOf(error)})`);
      throw error;
    }
  }

  async #renew(): Promise<boolean> {
    try {
      await this.around.daemon.call('grants.renew', { user: this.user });
      return true;
    } catch (error) {
      if (error instanceof ProtocolError && error.code === 'not-found') return false;
      throw error;
    }
  }

  /** Sends the request before it returns. Never fails: a grant that is not renewed ends by itself. */
  #end(reason: string): Promise<void> {
    const facts = this.grant ? factsOf(this.grant) : { user: this.user };
    this.grant = this.#enforced = undefined;
    if (this.#requested) this.#requested.endedBecause ??= reason;
    const ended = this.around.daemon.call('grants.end', { user: this.user, reason }).then(
      () => undefined,
      (error: unknown) => {
        const message = `The grant of ${this.user} ends with its lease, as ${reason} and ${messageOf(error)}`;
        this.around.audit.report({ kind: 'notice', message, ...facts });
      },
    );
    // A later grant must not be overtaken by this end.
    void this.#inTurn(() => ended);
    this.changed();
    return ended;
  }

  /** Starting loginctl takes a while, so every end that is due is sent first. */
  #lock(): void {
    setImmediate(() => {
      this.around.lock(this.uid).catch((error: unknown) => {
        this.around.audit.notice(`The sessions of ${this.user} could not be locked: ${messageOf(error)}`);
      });
    });
  }
}

const accountChanged = (): Refusal =>
  new Refusal('no-account', 'The name or uid of your account changed during the login. Try again.');

/** Completes "The grant ended: …". */
function reasonOf(error: unknown): string {
  const [first = ''] = asRefusal(error).message.split(/\.(?: |$)/);
  return first.charAt(0).toLowerCase() + first.slice(1);
}
