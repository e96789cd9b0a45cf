/**
 * All that this workstation has learnt under one root key: serials, revocations, newer policies and the time.
 * A change binds at once, and reaches the disk when `flush` or `checkpoint` has run.
 */
import { readRevocationList, type RevocationList, type SignedPolicy } from '../../../policy-schema/index.js';
import { advance, type Clock, type Mark } from '../clock.js';
import { oneAtATime } from '../disk.js';
import { MemoryFile, type ExpiredPolicy, type Memory } from './trust-file.js';
import { MissingLists } from './lost-lists.js';
import { KeptPolicies } from './stored-policies.js';
import { asRefusal, Refusal } from '../refusal.js';

/** The time and the last contact with the directory always move, and are written this seldom for their own sake. */
const IDLE_SAVE_MS = 600_000;
const RETRY_MS = 10_000;

type PolicyIdentity = Pick<SignedPolicy, 'user' | 'serial' | 'expires'>;

const listsOf = (memory: Memory | undefined): RevocationList[] =>
  memory?.revocations.map((list) => readRevocationList(Buffer.from(list, 'base64'))) ?? [];

export class History {
  /** Set while the stored history cannot be read. Nothing may be granted, and nothing is written over it. */
  damage: Refusal | undefined;
  revocations: readonly RevocationList[] = [];
  /** How often an administrator has made it forget. */
  resets = 0;
  readonly policies: KeptPolicies;

  readonly #file: MemoryFile;
  readonly #missing: MissingLists;
  #synced: number | undefined;
  #serials = new Map<string, number>();
  #expired: readonly ExpiredPolicy[] = [];
  #mark: Mark;
  #onDisk = { serials: new Map<string, number>(), revocations: this.revocations };
  #savedAt = -Infinity;
  #retry: NodeJS.Timeout | undefined;
  #closed = false;
  /** The uptime at `synced`, or at the start of this run if that is later. */
  #syncedAt: number;

  /** `fallback` is a file that outlasts a restart of the service, and is not on the disk of `directory`. */
  static async open(directory: string, fallback: string, clock: Clock, notice: History['notice']): Promise<History> {
    const history = new History(directory, fallback, clock, notice);
    await history.#load().catch((error: unknown) => void (history.damage = asRefusal(error)));
    const problem = history.damage ?? history.loss;
    if (problem) notice(problem.message);
    await history.checkpoint();
    return history;
  }

  private constructor(
    directory: string,
    fallback: string,
    private readonly clock: Clock,
    private readonly notice: (text: string) => void,
  ) {
    this.#file = new MemoryFile(directory, fallback);
    this.#missing = new MissingLists(directory);
    this.policies = new KeptPolicies(directory);
    this.#mark = advance(undefined, clock);
    this.#syncedAt = clock.uptime();
  }

  /** Set while a revocation list that an earlier run could not store has not come again. Nothing may be granted. */
  get loss(): Refusal | undefined {
    if (!this.#missing.anyBeyond(this.revocations)) return undefined;
    return new Refusal(
      'state',
      'This workstation has lost a revocation list that its disk had no room for. ' +
        'Ask your administrator to install the latest lists again with "pulse-token trust install".',
    );
  }

  get serials(): ReadonlyMap<string, number> {
    return this.#serials;
  }

  /** When the directory last had nothing new. Undefined at a site without one. */
  get synced(): number | undefined {
    // Having heard from it while the clock ran ahead must not excuse a silence until the clock gets there again.
    return this.#synced && Math.min(this.#synced, this.now() - (this.clock.uptime() - this.#syncedAt));
  }

  set synced(time: number | undefined) {
    this.#synced = time;
    this.#syncedAt = this.clock.uptime();
  }

  now(): number {
    return Math.max(this.clock.wall(), advance(this.#mark, this.clock).time);
  }

  raiseSerial(user: string, serial: number): void {
    if (serial <= (this.#serials.get(user) ?? 0)) return;
    this.#serials.set(user, serial);
    this.#expired = this.#expired.filter(([owner, older]) => owner !== user || older >= serial);
  }

  /** Raises the serial, and throws unless it is on disk. One that is there already waits for nothing. */
  async storeSerial(user: string, serial: number): Promise<void> {
    this.raiseSerial(user, serial);
    if (serial > (this.#onDisk.serials.get(user) ?? 0)) await this.#save();
  }

  hasExpired({ user, serial, expires }: PolicyIdentity): boolean {
    return this.#expired.some((known) => known[0] === user && known[1] === serial && known[2] === expires.getTime());
  }

  /**
   * Only the policy is remembered, and not the time that the clock showed, so that a wrong clock costs no more than
   * the policies that were judged by it.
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
    this.#missing.forget();
    this.policies.clear();
    this.forgetTime();
  }

  /** Throws unless everything is on disk. It then goes on trying, since nothing else may prompt another write. */
  async flush(): Promise<void> {
    if (this.damage) throw this.damage;
    for (const result of await Promise.allSettled([this.#save(), this.policies.save()])) {
      if (result.status === 'fulfilled') continue;
      this.#retryLater();
      throw result.reason;
    }
  }

  /** Saves if the disk is `behindMs` behind. A failure is reported, and stops nothing. */
  async checkpoint(behindMs = 0): Promise<void> {
    const due = this.clock.uptime() - this.#savedAt >= Math.min(behindMs, IDLE_SAVE_MS);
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
      // A disk that refuses even this takes no change at all, and the caller hears of the first failure.
      await this.#missing.update(this.revocations, this.#onDisk.revocations).catch(() => undefined);
    }
  });

  /** The failure has been reported once already. */
  #retryLater(): void {
    clearTimeout(this.#retry);
    if (!this.#closed) this.#retry = setTimeout(() => this.flush().catch(() => undefined), RETRY_MS).unref();
  }

  async #load(): Promise<void> {
    await Promise.all([this.policies.load(), this.#missing.load()]);
    const found = await this.#file.load();
    const { directory } = this.#file;
    if (!found) return this.notice(`There is no record of serials and revocations in ${directory}; starting one.`);
    const { memory, onDisk, whole } = found;
    this.#serials = new Map(memory.serials);
    this.revocations = listsOf(memory);
    this.#expired = memory.expired ?? [];
    this.#mark = advance(memory.mark, this.clock);
    this.synced = memory.synced;
    this.#onDisk = {
      serials: new Map(onDisk?.serials),
      revocations: onDisk === memory ? this.revocations : listsOf(onDisk),
    };
    if (!whole) this.notice(`One copy of the record in ${directory} was damaged or behind; using the other.`);
  }
}
