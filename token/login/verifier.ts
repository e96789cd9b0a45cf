/** Verifies signed policies and revocation lists against the root, the site file and the trust store. */
import {
  admitRevocationList,
  ceilingsOf,
  formatTime,
  readPolicyClaims,
  TrustError,
  verifyPolicy,
  type Ceiling,
  type Handover,
  type PublicKey,
  type SiteDocument,
  type Trust,
  type VerifiedPolicy,
  type VerifiedSite,
} from '../../policy-schema/index.js';
import type { Clock } from './clock.js';
import { Refusal } from './refusal.js';
import type { TrustStore } from './store/trust-store.js';

/** The user and token key that a policy must name. The key is null for a password login. */
interface Subject {
  readonly user: string;
  readonly key: PublicKey | null;
}

/** A policy that passed verification, with what is needed to verify it again. */
export interface AcceptedPolicy extends Subject {
  readonly signed: Uint8Array;
  readonly policy: VerifiedPolicy;
  readonly ceilings: readonly Ceiling[];
  readonly verifiedWith: Pick<Required<Trust>, 'site' | 'revocations' | 'now'>;
}

/** An expiry is blamed on the clock only if the clock is behind it by more than this. */
const CLOCK_SLACK_MS = 60_000;

const timeText = (milliseconds: number): string => formatTime(milliseconds / 1000);

export class PolicyVerifier implements VerifiedSite {
  readonly root: PublicKey;
  readonly handovers: readonly Handover[];
  readonly site: SiteDocument;
  /** Each user's last good policy. Checking it against its officers' ceilings is most of the work of a login. */
  readonly #verified = new Map<string, AcceptedPolicy>();

  constructor(
    { root, handovers, site }: VerifiedSite,
    readonly store: TrustStore,
    private readonly clock: Clock,
  ) {
    [this.root, this.handovers, this.site] = [root, handovers, site];
    // Until the directory is first reached, staleness counts from the moment that the site named one.
    if ((site.directory === undefined) !== (store.synced === undefined)) {
      store.synced = site.directory && store.now();
      void store.checkpoint();
    }
  }

  get usesPasswords(): boolean {
    return this.site.directory?.login === 'password';
  }

  /** Why no policy can be accepted now: the trust store is damaged or incomplete, or the last sync is too old. */
  problem(): Refusal | undefined {
    const { synced } = this.store;
    const damage = this.store.damage ?? this.store.incomplete;
    const limit = this.site.directory?.['max-staleness'];
    if (damage || limit === undefined || synced === undefined) return damage;
    if (this.store.now() - synced <= limit * 1000) return undefined;
    const silence = `This workstation has not heard from the directory since ${timeText(synced)}`;
    return new Refusal('stale', `${silence}, which is longer than the site allows. Tell your administrator.`);
  }

  /** Notes that this workstation is up to date with the directory. */
  markSynced(): void {
    const { store, site } = this;
    if (!site.directory) return;
    store.synced = store.now();
    // Saved often enough that the time on disk is not stale after a crash.
    void store.checkpoint(((site.directory['max-staleness'] ?? Infinity) * 1000) / 4);
  }

  /** Verifies whichever has the higher serial: the policy from the token, if any, or the one in the trust store. */
  accept(subject: Subject, presented?: Uint8Array): AcceptedPolicy {
    this.#throwIfUnusable();
    const stored = this.store.policies.get(subject.user);
    const signed = stored && claimedSerial(subject, stored) > claimedSerial(subject, presented) ? stored : presented;
    if (!signed) {
      const lack = subject.key ? 'Your token holds no policy yet' : 'The directory has no policy for you';
      throw new Refusal('no-policy', `${lack}. See a security officer.`);
    }
    try {
      return this.#verify(subject, signed);
    } catch (error) {
      // A stolen root, or a revoked officer, may have put a higher serial on the token than its replacement has.
      const isRevoked = error instanceof TrustError && error.code === 'revoked';
      if (!isRevoked || !stored || signed === stored || claimedSerial(subject, stored) === 0) throw error;
      return this.#verify(subject, stored);
    }
  }

  /** Returns the policy or a newer one that replaces it, or throws. Checks no signature unless something changed. */
  recheck(accepted: AcceptedPolicy): AcceptedPolicy {
    this.#throwIfUnusable();
    return this.#isStillValid(accepted) ? accepted : this.accept(accepted, accepted.signed);
  }

  /** Takes a policy from the directory or a file. Returns false if it is known already. */
  admitPolicy(signed: Uint8Array): boolean {
    const { user, key = null } = readPolicyClaims(signed);
    const stored = this.store.policies.get(user);
    if (stored && Buffer.compare(stored, signed) === 0 && this.store.serials.has(user)) return false;
    const { policy } = this.#verify({ user, key }, signed);
    this.store.policies.set(user, signed);
    this.store.raiseSerial(user, policy.serial);
    return true;
  }

  /** Returns false if the list is known already. */
  admitRevocations(signed: Uint8Array): boolean {
    const before = this.store.revocations;
    this.store.revocations = admitRevocationList(signed, this.#trust());
    return this.store.revocations !== before;
  }

  /** True if nothing that the verification depended on has changed, and the policy has not expired since. */
  #isStillValid({ user, policy, verifiedWith }: AcceptedPolicy): boolean {
    const now = this.store.now();
    return (
      verifiedWith.site === this.site &&
      verifiedWith.revocations === this.store.revocations &&
      policy.serial >= (this.store.serials.get(user) ?? 0) &&
      verifiedWith.now.getTime() <= now &&
      now < policy.expires.getTime() &&
      !this.store.hasExpired(policy)
    );
  }

  #trust(): Required<Trust> {
    const { root, handovers, site, store } = this;
    if (store.damage) throw store.damage;
    return { root, handovers, site, revocations: store.revocations, now: new Date(store.now()) };
  }

  #verify({ user, key }: Subject, signed: Uint8Array): AcceptedPolicy {
    if (this.usesPasswords !== (key === null)) {
      throw new TrustError('wrong-token', `this site logs in ${key ? 'by password' : 'by token'}, unlike the policy`);
    }
    const trust = this.#trust();
    const known = this.#verified.get(user);
    if (known?.key === key && Buffer.compare(known.signed, signed) === 0 && this.#isStillValid(known)) return known;
    try {
      const policy = verifyPolicy(signed, trust, { user, key, highestSerial: this.store.serials.get(user) });
      if (this.store.hasExpired(policy)) {
        throw new TrustError('expired', `the policy expired on ${timeText(policy.expires.getTime())}`);
      }
      const accepted = { user, key, signed, policy, ceilings: ceilingsOf(policy, trust), verifiedWith: trust };
      this.#verified.set(user, accepted);
      return accepted;
    } catch (error) {
      if (!(error instanceof TrustError) || error.code !== 'expired') throw error;
      // The signatures are checked before the dates, so these claims are genuine.
      const claims = readPolicyClaims(signed);
      this.store.noteExpired(claims);
      const expires = claims.expires.getTime();
      if (expires <= this.clock.wall() + CLOCK_SLACK_MS) throw error;
      throw new Refusal(
        'clock',
        `The clock has gone back from ${timeText(Math.max(expires, this.store.now()))}, and ${error.message}. ` +
          'If the clock is right now, ask your administrator to run "pulse-token trust reset --clock".',
      );
    }
  }

  #throwIfUnusable(): void {
    const problem = this.problem();
    if (problem) throw problem;
  }
}

/** The serial that a policy claims, unverified. It is used only to choose which policy to verify. */
function claimedSerial({ key }: Subject, signed: Uint8Array | undefined): number {
  try {
    const claims = signed && readPolicyClaims(signed);
    return claims && (claims.key ?? null) === key ? claims.serial : 0;
  } catch {
    return 0;
  }
}
