/** What this workstation believes, and the one place where a signed policy is judged by it. */
import {
  admitRevocationList,
  formatTime,
  readPolicyClaims,
  TrustError,
  verifyPolicy,
  type PublicKey,
  type SiteDocument,
  type Trust,
  type VerifiedPolicy,
} from '../../policy-schema/index.js';
import type { Clock } from './clock.js';
import type { History } from './store/trust-store.js';
import { Refusal } from './refusal.js';

/** Whom a policy must be for. The key is null after a password login. */
export interface Holder {
  readonly user: string;
  readonly key: PublicKey | null;
}

/** A policy that verified, with what is needed to judge it again. */
export interface Accepted extends Holder {
  readonly signed: Uint8Array;
  readonly policy: VerifiedPolicy;
  /** What it was verified against. */
  readonly basis: Pick<Required<Trust>, 'site' | 'revocations' | 'now'>;
}

/** Ordinary corrections of the clock are no cause to blame it. */
const CLOCK_SLACK_MS = 60_000;

const when = (milliseconds: number): string => formatTime(milliseconds / 1000);

export class Workstation {
  /** Each user's last good policy. Checking it against its officers' ceilings is most of the work of a login. */
  readonly #verified = new Map<string, Accepted>();

  constructor(
    readonly root: PublicKey,
    readonly site: SiteDocument,
    readonly history: History,
    private readonly clock: Clock,
  ) {
    // A workstation that has never reached its directory counts from the day that it was given one.
    if ((site.directory === undefined) !== (history.synced === undefined)) {
      history.synced = site.directory && history.now();
      void history.checkpoint();
    }
  }

  get usesPasswords(): boolean {
    return this.site.directory?.login === 'password';
  }

  /** Why no policy can be accepted at present. */
  problem(): Refusal | undefined {
    const { synced } = this.history;
    const damage = this.history.damage ?? this.history.loss;
    const limit = this.site.directory?.['max-staleness'];
    if (damage || limit === undefined || synced === undefined) return damage;
    if (this.history.now() - synced <= limit * 1000) return undefined;
    const silence = `This workstation has not heard from the directory since ${when(synced)}`;
    return new Refusal('stale', `${silence}, which is longer than the site allows. Tell your administrator.`);
  }

  heardFromDirectory(): void {
    const { history, site } = this;
    if (!site.directory) return;
    history.synced = history.now();
    // Often enough that a crash does not make the workstation look stale.
    void history.checkpoint(((site.directory['max-staleness'] ?? Infinity) * 1000) / 4);
  }

  /** Verifies the newer of the policy that was presented, if any, and the one kept here for that holder. */
  accept(holder: Holder, presented?: Uint8Array): Accepted {
    this.#checkCurrent();
    const kept = this.history.policies.get(holder.user);
    const signed = kept && serialFor(holder, kept) > serialFor(holder, presented) ? kept : presented;
    if (!signed) {
      const lack = holder.key ? 'Your token holds no policy yet' : 'The directory has no policy for you';
      throw new Refusal('no-policy', `${lack}. See a security officer.`);
    }
    return this.#verify(holder, signed);
  }

  /** Throws if a policy no longer holds, or returns its successor. Costs no signature check while nothing changes. */
  reconsider(accepted: Accepted): Accepted {
    this.#checkCurrent();
    return this.#stillHolds(accepted) ? accepted : this.accept(accepted, accepted.signed);
  }

  /** Takes a policy from the directory or a file. Returns false if it is known already. */
  admitPolicy(signed: Uint8Array): boolean {
    const { user, key = null } = readPolicyClaims(signed);
    const kept = this.history.policies.get(user);
    if (kept && Buffer.compare(kept, signed) === 0 && this.history.serials.has(user)) return false;
    const { policy } = this.#verify({ user, key }, signed);
    this.history.policies.set(user, signed);
    this.history.raiseSerial(user, policy.serial);
    return true;
  }

  /** Returns false if the list is known already. */
  admitRevocations(signed: Uint8Array): boolean {
    const before = this.history.revocations;
    this.history.revocations = admitRevocationList(signed, this.#trust());
    return this.history.revocations !== before;
  }

  /** Whether verifying it again would have the same inputs, at a later time within its validity. */
  #stillHolds({ user, policy, basis }: Accepted): boolean {
    const now = this.history.now();
    return (
      basis.site === this.site &&
      basis.revocations === this.history.revocations &&
      policy.serial >= (this.history.serials.get(user) ?? 0) &&
      basis.now.getTime() <= now &&
      now < policy.expires.getTime() &&
      !this.history.hasExpired(policy)
    );
  }

  #trust(): Required<Trust> {
    const { root, site, history } = this;
    if (history.damage) throw history.damage;
    return { root, site, revocations: history.revocations, now: new Date(history.now()) };
  }

  #verify({ user, key }: Holder, signed: Uint8Array): Accepted {
    if (this.usesPasswords !== (key === null)) {
      throw new TrustError('wrong-token', `this site logs in ${key ? 'by password' : 'by token'}, unlike the policy`);
    }
    const trust = this.#trust();
    const known = this.#verified.get(user);
    if (known?.key === key && Buffer.compare(known.signed, signed) === 0 && this.#stillHolds(known)) return known;
    try {
      const policy = verifyPolicy(signed, trust, { user, key, highestSerial: this.history.serials.get(user) });
      if (this.history.hasExpired(policy)) {
        throw new TrustError('expired', `the policy expired on ${when(policy.expires.getTime())}`);
      }
      const accepted = { user, key, signed, policy, basis: trust };
      this.#verified.set(user, accepted);
      return accepted;
    } catch (error) {
      if (!(error instanceof TrustError) || error.code !== 'expired') throw error;
      // The signatures are checked before the dates, so these claims are genuine.
      const claims = readPolicyClaims(signed);
      this.history.noteExpired(claims);
      const expires = claims.expires.getTime();
      if (expires <= this.clock.wall() + CLOCK_SLACK_MS) throw error;
      throw new Refusal(
        'clock',
        `The clock has gone back from ${when(Math.max(expires, this.history.now()))}, and ${error.message}. ` +
          'If the clock is right now, ask your administrator to run "pulse-token trust reset --clock".',
      );
    }
  }

  #checkCurrent(): void {
    const problem = this.problem();
    if (problem) throw problem;
  }
}

/** Unverified, and good only for choosing which policy to verify. */
function serialFor({ key }: Holder, signed: Uint8Array | undefined): number {
  try {
    const claims = signed && readPolicyClaims(signed);
    return claims && (claims.key ?? null) === key ? claims.serial : 0;
  } catch {
    return 0;
  }
}
