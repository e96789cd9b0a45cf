/** Policies in force. The kernel ends each lease by itself; this only starts them, renews them and tells of their end. */
import { messageOf } from '../../common/index.js';
import type { Rule, WrittenRule } from '../../policy-schema/index.js';
import { LEASE_MS, ProtocolError, type Grant, type GrantRequest, type Person } from '../client/index.js';
import type { Core } from '../core.js';
import type { Store } from '../system/store.js';
import { validated } from './compiler.js';

export interface GrantRecord extends Omit<Grant, 'leaseLeftMs'> {
  readonly policy: { readonly name: string; readonly rules: readonly WrittenRule[] };
}

export class Grants {
  readonly #grants = new Map<number, GrantRecord>();
  readonly #timers = new Map<number, NodeJS.Timeout>();
  /** For each name or uid by which a grant was ended, the arrival of the latest such request. */
  readonly #endings = new Map<string, number>();
  /** NSS may answer to other spellings of a name, and a grant must end by the one that it was asked for with. */
  readonly #spellings = new Map<string, number>();

  constructor(
    private readonly core: Core,
    private readonly store: Store<GrantRecord>,
  ) {
    store.load((record) => {
      for (const { rules, name } of listsOf(record)) validated(rules, name);
      this.#grants.set(record.uid, record);
    });
  }

  get(uid: number): GrantRecord | undefined {
    return this.#grants.get(uid);
  }

  all(): GrantRecord[] {
    return [...this.#grants.values()];
  }

  list(): Grant[] {
    for (const { uid } of this.all()) this.#watch(uid);
    return this.all().map((grant) => ({ ...grant, leaseLeftMs: this.core.enforcer.leaseLeft(grant.uid) }));
  }

  rulesOf({ policy }: GrantRecord, { home }: Pick<Person, 'home'>): readonly Rule[] {
    return this.core.compiler.compile(policy, { home, closed: true });
  }

  ceilingsOf({ ceilings }: GrantRecord, { home }: Pick<Person, 'home'>): (readonly Rule[])[] | undefined {
    return ceilings?.map((ceiling) => this.core.compiler.compile(ceiling, { home, closed: true }));
  }

  /** `arrival` places the request among the ends, which may have overtaken it. */
  async set(request: GrantRequest, arrival: number): Promise<Grant> {
    const { audit, compiler, hosts, people, printers, tables } = this.core;
    const policy = { ...request.policy, rules: validated(request.policy.rules, request.policy.name) };
    const lists = { policy, ...(request.ceilings && { ceilings: request.ceilings.map(keptOfCeiling) }) };
    const { uid, user } = await people.findGrantee(request.user);
    await hosts.want(listsOf(lists).flatMap(({ rules }) => compiler.hostNames(rules)));
    if ([request.user, String(uid), ...people.names.of(uid)].some((name) => (this.#endings.get(name) ?? 0) > arrival))
      throw new ProtocolError('not-found', `the grant of ${user} was ended before it began`);
    if (user !== String(uid) && people.names.uidOf(user) !== uid)
      throw new ProtocolError('not-found', `${user} no longer has the uid ${uid}`);
    if (!people.get(uid).governed)
      throw new ProtocolError('invalid', `the site does not govern ${user}, who needs no grant`);
    const grant = { ...request, user, uid, ...lists, since: new Date().toISOString() };
    if (leaseOf(grant) === 0)
      throw new ProtocolError('invalid', `the policy's expiry, ${grant.expires}, is not in the future`);
    this.rulesOf(grant, people.get(uid));
    this.ceilingsOf(grant, people.get(uid));

    const previous = this.#grants.get(uid);
    // Saved first: after a crash in between, a record with no lease is dropped, and a lease with no record is too.
    this.store.put(uid, grant);
    this.#grants.set(uid, grant);
    try {
      tables.commit(0, { uid, ms: leaseOf(grant) });
    } catch (error) {
      if (previous) this.#grants.set(uid, previous);
      else this.#grants.delete(uid);
      tables.refresh();
      if (previous) this.store.put(uid, previous);
      else this.store.delete(uid);
      throw error;
    }
    this.#spellings.set(request.user, uid);
    this.#watch(uid);
    const terms = `serial ${grant.serial}, signed by ${grant.signer}, until ${grant.expires}`;
    audit.record({
      kind: 'grant',
      ...this.core.holderFacts(uid),
      message: `${user} holds the policy ${policy.name} (${terms}).`,
    });
    await printers.settled();
    return { ...grant, leaseLeftMs: this.core.enforcer.leaseLeft(uid) };
  }

  renew(user: string): void {
    const uid = this.#uidOf(user);
    // A lease that has run out is never revived: the holder must prove the token again.
    const grant = uid === undefined ? undefined : this.#watch(uid);
    if (!grant) throw new ProtocolError('not-found', `${user} has no grant`);
    this.core.enforcer.lease(grant.uid, leaseOf(grant));
  }

  /** Also refuses every request for a grant to this user that arrived earlier and is still waiting. */
  end(user: string, reason: string, arrival: number): boolean {
    const uid = this.#uidOf(user);
    this.#endings.set(user, arrival);
    if (uid === undefined) return false;
    this.#endings.set(String(uid), arrival);
    return this.#end(uid, reason);
  }

  /** A grant is to a user, and never passes to the next owner of their uid. */
  followAccounts(vacated: ReadonlySet<number>): void {
    for (const { uid, user } of this.all()) {
      const moved = (this.core.people.names.uidOf(user) ?? uid) !== uid;
      if (moved || vacated.has(uid)) this.#end(uid, `the account with the uid ${uid} has changed`);
    }
  }

  endAll(reason: string): void {
    for (const { uid } of this.all()) this.#end(uid, reason);
  }

  /** Ends the grants that have lapsed, or that the site in force cannot honour. */
  review(): void {
    for (const grant of this.all()) {
      const person = this.core.people.get(grant.uid);
      try {
        if (!person.governed) throw new Error('it no longer governs this user');
        this.rulesOf(grant, person);
        this.ceilingsOf(grant, person);
      } catch (error) {
        this.#end(grant.uid, `the site has changed: ${messageOf(error)}`);
      }
      this.#watch(grant.uid);
    }
  }

  close(): void {
    for (const timer of this.#timers.values()) clearTimeout(timer);
  }

  #uidOf(user: string): number | undefined {
    return (
      this.all().find((grant) => grant.user === user)?.uid ??
      this.#spellings.get(user) ??
      this.core.people.known(user)?.uid
    );
  }

  /** Gives the grant if it still holds, and looks again when its lease is due to end. */
  #watch(uid: number): GrantRecord | undefined {
    const grant = this.#grants.get(uid);
    if (!grant) return undefined;
    const left = Math.min(this.core.enforcer.leaseLeft(uid), leaseOf(grant));
    if (left <= 0) {
      this.#end(uid, leaseOf(grant) === 0 ? 'the policy expired' : 'its lease was not renewed');
      return undefined;
    }
    clearTimeout(this.#timers.get(uid));
    const again = (): void => this.core.problems.attempt('check a lease', () => this.#watch(uid));
    this.#timers.set(uid, setTimeout(again, left + 1).unref());
    return grant;
  }

  #end(uid: number, reason: string): boolean {
    const { audit, problems, tables } = this.core;
    const grant = this.#grants.get(uid);
    if (!grant) return false;
    // The cut comes before all that could fail or take time.
    tables.endLease(uid);
    const facts = this.core.holderFacts(uid);
    this.#grants.delete(uid);
    clearTimeout(this.#timers.get(uid));
    this.#timers.delete(uid);
    for (const [name, holder] of this.#spellings) if (holder === uid) this.#spellings.delete(name);
    problems.attempt('delete a saved grant', () => this.store.delete(uid));
    audit.record({ kind: 'lapse', ...facts, message: `The grant of ${grant.user} ended: ${reason}.` });
    this.core.printers.follow();
    tables.refreshSoon();
    return true;
  }
}

export function listsOf({
  policy,
  ceilings = [],
}: Pick<GrantRequest, 'policy' | 'ceilings'>): GrantRequest['policy'][] {
  return [policy, ...ceilings];
}

/** Only files and programs have other names, and the hosts in the remaining rules need not be looked up. */
function keptOfCeiling({ name, rules }: GrantRequest['policy']): GrantRequest['policy'] {
  const kept = validated(rules, name).filter(({ paths, program, allow }) => paths ?? (program && !allow));
  return { name, rules: kept };
}

function leaseOf({ expires }: GrantRecord): number {
  const left = Date.parse(expires) - Date.now();
  return left > 0 ? Math.min(LEASE_MS, left) : 0;
}
