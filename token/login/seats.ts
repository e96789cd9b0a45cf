/** Keeps the grants of everyone who is logged in alive, and only theirs, across restarts of either service. */
import { readFileSync } from 'node:fs';
import type { Person } from '../../daemon/client/index.js';
import { messageOf, writeDurably } from '../../policy-schema/index.js';
import { TokenError } from '../device/index.js';
import { GRANTOR, Seat, type SavedSeat, type Surroundings } from './seat.js';
import { isHeld, issueTicket, type Ticket } from './tickets.js';
import type { Accepted } from './workstation.js';

/** A sixth of the lease, which leaves either service 25 s in which to restart. */
const RENEW_MS = 5000;
/** How soon a login whose process was killed is noticed. */
const REAP_MS = 500;
const VERSION = 1;

export class Seats {
  readonly #seats = new Map<string, Seat>();
  #reaper: NodeJS.Timeout | undefined;
  #renewal: NodeJS.Timeout | undefined;
  #saving: NodeJS.Immediate | undefined;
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
    return { ticket, accepted: await this.#seatOf(person).admit(ticket, verified, device) };
  }

  async logout(id: string): Promise<void> {
    await this.#release((ticket) => ticket.id === id, 'logged out');
  }

  /** Takes over what the last run left. Whatever cannot be read is not taken over, and so ends. */
  resume(): void {
    try {
      const { version, seats } = JSON.parse(readFileSync(this.file, 'utf8')) as { version: number; seats: SavedSeat[] };
      if (version !== VERSION) throw new Error(`it has version ${version}`);
      for (const saved of seats) this.#seatOf(saved).resume(saved);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === 'ENOENT') return;
      this.around.audit.notice(`Everyone must log in again, as ${this.file} cannot be read: ${messageOf(error)}`);
    }
    this.#arm();
  }

  /** For the start of either service: ends the grants that should have ended meanwhile, and renews the rest. */
  async reconcile(): Promise<void> {
    await this.#reap();
    const [grants] = await Promise.all([this.around.daemon.call('grants.list', {}), this.maintain()]);
    await Promise.all(grants.filter(({ data }) => data === GRANTOR).map((grant) => this.#seatOf(grant).disown()));
  }

  /** Judges every grant afresh. Call it whenever the workstation learns something. */
  async maintain(): Promise<void> {
    // Taken before the list is, or a token plugged in meanwhile would seem to have been removed.
    const seats = [...this.#seats.values()].map((seat) => ({ seat, device: seat.device }));
    // Revocation must not wait for the device process, so it has a pass of its own.
    await this.#settle(seats.map(({ seat }) => seat.maintain(undefined)));

    const held = seats.flatMap(({ seat, device }) => (device === undefined ? [] : [{ seat, device }]));
    const attached = held.length > 0 && (await this.around.tokens.list().catch(() => undefined));
    if (!attached) return;
    await this.#settle(
      held.map(({ seat, device }) =>
        attached.some(({ id }) => id === device) ? seat.maintain(device) : seat.removed(device),
      ),
    );
  }

  close(): void {
    if (this.#saving) this.#save();
    this.#closed = true;
    this.#arm();
    for (const seat of this.#seats.values()) seat.close();
  }

  #seatOf({ user, uid }: { user: string; uid: number }): Seat {
    const known = this.#seats.get(user);
    const seat = known?.uid === uid ? known : new Seat(user, uid, this.around, () => this.#changed());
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
    this.#saving ??= setImmediate(() => this.#save());
    this.#arm();
    this.onChange();
  }

  #save(): void {
    clearImmediate(this.#saving);
    this.#saving = undefined;
    try {
      writeDurably(this.file, JSON.stringify({ version: VERSION, seats: this.occupied }));
    } catch (error) {
      this.around.audit.notice(`Grants may not outlast a restart, as ${this.file} is unwritable: ${messageOf(error)}`);
    }
  }

  /** With nobody logged in, no timer runs. */
  #arm(): void {
    if (this.#closed || this.occupied.length === 0) {
      clearInterval(this.#reaper);
      clearTimeout(this.#renewal);
      this.#reaper = this.#renewal = undefined;
      return;
    }
    this.#reaper ??= setInterval(() => void this.#reap(), REAP_MS);
    this.#renewal ??= setTimeout(() => {
      const mine = this.#renewal;
      void this.maintain().then(() => {
        if (this.#renewal === mine) this.#renewal = undefined;
        this.#arm();
      });
    }, this.renewMs);
  }
}
