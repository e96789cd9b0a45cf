/** Audit-only trials, in which a person's mandatory denials are recorded and let through. Only root starts one. */
import { PulseError, type Instant, type Person } from '../client/index.js';
import type { Core } from '../core.js';
import type { Store } from '../system/store.js';

export class Trials {
  readonly #ends = new Map<number, Instant>();

  /** The store does not outlast a boot, so neither does a trial. */
  constructor(
    private readonly core: Core,
    private readonly store: Store<Instant>,
  ) {
    store.load((until, uid) => this.#ends.set(Number(uid), until));
  }

  get people(): number[] {
    return [...this.#ends.keys()];
  }

  until(uid: number): Instant | undefined {
    return this.#ends.get(uid);
  }

  set({ uid, user }: Person, minutes: number): void {
    if (minutes === 0) return this.#end(uid);
    if (uid === 0) throw new PulseError('invalid', 'root is not governed, and has no need of a trial');
    const until = new Date(Date.now() + minutes * 60_000).toISOString();
    this.store.put(uid, until);
    this.#ends.set(uid, until);
    this.#announce(uid, `${user} is in an audit-only trial until ${until}: denials are recorded, not enforced.`);
  }

  sweep(): void {
    for (const [uid, until] of this.#ends) if (!(Date.parse(until) > Date.now())) this.#end(uid);
  }

  #end(uid: number): void {
    if (!this.#ends.delete(uid)) return;
    this.#announce(uid, `The trial of ${this.core.people.get(uid).user} is over.`);
    this.store.delete(uid);
  }

  #announce(uid: number, message: string): void {
    this.core.tables.refresh();
    this.core.audit.record({ kind: 'notice', ...this.core.holderFacts(uid), message });
  }
}
