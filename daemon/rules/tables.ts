/** Keeps the kernel's tables equal to the plan, and tells subscribers when they change. */
import { setImmediate } from 'node:timers/promises';
import { messageOf } from '../../common/index.js';
import type { Enforcer, TableOwner } from '../../kernel/index.js';
import { ProtocolError } from '../client/index.js';
import { coalesced } from '../system/async.js';
import type { ProblemList } from '../system/problems.js';
import type { People } from './people.js';
import type { RuleSet } from './rule-set.js';
import { assemble, isSame, type TableInputs } from './table-inputs.js';

const RETRY_MS = 10_000;

/** What the kernel's tables should hold. */
export interface TablePlan {
  owners(): TableOwner[];
  /** With `keep`, only the rule sets that it accepts are included. Throws if a rule does not compile. */
  inputs(owner: TableOwner, keep?: (set: RuleSet) => boolean): TableInputs;
  hasGrant(uid: number): boolean;
}

export interface TableSubscriber {
  /** Called whenever the tables may have changed. It must return at once, because a grant may be ending. */
  sync(): void;
  /** Resolves when the work that `sync` began is done, or after a timeout. A new grant's reply waits for it. */
  settled?(): Promise<void>;
}

interface Dependencies {
  readonly enforcer: Pick<Enforcer, 'owners' | 'apply' | 'remove' | 'lease' | 'leaseLeft' | 'governGroups'>;
  readonly people: Pick<People, 'get' | 'gids'>;
  readonly plan: () => TablePlan;
  readonly problems: ProblemList;
}

export class Tables {
  /** False before the start is complete and after an unload. */
  active = false;
  /** The value is undefined for a table that an earlier pulsed left, and for a fallback table. */
  readonly #applied = new Map<TableOwner, TableInputs | undefined>();
  /** The value is undefined where the rules did not even compile. */
  readonly #failed = new Map<TableOwner, TableInputs | undefined>();
  readonly #subscribers: TableSubscriber[] = [];
  #gids: string | undefined;
  #soon: NodeJS.Timeout | undefined;
  #retry: NodeJS.Timeout | undefined;

  constructor(private readonly deps: Dependencies) {
    for (const owner of deps.enforcer.owners()) this.#applied.set(owner, undefined);
  }

  /** Builds every table without a pause: after an upgrade, the earlier pulsek is detached once this one has tables. */
  activate(): void {
    this.active = true;
    this.refresh();
  }

  checkActive(): void {
    if (!this.active) throw new ProtocolError('unavailable', 'pulsek is unloaded; "systemctl restart pulsed" loads it');
  }

  subscribe(subscriber: TableSubscriber): void {
    this.#subscribers.push(subscriber);
  }

  notifySubscribers(): void {
    for (const subscriber of this.#subscribers) subscriber.sync();
  }

  subscribersSettled(): Promise<unknown> {
    return Promise.all(this.#subscribers.map((subscriber) => subscriber.settled?.()));
  }

  /**
   * Enforces a change that the uid `author` has just made. If this throws, the caller must undo the change and call
   * `refresh`. A user's change touches only their own table, so a fault in someone else's cannot make it fail.
   */
  commit(author: number, lease?: { readonly uid: number; readonly ms: number }): void {
    this.checkActive();
    const owners = lease ? [lease.uid] : author === 0 ? this.#plan.owners() : [author];
    for (const owner of owners) {
      try {
        this.#update(owner, { mayDropUserRules: author === 0, leaseMs: lease?.ms });
      } catch (error) {
        throw new ProtocolError('limit', `the kernel cannot take these rules: ${messageOf(error)}`);
      }
    }
    this.#governGroups();
    this.notifySubscribers();
  }

  /** Enforces whatever has changed. A table that cannot be rebuilt stays as it was, and is reported and retried. */
  refresh(): void {
    if (!this.active) return;
    const { enforcer, problems } = this.deps;
    const wanted = this.#plan.owners();
    for (const owner of wanted) this.#refreshOne(owner);
    for (const owner of this.#applied.keys()) {
      if (wanted.includes(owner)) continue;
      problems.attempt('remove a table', () => enforcer.remove(owner));
      this.#applied.delete(owner);
      this.#clearFailure(owner);
      problems.clear(`own rules ${owner}`);
    }
    problems.attempt('tell the kernel the governed groups', () => this.#governGroups());
    this.notifySubscribers();
  }

  /** Like `refresh`, but yields to the event loop after each table that it builds, so that a grant can end meanwhile. */
  readonly refreshInSteps = coalesced(async () => {
    const done = new Set<TableOwner>();
    const buildsNext = (owner: TableOwner): boolean => !done.has(owner) && done.add(owner) && this.#refreshOne(owner);
    while (this.active && this.#plan.owners().some(buildsNext)) await setImmediate();
    this.refresh();
  });

  /** Schedules a refresh, for a change that the kernel already honours or that may come in bursts. */
  refreshSoon(): void {
    this.#soon ??= setTimeout(() => {
      this.#soon = undefined;
      void this.refreshInSteps();
    }).unref();
  }

  /** What each table in the kernel was built from. */
  inForce(): [TableOwner, TableInputs][] {
    return [...this.#applied].flatMap(([owner, inputs]) => (inputs ? [[owner, inputs]] : []));
  }

  inForceFor(owner: TableOwner): TableInputs | undefined {
    return this.#applied.get(owner);
  }

  /** Brings one person's table up to date with what they have looked up, which concerns no subscriber. */
  rebuild(uid: number): void {
    this.checkActive();
    this.#update(uid, { mayDropUserRules: true });
  }

  /** Whether the common table of the governed users could not be put in the kernel. */
  get broken(): boolean {
    return this.#failed.has('governed');
  }

  close(): void {
    this.active = false;
    clearTimeout(this.#soon);
    clearTimeout(this.#retry);
  }

  get #plan(): TablePlan {
    return this.deps.plan();
  }

  /** Returns whether it built a table, or tried to. */
  #refreshOne(owner: TableOwner): boolean {
    const applied = this.#applied.get(owner);
    try {
      const failed = this.#failed.get(owner);
      if (!failed || !isSame(failed, this.#plan.inputs(owner))) this.#update(owner, { mayDropUserRules: true });
      return this.#applied.get(owner) !== applied;
    } catch (error) {
      this.#recordFailure(owner, error);
      return true;
    }
  }

  #update(owner: TableOwner, { mayDropUserRules, leaseMs }: { mayDropUserRules: boolean; leaseMs?: number }): void {
    const inputs = this.#plan.inputs(owner);
    const applied = this.#applied.get(owner);
    if (applied && leaseMs === undefined && isSame(applied, inputs)) return this.#clearFailure(owner);
    try {
      this.#apply(owner, inputs, leaseMs);
      this.deps.problems.clear(`own rules ${owner}`);
    } catch (error) {
      if (!mayDropUserRules || (inputs.user.length === 0 && inputs.answers.length === 0)) throw error;
      // A user must not keep a mandatory rule out by filling their table. Of their rules, only confinements stay.
      const essential = this.#plan.inputs(
        owner,
        ({ record }) => record.owner === 0 || record.processes.some(({ confined }) => confined),
      );
      this.#apply(owner, { ...essential, answers: [] }, leaseMs);
      const message = `the own rules of ${this.#name(owner)} are not in force: ${messageOf(error)}`;
      this.deps.problems.raise(`own rules ${owner}`, message, Number(owner));
    }
    this.#clearFailure(owner);
    this.#applied.set(owner, inputs);
  }

  #apply(owner: TableOwner, inputs: TableInputs, leaseMs?: number): void {
    const { enforcer } = this.deps;
    const rules = assemble(inputs);
    if (typeof owner !== 'number' || !this.#plan.hasGrant(owner)) return enforcer.apply(owner, rules, 0);
    if (leaseMs !== undefined) return enforcer.apply(owner, rules, leaseMs);
    const [left, start] = [enforcer.leaseLeft(owner), performance.now()];
    enforcer.apply(owner, rules, left);
    // The time spent building is deducted, or a user could stretch a lease by having their table rebuilt repeatedly.
    enforcer.lease(owner, Math.max(0, Math.floor(left - (performance.now() - start))));
  }

  #governGroups(): void {
    const { gids } = this.deps.people;
    if (gids.join() === this.#gids) return;
    this.deps.enforcer.governGroups(gids);
    this.#gids = gids.join();
  }

  #recordFailure(owner: TableOwner, error: unknown): void {
    const message = `the rules of ${this.#name(owner)} could not be updated, and the earlier ones stay: ${messageOf(error)}`;
    this.deps.problems.raise(`table ${owner}`, message, typeof owner === 'number' ? owner : 0);
    try {
      this.#failed.set(owner, this.#plan.inputs(owner));
    } catch {
      this.#failed.set(owner, undefined);
    }
    if (typeof owner === 'number') this.#applyFallback(owner);
    this.#retry ??= setTimeout(() => {
      this.#retry = undefined;
      this.#failed.clear();
      void this.refreshInSteps();
    }, RETRY_MS).unref();
  }

  /** A governed user whose own table has never been built gets the common one, or nothing would restrict them. */
  #applyFallback(uid: number): void {
    const { enforcer, people, problems } = this.deps;
    const wasUngoverned = !this.#applied.has(uid) || this.#applied.get(uid)?.governed === false;
    if (!wasUngoverned || !people.get(uid).governed) return;
    problems.attempt('give a governed user the common rules', () => {
      enforcer.apply(uid, assemble(this.#plan.inputs('governed')), 0);
      this.#applied.set(uid, undefined);
    });
  }

  #clearFailure(owner: TableOwner): void {
    this.#failed.delete(owner);
    this.deps.problems.clear(`table ${owner}`);
  }

  #name(owner: TableOwner): string {
    return typeof owner === 'number'
      ? this.deps.people.get(owner).user
      : { governed: 'the governed', others: 'other users' }[owner];
  }
}
