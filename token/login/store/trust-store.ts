/**
 * What this workstation must remember under one root key: the highest serials, revocation lists, newer policies and the
 * latest time. A change takes effect at once, and reaches the disk at the next `flush` or `checkpoint`.
 */
import { readRevocationList, type RevocationList, type SignedPolicy } from '../../../policy-schema/index.js';
import { advance, type Clock, type ClockMark } from '../clock.js';
import { oneAtATime } from '../disk.js';
import { asRefusal, Refusal } from '../refusal.js';
import { LostLists } from './lost-lists.js';
import { StoredPolicies } from './stored-policies.js';
import { TrustFile, type ExpiredPolicy, type TrustState } from './trust-file.js';

/** The time and the last sync change constantly. If nothing else has changed, they are saved this often. */
const IDLE_SAVE_MS = 600_000;
const RETRY_MS = 10_000;

type PolicyIdentity = Pick<SignedPolicy, 'user' | 'serial' | 'expires'>;

const listsOf = (state: TrustState | undefined): RevocationList[] =>
  state?.revocations.map((list) => readRevocationList(Buffer.from(list, 'base64'))) ?? [];

export class TrustStore {
  /** Set while the files cannot be read. Nothing may be granted, and the files are not overwritten. */
  damage: Refusal | undefined;
  revocations: readonly RevocationList[] = [];
  /** How many times an administrator has reset serials or revocations. */
  resets = 0;
  readonly policies: StoredPolicies;

  readonly #file: TrustFile;
  readonly #lostLists: LostLists;
  #synced: number | undefined;
  #serials = new Map<string, number>();
  #expired: readonly ExpiredPolicy[] = [];
  #mark: ClockMark;
  #onDisk = { serials: new Map<string, number>(), revocations: this.revocations };
  #savedAt = -Infinity;
  #retry: NodeJS.Timeout | undefined;
  #closed = false;
  /** The uptime at `synced`, or at the start of this run if that is later. */
  #syncedAt: number;

  /** `fallback` is a file for what the disk refuses. See `TrustFile`. */
  static async open(
    directory: string,
    fallback: string,
    clock: Clock,
    notice: TrustStore['notice'],
  ): Promise<TrustStore> {
    const store = new TrustStore(directory, fallback, clock, notice);
    await store.#load().catch((error: unknown) => void (store.damage = asRefusal(error)));
    const problem = store.damage ?? store.incomplete;
    if (problem) notice(problem.message);
    await store.checkpoint();
    return store;
  }

  private constructor(
    directory: string,
    fallback: string,
    private readonly clock: Clock,
    private readonly notice: (text: string) => void,
  ) {
    this.#file = new TrustFile(directory, fallback);
    this.#lostLists = new LostLists(directory);
    this.policies = new StoredPolicies(directory);
    this.#mark = advance(undefined, clock);
    this.#syncedAt = clock.uptime();
  }

  /** Set until a revocation list that an earlier run failed to store is received again. Nothing may be granted. */
  get incomplete(): Refusal | undefined {
    if (!this.#lostLists.anyMissingFrom(this.revocations)) return undefined;
    return new Refusal(
      'state',
      'This workstation has lost a revocation list that its disk had no room for. ' +
        'Ask your administrator to install the latest lists again with "pulse-token trust install".',
    );
  }

  get serials(): ReadonlyMap<string, number> {
    return this.#serials;
  }

  /** When this workstation was last known to be up to date with the directory. Undefined if the site has none. */
  get synced(): number | undefined {
    // Capped by the uptime, so that a sync while the clock was set ahead cannot postpone the staleness limit.
    return this.#synced && Math.min(this.#synced, this.now() - (this.clock.uptime() - this.#syncedAt));
  }

  set synced(time: number | undefined) {
    this.#synced = time;
    this.#syncedAt = this.clock.uptime();
  }

  /** The time by which expiry is judged. Setting the system clock back does not reduce it. */
  now(): number {
    return Math.max(this.clock.wall(), advance(this.#mark, this.clock).time);
  }

  raiseSerial(user: string, serial: number): void {
    if (serial <= (this.#serials.get(user) ?? 0)) return;
    this.#serials.set(user, serial);
    this.#expired = this.#expired.filter(([owner, older]) => owner !== user || older >= serial);
  }

  /** Raises the user's serial, and throws if it cannot be saved. A serial that is on disk already causes no write. */
  async storeSerial(user: string, serial: number): Promise<void> {
    this.raiseSerial(user, serial);
    if (serial > (this.#onDisk.serials.get(user) ?? 0)) await this.#save();
  }

  hasExpired({ user, serial, expires }: PolicyIdentity): boolean {
    return this.#expired.some((known) => known[0] === user && known[1] === serial && known[2] === expires.getTime());
  }

  /**
   * Remembers that a policy was found expired, so that setting the clock back cannot revive it. The clock's time is not
   * remembered, so a clock that was wrongly set ahead spoils only the policies that were used meanwhile.
   */
  noteExpired(policy: PolicyIdentity): void {
    const expires = policy.expires.getTime();
    if (expires > advance(this.#mark, this.clock).time && !this.hasExpired(policy)) {
      this.#expired = [...this.#expired, [policy.user, policy.serial, expires]];
    }
    void this.checkpoint();
  }

  forgetUser(user: string): void {
    this.policies.delete(user);
    this.#serials.delete(user);
    this.#onDisk.serials.delete(user);
    this.resets++;
  }

  forgetTime(): void {
    this.#mark = advance(undefined, this.clock);
    this.#expired = [];
  }

  forgetAll(): void {
    this.damage = undefined;
    this.resets++;
    this.#serials.clear();
    this.#onDisk.serials.clear();
    this.revocations = [];
    this.#lostLists.forget();
    this.policies.clear();
    this.forgetTime();
  }

  /** Throws unless everything is on disk. After a failure it retries in the background. */
  async flush(): Promise<void> {
    if (this.damage) throw this.damage;
    for (const result of await Promise.allSettled([this.#save(), this.policies.save()])) {
      if (result.status === 'fulfilled') continue;
      this.#retryLater();
      throw result.reason;
    }
  }

  /** Saves if the last save is at least `maxAgeMs` old. A failure is reported, not thrown. */
  async checkpoint(maxAgeMs = 0): Promise<void> {
    const due = this.clock.uptime() - this.#savedAt >= Math.min(maxAgeMs, IDLE_SAVE_MS);
    if (!due || this.damage || this.#closed) return;
    await this.flush().catch((error: unknown) => this.notice(asRefusal(error).message));
  }

  async close(): Promise<void> {
    const saved = this.checkpoint();
    this.#closed = true;
    clearTimeout(this.#retry);
    await saved;
  }

  readonly #save = oneAtATime(async () => {
    if (this.damage) throw this.damage;
    this.#savedAt = this.clock.uptime();
    const [serials, revocations, mark] = [new Map(this.#serials), this.revocations, advance(this.#mark, this.clock)];
    const expired = this.#expired.filter(([, , expires]) => expires > mark.time);
    try {
      await this.#file.save({
        serials: [...serials],
        revocations: revocations.map((list) => Buffer.from(list.bytes).toString('base64')),
        mark,
        synced: this.synced,
        expired: expired.length > 0 ? expired : undefined,
      });
      this.#onDisk = { serials, revocations };
    } finally {
      // If even this rename fails, nothing more can be done. The caller gets the error from the save.
      await this.#lostLists.update(this.revocations, this.#onDisk.revocations).catch(() => undefined);
    }
  });

  /** Retries fail silently, since the first failure was reported. */
  #retryLater(): void {
    clearTimeout(this.#retry);
    if (!this.#closed) this.#retry = setTimeout(() => this.flush().catch(() => undefined), RETRY_MS).unref();
  }

  async #load(): Promise<void> {
    await Promise.all([this.policies.load(), this.#lostLists.load()]);
    const found = await this.#file.load();
    const { directory } = this.#file;
    if (!found) return this.notice(`There is no record of serials and revocations in ${directory}; starting one.`);
    const { state, onDisk, intact } = found;
    this.#serials = new Map(state.serials);
    this.revocations = listsOf(state);
    this.#expired = state.expired ?? [];
    this.#mark = advance(state.mark, this.clock);
    this.synced = state.synced;
    this.#onDisk = {
      serials: new Map(onDisk?.serials),
      revocations: onDisk === state ? this.revocations : listsOf(onDisk),
    };
    if (!intact) this.notice(`One copy of the record in ${directory} was damaged or behind; using the other.`);
  }
}
