/** Keeps the grants of everyone who is logged in alive, and only theirs, across restarts of either service. */
import { readFile } from 'node:fs/promises';
import { messageOf } from '../../../common/index.js';
import type { Person } from '../../../daemon/client/index.js';
import { TokenError } from '../../device/index.js';
import { isAbsent, oneAtATime, replaceFile } from '../disk.js';
import { GRANTOR, Seat, type SavedSeat, type Surroundings } from './user-grant.js';
import { isHeld, issueTicket, type Ticket } from './tickets.js';
import type { Accepted } from '../verifier.js';

/** A sixth of the lease, which leaves either service 25 s in which to restart. */
const RENEW_MS = 5000;
/** How soon a login whose process was killed is noticed, and a policy that has expired. */
const REAP_MS = 500;
const VERSION = 1;

export class Seats {
  readonly #seats = new Map<string, Seat>();
  #reaper: NodeJS.Timeout | undefined;
  #renewal: NodeJS.Timeout | undefined;
  #saved: Promise<void> = Promise.resolve();
  #admitting = 0;
  #closed = false;

  /** `file` belongs on a file system that a reboot empties. */
  constructor(
    private readonly around: Surroundings,
    private readonly file: string,
    private readonly renewMs = RENEW_MS,
    private readonly onChange: () => void = () => undefined,
  ) {}

  get occupied(): Seat[] {
    return [...this.#seats.values()].filter((seat) => seat.tickets.length > 0);
  }

  /** Resolves once the kernel enforces the policy, which is `verified` or, if one has just come, its successor. */
  async admit(
    person: Person,
    pid: number,
    verified: Accepted,
    device?: string,
  ): Promise<{ ticket: Ticket; accepted: Accepted }> {
    const ticket = issueTicket(pid);
    if (!ticket) throw new TokenError('cancelled');
    // The policy can expire while pulsed has yet to confirm the grant.
    this.#admitting++;
    this.#arm();
    try {
      return { ticket, accepted: await this.#seatOf(person).admit(ticket, verified, device) };
    } finally {
      this.#admitting--;
      this.#arm();
    }
  }

  async logout(id: string): Promise<void> {
    await this.#release((ticket) => ticket.id === id, 'logged out');
  }

  /** Takes over what the last run left. Whatever cannot be read is not taken over, and so ends. */
  async resume(): Promise<void> {
    try {
      const { version, seats } = JSON.parse(await readFile(this.file, 'utf8')) as {
        version: number;
        seats: SavedSeat[];
      };
      if (version !== VERSION) throw new Error(`it has version ${version}`);
      for (const saved of seats) this.#seatOf(saved).resume(saved);
    } catch (error) {
      if (isAbsent(error)) return;
      this.around.audit.notice(`Everyone must log in again, as ${this.file} cannot be read: ${messageOf(error)}`);
    }
    this.#arm();
  }

  /** For the start of either service: ends the grants that should have ended meanwhile, and renews the rest. */
  async reconcile(): Promise<void> {
    const disown = async (): Promise<void> => {
      const grants = await this.around.daemon.call('grants.list', {});
      await Promise.all(grants.filter(({ data }) => data === GRANTOR).map((grant) => this.#seatOf(grant).disown()));
    };
    await Promise.all([this.#reap(), this.maintain(), disown()]);
  }

  /** Ends the grants whose policies no longer hold. Every request has been sent by the time that this returns. */
  async judge(): Promise<void> {
    await Promise.all([...this.#seats.values()].map((seat) => seat.judge()));
  }

  /** Ends, replaces or renews every grant. No user's turn waits for another's. */
  async maintain(): Promise<void> {
    const judged = this.judge();
    const tokenless = this.occupied.filter(({ device }) => device === undefined);
    await Promise.all([judged, this.#settle(tokenless.map((seat) => seat.extend(undefined))), this.#lookForTokens()]);
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.#arm();
    for (const seat of this.#seats.values()) seat.close();
    await this.#saved;
  }

  async #lookForTokens(): Promise<void> {
    // Taken before the list is, or a token plugged in meanwhile would seem to have been removed.
    const held = this.occupied.flatMap((seat) => (seat.device === undefined ? [] : [{ seat, device: seat.device }]));
    const attached = held.length > 0 && (await this.around.tokens.list().catch(() => undefined));
    if (!attached || this.#closed) return;
    await this.#settle(
      held.map(({ seat, device }) =>
        attached.some(({ id }) => id === device) ? seat.extend(device) : seat.removed(device),
      ),
    );
  }

  /** pulsed finds a grant by name and the kernel by uid, so no two seats may share either. */
  #seatOf({ user, uid }: { user: string; uid: number }): Seat {
    const known = this.#seats.get(user);
    if (known?.uid === uid) return known;
    const outdated = [...this.#seats.values()].filter((seat) => seat.user === user || seat.uid === uid);
    for (const seat of outdated) this.#seats.delete(seat.user);
    const retired = Promise.all(outdated.map((seat) => seat.retire()));
    const seat = new Seat(user, uid, this.around, () => this.#changed(), retired);
    this.#seats.set(user, seat);
    return seat;
  }

  #reap(): Promise<void> {
    return this.#release((ticket) => !isHeld(ticket), 'had a login whose process ended');
  }

  async #release(isGone: (ticket: Ticket) => boolean, what: string): Promise<void> {
    const releases = this.occupied.map(async (seat) => {
      const gone = seat.tickets.filter(isGone);
      if (gone.length === 0) return;
      const released = seat.release(gone);
      this.around.audit.report({ kind: 'logout', user: seat.user, message: `${seat.user} ${what}` });
      await released;
    });
    await Promise.all(releases);
  }

  async #settle(steps: Promise<void>[]): Promise<void> {
    for (const result of await Promise.allSettled(steps)) {
      if (result.status === 'rejected')
        this.around.audit.notice(`A grant was not renewed: ${messageOf(result.reason)}`);
    }
  }

  #changed(): void {
    if (this.#closed) return;
    // A crash before the write leaves a grant that nobody answers for, which the next run ends.
    this.#saved = this.#save();
    this.#arm();
    this.onChange();
  }

  readonly #save = oneAtATime(async () => {
    try {
      await replaceFile(this.file, JSON.stringify({ version: VERSION, seats: this.occupied }));
    } catch (error) {
      this.around.audit.notice(`Grants may not outlast a restart, as ${this.file} is unwritable: ${messageOf(error)}`);
    }
  });

  /** With nobody logged in, no timer runs. */
  #arm(): void {
    if (this.#closed || this.occupied.length + this.#admitting === 0) {
      clearInterval(this.#reaper);
      clearInterval(this.#renewal);
      this.#reaper = this.#renewal = undefined;
      return;
    }
    this.#reaper ??= setInterval(() => void Promise.all([this.#reap(), this.judge()]), REAP_MS);
    this.#renewal ??= setInterval(() => void this.maintain(), this.renewMs);
  }
}
