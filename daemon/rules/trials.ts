/** Audit-only trials, in which a person's mandatory denials are recorded and let through. Only root starts one. */
import type { AuditTrail } from '../audit/audit.js';
import { ProtocolError, type Instant, type Person } from '../client/index.js';
import type { BootStore } from '../system/store.js';
import type { Grants } from './grants.js';
import type { People } from './people.js';
import type { Tables } from './tables.js';

interface Trial {
  readonly until: Instant;
  /** The same moment on the monotonic clock, so that setting the date back does not lengthen a trial. */
  readonly deadline: number;
}

interface Dependencies {
  readonly audit: Pick<AuditTrail, 'record'>;
  readonly grants: Pick<Grants, 'auditFields'>;
  readonly people: Pick<People, 'get'>;
  readonly tables: Pick<Tables, 'refresh'>;
}

export class Trials {
  readonly #ends = new Map<number, Trial>();

  /** The store does not outlast a boot, so neither does a trial. */
  constructor(
    private readonly deps: Dependencies,
    private readonly store: BootStore<Instant>,
  ) {
    store.load((until, uid) => this.#ends.set(Number(uid), trialUntil(until)));
  }

  get people(): number[] {
    return [...this.#ends.keys()];
  }

  get needsSweep(): boolean {
    return this.#ends.size > 0;
  }

  until(uid: number): Instant | undefined {
    return this.#ends.get(uid)?.until;
  }

  set({ uid, user }: Person, minutes: number): void {
    if (minutes === 0) return this.#end(uid);
    if (uid === 0) throw new ProtocolError('invalid', 'root is not governed, and has no need of a trial');
    const until = new Date(Date.now() + minutes * 60_000).toISOString();
    this.store.put(uid, until);
    this.#ends.set(uid, trialUntil(until));
    this.#announce(uid, `${user} is in an audit-only trial until ${until}: denials are recorded, not enforced.`);
  }

  /** A trial never passes to the next owner of a uid. */
  followAccounts(vacated: ReadonlySet<number>): void {
    for (const uid of vacated) this.#end(uid);
  }

  sweep(): void {
    for (const [uid, { until, deadline }] of this.#ends) {
      const running = Date.parse(until) > Date.now() && deadline > performance.now();
      if (!running) this.#end(uid);
    }
  }

  #end(uid: number): void {
    if (!this.#ends.delete(uid)) return;
    this.#announce(uid, `The trial of ${this.deps.people.get(uid).user} is over.`);
    this.store.delete(uid);
  }

  #announce(uid: number, message: string): void {
    this.deps.tables.refresh();
    this.deps.audit.record({ kind: 'notice', ...this.deps.grants.auditFields(uid), message });
  }
}

function trialUntil(until: Instant): Trial {
  return { until, deadline: performance.now() + Date.parse(until) - Date.now() };
}
