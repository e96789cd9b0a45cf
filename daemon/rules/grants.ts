/** Policies in force. The kernel ends each lease by itself; this only starts them, renews them and tells of their end. */
import { messageOf } from '../../common/index.js';
import type { Enforcer } from '../../kernel/index.js';
import type { Rule, WrittenRule } from '../../policy-schema/index.js';
import type { AuditTrail, NewEvent } from '../audit/audit.js';
import { LEASE_MS, ProtocolError, type Grant, type GrantRequest, type Person } from '../client/index.js';
import type { ProblemList } from '../system/problems.js';
import type { BootStore } from '../system/store.js';
import { validated, type Compiler } from './compiler.js';
import type { HostCache } from './hosts.js';
import type { People } from './people.js';
import type { Tables } from './tables.js';

export interface GrantRecord extends Omit<Grant, 'leaseLeftMs'> {
  readonly policy: { readonly name: string; readonly rules: readonly WrittenRule[] };
}

interface Dependencies {
  readonly audit: Pick<AuditTrail, 'record'>;
  readonly compiler: Pick<Compiler, 'compile' | 'hostNames' | 'site'>;
  readonly enforcer: Pick<Enforcer, 'lease' | 'leaseLeft'>;
  readonly hosts: Pick<HostCache, 'resolveNew'>;
  readonly people: Pick<People, 'get' | 'known' | 'findGrantee' | 'names'>;
  readonly problems: ProblemList;
  readonly tables: Pick<Tables, 'commit' | 'refresh' | 'refreshSoon' | 'notifySubscribers' | 'subscribersSettled'>;
}

export class Grants {
  readonly #grants = new Map<number, GrantRecord>();
  readonly #timers = new Map<number, NodeJS.Timeout>();
  /** For each name or uid by which a grant was ended, the arrival of the latest such request. */
  readonly #lastEnds = new Map<string, number>();
  /** NSS may answer to other spellings of a name, and a grant must end by the one that it was asked for with. */
  readonly #spellings = new Map<string, number>();

  constructor(
    private readonly deps: Dependencies,
    private readonly store: BootStore<GrantRecord>,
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

  /** The fields of an audit event that say who a person is and which policy they hold. */
  auditFields(person: number): Pick<NewEvent, 'person' | 'user' | 'policy' | 'serial' | 'signer'> {
    const grant = this.get(person);
    const { user } = this.deps.people.get(person);
    return { person, user, policy: grant?.policy.name, serial: grant?.serial, signer: grant?.signer };
  }

  list(): Grant[] {
    for (const { uid } of this.all()) this.#checkLease(uid);
    return this.all().map((grant) => ({ ...grant, leaseLeftMs: this.deps.enforcer.leaseLeft(grant.uid) }));
  }

  rulesOf({ policy }: GrantRecord, { home }: Pick<Person, 'home'>): readonly Rule[] {
    return this.deps.compiler.compile(policy, { home, closed: true });
  }

  ceilingsOf({ ceilings }: GrantRecord, { home }: Pick<Person, 'home'>): (readonly Rule[])[] | undefined {
    return ceilings?.map((ceiling) => this.deps.compiler.compile(ceiling, { home, closed: true }));
  }

  /** `arrival` places the request among the ends, which may have overtaken it. */
  async set(request: GrantRequest, arrival: number): Promise<Grant> {
    const { audit, compiler, hosts, people, tables } = this.deps;
    const policy = { ...request.policy, rules: validated(request.policy.rules, request.policy.name) };
    const lists = { policy, ...(request.ceilings && { ceilings: request.ceilings.map(pathRulesOf) }) };
    const { uid, user } = await people.findGrantee(request.user);
    const resolving = hosts.resolveNew(listsOf(lists).flatMap((list) => compiler.hostNames(list, { governed: true })));
    // Without `dns`, a rule for a name has no other way to get its addresses, so its first use must not come too soon.
    if (!compiler.site.settings.dns) await resolving;
    if ([request.user, String(uid), ...people.names.of(uid)].some((name) => (this.#lastEnds.get(name) ?? 0) > arrival))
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
    this.#checkLease(uid);
    const terms = `serial ${grant.serial}, signed by ${grant.signer}, until ${grant.expires}`;
    audit.record({
      kind: 'grant',
      ...this.auditFields(uid),
      message: `${user} holds the policy ${policy.name} (${terms}).`,
    });
    await tables.subscribersSettled();
    return { ...grant, leaseLeftMs: this.deps.enforcer.leaseLeft(uid) };
  }

  renew(user: string): void {
    const uid = this.#uidOf(user);
    // A lease that has run out is never revived: the holder must prove the token again.
    const grant = uid === undefined ? undefined : this.#checkLease(uid);
    if (!grant) throw new ProtocolError('not-found', `${user} has no grant`);
    this.deps.enforcer.lease(grant.uid, leaseOf(grant));
  }

  /** Also refuses every request for a grant to this user that arrived earlier and is still waiting. */
  end(user: string, reason: string, arrival: number): boolean {
    const uid = this.#uidOf(user);
    this.#lastEnds.set(user, arrival);
    if (uid === undefined) return false;
    this.#lastEnds.set(String(uid), arrival);
    return this.#end(uid, reason);
  }

  /** A grant is to a user, and never passes to the next owner of their uid. */
  followAccounts(vacated: ReadonlySet<number>): void {
    for (const { uid, user } of this.all()) {
      const moved = (this.deps.people.names.uidOf(user) ?? uid) !== uid;
      if (moved || vacated.has(uid)) this.#end(uid, `the account with the uid ${uid} has changed`);
    }
  }

  endAll(reason: string): void {
    for (const { uid } of this.all()) this.#end(uid, reason);
  }

  /** Ends the grants that have lapsed, or that the site in force cannot honour. */
  review(): void {
    for (const grant of this.all()) {
      const person = this.deps.people.get(grant.uid);
      try {
        if (!person.governed) throw new Error('it no longer governs this user');
        this.rulesOf(grant, person);
        this.ceilingsOf(grant, person);
      } catch (error) {
        this.#end(grant.uid, `the site has changed: ${messageOf(error)}`);
      }
      this.#checkLease(grant.uid);
    }
  }

  close(): void {
    for (const timer of this.#timers.values()) clearTimeout(timer);
  }

  #uidOf(user: string): number | undefined {
    return (
      this.all().find((grant) => grant.user === user)?.uid ??
      this.#spellings.get(user) ??
      this.deps.people.known(user)?.uid
    );
  }

  /** Gives the grant if it still holds, and looks again when its lease is due to end. */
  #checkLease(uid: number): GrantRecord | undefined {
    const grant = this.#grants.get(uid);
    if (!grant) return undefined;
    const left = Math.min(this.deps.enforcer.leaseLeft(uid), leaseOf(grant));
    if (left <= 0) {
      this.#end(uid, leaseOf(grant) === 0 ? 'the policy expired' : 'its lease was not renewed');
      return undefined;
    }
    clearTimeout(this.#timers.get(uid));
    const again = (): void => this.deps.problems.attempt('check a lease', () => this.#checkLease(uid));
    this.#timers.set(uid, setTimeout(again, left + 1).unref());
    return grant;
  }

  #end(uid: number, reason: string): boolean {
    const { audit, enforcer, problems, tables } = this.deps;
    const grant = this.#grants.get(uid);
    if (!grant) return false;
    // The cut comes before all that could fail or take time.
    if (enforcer.leaseLeft(uid) > 0) enforcer.lease(uid, 0);
    const fields = this.auditFields(uid);
    this.#grants.delete(uid);
    clearTimeout(this.#timers.get(uid));
    this.#timers.delete(uid);
    for (const [name, granted] of this.#spellings) if (granted === uid) this.#spellings.delete(name);
    problems.attempt('delete a saved grant', () => this.store.delete(uid));
    audit.record({ kind: 'lapse', ...fields, message: `The grant of ${grant.user} ended: ${reason}.` });
    tables.notifySubscribers();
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
function pathRulesOf({ name, rules }: GrantRequest['policy']): GrantRequest['policy'] {
  const kept = validated(rules, name).filter(({ paths, program, allow }) => paths ?? (program && !allow));
  return { name, rules: kept };
}

function leaseOf({ expires }: GrantRecord): number {
  const left = Date.parse(expires) - Date.now();
  return left > 0 ? Math.min(LEASE_MS, left) : 0;
}
