/**
 * Decides when one user's grant starts, is renewed and ends, from their logins, their token and their policy.
 * A grant is a policy that pulsed enforces for a user, under a lease that runs out unless it is renewed.
 */
import type { PublicKey } from '../../../policy-schema/index.js';
import { TokenError, type Tokens } from '../../device/index.js';
import { accountChanged, asRefusal } from '../refusal.js';
import type { AcceptedPolicy, PolicyVerifier } from '../verifier.js';
import type { GrantClient, PendingGrant } from './grant-client.js';
import type { ScreenLock } from './screen-lock.js';
import { issueTicket, type Ticket } from './tickets.js';

const REMOVED = 'the token was removed';

export interface SavedUserGrant {
  readonly user: string;
  readonly uid: number;
  readonly tickets: readonly Ticket[];
  readonly device?: string;
  /** The user's screens are being kept locked. */
  readonly locked?: boolean;
  readonly grant?: { readonly key: PublicKey | null; readonly signed: string };
}

interface TokenWatch {
  readonly device: string;
  removed: boolean;
  /** The last request for a grant by the login that is using this token. */
  request?: PendingGrant;
  stop(): void;
}

export class UserGrant {
  /** One for each of the user's logins. */
  tickets: readonly Ticket[] = [];

  /** Kept until the last logout, so that removing the token locks the screen even after the grant has ended. */
  #watch: TokenWatch | undefined;
  #queuedRenewal: Promise<void> | undefined;
  #retired = false;

  constructor(
    private readonly client: GrantClient,
    private readonly tokens: Pick<Tokens, 'onRemoval'>,
    private readonly verifier: () => PolicyVerifier,
    private readonly screens: ScreenLock,
    private readonly onChange: () => void,
  ) {}

  get user(): string {
    return this.client.user;
  }

  get uid(): number {
    return this.client.uid;
  }

  get isGranted(): boolean {
    return this.client.granted !== undefined;
  }

  get device(): string | undefined {
    return this.#watch?.device;
  }

  /** Resolves once the kernel enforces the policy. */
  async login(ticket: Ticket, verified: AcceptedPolicy, device: string | undefined): Promise<AcceptedPolicy> {
    const watch = this.#watchToken(device);
    const onGranted = (): void => {
      this.tickets = [...this.tickets, ticket];
      this.#replaceWatch(watch);
      this.screens.release();
    };
    try {
      return await this.client.enqueue(async () => {
        // If an unrelated end, such as an earlier session's logout, cancels the request, it is made again.
        for (;;) {
          if (watch?.removed) throw new TokenError('removed');
          if (this.#retired) throw accountChanged();
          const request = { accepted: this.verifier().recheck(verified) };
          if (watch) watch.request = request;
          if (await this.client.start(request, onGranted)) return request.accepted;
        }
      });
    } catch (error) {
      watch?.stop();
      throw error;
    }
  }

  /** Gives a ticket to each of these session leaders that has none, unless the user has logged out meanwhile. */
  adoptSessions(leaders: readonly number[]): void {
    const unknown = leaders.filter((leader) => !this.tickets.some(({ pid }) => pid === leader));
    if (this.tickets.length === 0 || unknown.length === 0) return;
    this.tickets = [...this.tickets, ...unknown.flatMap((pid) => issueTicket(pid) ?? [])];
    this.onChange();
  }

  sessionOpened(ticketId: string): void {
    if (!this.tickets.some(({ id }) => id === ticketId)) return;
    this.tickets = this.tickets.map((ticket) => (ticket.id === ticketId ? { ...ticket, sessionless: false } : ticket));
    this.onChange();
  }

  async logout(gone: readonly Ticket[]): Promise<void> {
    this.tickets = this.tickets.filter((ticket) => !gone.includes(ticket));
    if (this.tickets.length > 0) return this.onChange();
    this.#replaceWatch(undefined);
    this.screens.release();
    await this.client.end('the user logged out');
  }

  /** Ends the grant and then locks the screen. Does nothing if the user has since logged in with another device. */
  async tokenRemoved(device: string): Promise<void> {
    if (this.device !== device) return;
    this.#replaceWatch(undefined);
    await this.#endAndLock(REMOVED);
  }

  /** Ends the grant if its policy is no longer valid. `grants.end` is sent before this returns. */
  endIfInvalid(): Promise<void> | undefined {
    const { granted, pending } = this.client;
    const requested = pending?.endedBecause ? undefined : pending?.accepted;
    for (const accepted of [requested, granted]) {
      try {
        if (accepted) this.verifier().recheck(accepted);
      } catch (error) {
        // If a login is about to replace the policy with a newer one for the same token, the grant need not end first.
        const isBeingReplaced = accepted !== requested && accepted?.key === requested?.key;
        if (!isBeingReplaced || asRefusal(error).code !== 'superseded') return this.client.end(reasonOf(error));
      }
    }
    return undefined;
  }

  /** Renews the grant, with a newer policy if one has arrived. A grant by token needs its device to be `attached`. */
  renew(attached: string | undefined): Promise<void> {
    return (this.#queuedRenewal ??= this.client.enqueue(async () => {
      this.#queuedRenewal = undefined;
      await this.endIfInvalid();
      const { granted } = this.client;
      if (!granted || (granted.key && (attached === undefined || attached !== this.device))) return;
      await this.client.extend(this.verifier().recheck(granted), () => {
        // The token may have been removed unnoticed during the lapse, so only a new login restores the grant.
        void this.#endAndLock('its lease ran out');
      });
    }));
  }

  /** Takes over from the plug-in's previous run. The lease is not renewed until the token has been seen. */
  restore({ tickets, device, locked, grant }: SavedUserGrant): void {
    this.tickets = tickets;
    if (locked) this.screens.hold();
    this.#replaceWatch(this.#watchToken(device));
    if (!grant || (grant.key && device === undefined)) return;
    this.client.enforced = Buffer.from(grant.signed, 'base64');
    try {
      this.client.granted = this.verifier().accept({ user: this.user, key: grant.key }, this.client.enforced);
    } catch (error) {
      void this.client.end(reasonOf(error));
    }
  }

  /** Call this when pulsed lists a grant for this user. It ends the grant unless a login here accounts for it. */
  async endIfOrphaned(): Promise<void> {
    if (this.client.granted || this.client.pending) return;
    await this.client.end('the token was removed or the user logged out during a restart');
  }

  /** Ends everything, because the account's name or uid has changed. Resolves when no request is left to send. */
  retire(): Promise<unknown> {
    this.#retired = true;
    // These sessions are locked now, because removing their token will no longer lock them.
    if (this.#watch) void this.screens.request();
    this.screens.release();
    this.#replaceWatch(undefined);
    this.tickets = [];
    void this.client.end('the name or uid of the account has changed');
    return this.client.drained();
  }

  /** Leaves the grant in force until its lease ends, so that the next run can restore it. */
  close(): void {
    this.screens.release();
    this.#watch?.stop();
  }

  toJSON(): SavedUserGrant {
    const { user, uid, tickets, device } = this;
    const { granted, enforced } = this.client;
    const grant = granted && enforced && { key: granted.key, signed: Buffer.from(enforced).toString('base64') };
    return { user, uid, tickets, device, locked: this.screens.isHeld, grant };
  }

  #watchToken(device: string | undefined): TokenWatch | undefined {
    if (device === undefined) return undefined;
    const watch: TokenWatch = {
      device,
      removed: false,
      stop: this.tokens.onRemoval(device, () => {
        watch.removed = true;
        if (this.device === device) void this.tokenRemoved(device);
        // The login has not finished, but pulsed may have put its policy in force already.
        else if (watch.request && watch.request === this.client.pending) void this.client.end(REMOVED);
      }),
    };
    return watch;
  }

  #replaceWatch(watch: TokenWatch | undefined): void {
    this.#watch?.stop();
    this.#watch = watch;
  }

  /** The end is sent first even so, as the lock is only asked for in a later turn. */
  #endAndLock(reason: string): Promise<void> {
    this.screens.hold();
    return this.client.end(reason);
  }
}

/** The first sentence of the refusal, worded to complete "The grant ended: …". */
function reasonOf(error: unknown): string {
  const [first = ''] = asRefusal(error).message.split(/\.(?: |$)/);
  return first.charAt(0).toLowerCase() + first.slice(1);
}
