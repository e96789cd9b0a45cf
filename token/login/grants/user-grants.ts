/** The grants of everyone who is logged in. Renews them on a timer, and carries them across a restart. */
import { readFile } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../../common/index.js';
import type { Person } from '../../../daemon/client/index.js';
import { TokenError, type Tokens } from '../../device/index.js';
import type { AuditReporter } from '../audit.js';
import { isAbsent, oneAtATime, replaceFile } from '../disk.js';
import { PLUGIN_NAME, type PulsedClient } from '../pulsed.js';
import type { AcceptedPolicy, PolicyVerifier } from '../verifier.js';
import { GrantClient } from './grant-client.js';
import { ScreenLock, type ScreenLockOptions } from './screen-lock.js';
import { hasLiveProcess, issueTicket, type Ticket, type TicketHolder } from './tickets.js';
import { UserGrant, type SavedUserGrant } from './user-grant.js';

/** A sixth of the lease, which leaves either service 25 s in which to restart. */
const RENEW_MS = 5000;
/** How often to check for a login whose process has ended, and for a policy that has expired. */
const CHECK_MS = 500;
/** How long a login waits for logind to list the user's sessions. */
const LOGIND_MS = 5000;
const VERSION = 1;

interface SavedFile {
  readonly version: number;
  /** The format's name for the users' grants. It has nothing to do with logind's seats. */
  readonly seats: readonly SavedUserGrant[];
}

interface UserGrantsOptions extends ScreenLockOptions {
  /** Where the logins are saved. A reboot must delete it. */
  readonly file: string;
  readonly renewMs?: number;
  /** Called when a login or a grant starts, changes or ends. */
  onChange(): void;
}

export class UserGrants {
  readonly #byUser = new Map<string, UserGrant>();
  #checkTimer: NodeJS.Timeout | undefined;
  #renewTimer: NodeJS.Timeout | undefined;
  #saved: Promise<void> = Promise.resolve();
  #loginsUnderWay = 0;
  #closed = false;

  constructor(
    private readonly pulsed: PulsedClient,
    private readonly tokens: Pick<Tokens, 'list' | 'onRemoval'>,
    private readonly verifier: () => PolicyVerifier,
    private readonly audit: AuditReporter,
    private readonly options: UserGrantsOptions,
  ) {}

  get loggedInUsers(): string[] {
    return this.#loggedIn.map(({ user }) => user);
  }

  hasGrant(uid: number): boolean {
    return this.#loggedIn.some((grant) => grant.uid === uid && grant.isGranted);
  }

  /** Resolves once the kernel enforces the policy, which is `verified` or a newer one that has just arrived. */
  async login(
    person: Person,
    holder: TicketHolder,
    verified: AcceptedPolicy,
    device?: string,
  ): Promise<{ ticket: Ticket; accepted: AcceptedPolicy }> {
    const ticket = issueTicket(holder.pid, holder.sessionless);
    if (!ticket) throw new TokenError('cancelled');
    // The timers start now, because the policy can expire before pulsed has confirmed the grant.
    this.#loginsUnderWay++;
    this.#updateTimers();
    try {
      const grant = this.#grantOf(person);
      const accepted = await grant.login(ticket, verified, device);
      if (device !== undefined) await this.#adoptSessions(grant);
      return { ticket, accepted };
    } finally {
      this.#loginsUnderWay--;
      this.#updateTimers();
    }
  }

  sessionOpened(ticketId: string): void {
    for (const grant of this.#loggedIn) grant.sessionOpened(ticketId);
  }

  async logout(ticketId: string): Promise<void> {
    await this.#logoutWhere(({ id }) => id === ticketId, 'logged out');
  }

  /** Restores the logins that the previous run saved. `reconcile` then ends the grants that were not restored. */
  async restore(): Promise<void> {
    const { file } = this.options;
    try {
      const { version, seats } = JSON.parse(await readFile(file, 'utf8')) as SavedFile;
      if (version !== VERSION) throw new Error(`it has version ${version}`);
      for (const saved of seats) this.#grantOf(saved).restore(saved);
    } catch (error) {
      if (isAbsent(error)) return;
      this.audit.notice(`Everyone must log in again, as ${file} cannot be read: ${messageOf(error)}`);
    }
    this.#updateTimers();
  }

  /** After either service starts: ends the grants that should have ended while it was down, and renews the rest. */
  async reconcile(): Promise<void> {
    const endOrphans = async (): Promise<void> => {
      const ours = (await this.pulsed.call('grants.list', {})).filter(({ data }) => data === PLUGIN_NAME);
      await Promise.all(ours.map((listed) => this.#grantOf(listed).endIfOrphaned()));
    };
    await Promise.all([this.#reap(), this.maintain(), endOrphans()]);
  }

  /** Ends the grants whose policies are no longer valid. Every `grants.end` is sent before this returns. */
  async endInvalid(): Promise<void> {
    await Promise.all([...this.#byUser.values()].map((grant) => grant.endIfInvalid()));
  }

  /** Ends, replaces or renews every grant. One user's requests never wait for another's. */
  async maintain(): Promise<void> {
    const ended = this.endInvalid();
    const renewals = this.#loggedIn.filter(({ device }) => device === undefined).map((grant) => grant.renew(undefined));
    await Promise.all([ended, this.#reportFailures(renewals), this.#renewIfAttached()]);
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.#updateTimers();
    for (const grant of this.#byUser.values()) grant.close();
    await this.#saved;
  }

  get #loggedIn(): UserGrant[] {
    return [...this.#byUser.values()].filter(({ tickets }) => tickets.length > 0);
  }

  /**
   * A session may have no ticket, as when it began before PULSE was switched on. Unlocking it must still give a grant
   * that outlasts the locker, and a token whose removal locks it again.
   */
  async #adoptSessions(grant: UserGrant): Promise<void> {
    const adopted = this.options.logind.seatSessions(grant.uid).then(
      (sessions) => grant.adoptSessions(sessions.map(({ leader }) => leader)),
      (error: unknown) => this.audit.notice(`The sessions of ${grant.user} could not be listed: ${messageOf(error)}`),
    );
    await Promise.race([adopted, sleep(LOGIND_MS, undefined, { ref: false })]);
  }

  async #renewIfAttached(): Promise<void> {
    // Collected before listing the devices, or a token that logs in meanwhile would seem to have been removed.
    const inUse = this.#loggedIn.flatMap((grant) => (grant.device === undefined ? [] : { grant, id: grant.device }));
    const attached = inUse.length > 0 && (await this.tokens.list().catch(() => undefined));
    if (!attached || this.#closed) return;
    const ids = attached.map(({ id }) => id);
    await this.#reportFailures(
      inUse.map(({ grant, id }) => (ids.includes(id) ? grant.renew(id) : grant.tokenRemoved(id))),
    );
  }

  /** pulsed finds a grant by name and the kernel by uid, so an earlier grant that shares only one is retired. */
  #grantOf({ user, uid }: { user: string; uid: number }): UserGrant {
    const known = this.#byUser.get(user);
    if (known?.uid === uid) return known;
    const outdated = [...this.#byUser.values()].filter((grant) => grant.user === user || grant.uid === uid);
    for (const grant of outdated) this.#byUser.delete(grant.user);
    const retired = Promise.all(outdated.map((grant) => grant.retire()));

    const screens = new ScreenLock(user, uid, this.options, this.audit.notice);
    const client = new GrantClient(user, uid, this.pulsed, this.audit, this.#changed, retired);
    const grant = new UserGrant(client, this.tokens, this.verifier, screens, this.#changed);
    this.#byUser.set(user, grant);
    return grant;
  }

  #reap(): Promise<void> {
    return this.#logoutWhere((ticket) => !hasLiveProcess(ticket), 'had a login whose process ended');
  }

  async #logoutWhere(isGone: (ticket: Ticket) => boolean, what: string): Promise<void> {
    const logouts = this.#loggedIn.map(async (grant) => {
      const gone = grant.tickets.filter(isGone);
      if (gone.length === 0) return;
      const loggedOut = grant.logout(gone);
      if (gone.some(({ sessionless }) => !sessionless)) {
        this.audit.report({ kind: 'logout', user: grant.user, message: `${grant.user} ${what}` });
      }
      await loggedOut;
    });
    await Promise.all(logouts);
  }

  async #reportFailures(renewals: Promise<void>[]): Promise<void> {
    for (const result of await Promise.allSettled(renewals)) {
      if (result.status === 'rejected') this.audit.notice(`A grant was not renewed: ${messageOf(result.reason)}`);
    }
  }

  readonly #changed = (): void => {
    if (this.#closed) return;
    // Nothing waits for this write. If a crash comes first, the next run ends the grant as an orphan.
    this.#saved = this.#save();
    this.#updateTimers();
    this.options.onChange();
  };

  readonly #save = oneAtATime(async () => {
    const { file } = this.options;
    try {
      await replaceFile(file, JSON.stringify({ version: VERSION, seats: this.#loggedIn }));
    } catch (error) {
      this.audit.notice(`Grants may not outlast a restart, as ${file} is unwritable: ${messageOf(error)}`);
    }
  });

  /** The timers run only while someone is logged in or logging in. */
  #updateTimers(): void {
    if (this.#closed || this.#loggedIn.length + this.#loginsUnderWay === 0) {
      clearInterval(this.#checkTimer);
      clearInterval(this.#renewTimer);
      this.#checkTimer = this.#renewTimer = undefined;
      return;
    }
    this.#checkTimer ??= setInterval(() => void Promise.all([this.#reap(), this.endInvalid()]), CHECK_MS);
    this.#renewTimer ??= setInterval(() => void this.maintain(), this.options.renewMs ?? RENEW_MS);
  }
}
