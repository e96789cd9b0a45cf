/** The rule sets of all plug-ins. */
import { randomUUID } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import type { SiteDocument, WrittenRule } from '../../policy-schema/index.js';
import { LEASE_MS, ProtocolError, type Lifetime, type Params } from '../client/index.js';
import type { Accounts } from '../system/accounts.js';
import type { Machine } from '../system/machine.js';
import type { ProblemList } from '../system/problems.js';
import type { BootStore } from '../system/store.js';
import { usesHome, validated, type Compiler, type RuleList } from './compiler.js';
import type { HostCache } from './hosts.js';
import type { People } from './people.js';
import type { Processes } from './processes.js';
import { checkQuota, countEntries, type QuotaUsage } from './quota.js';
import { RuleSet, type RuleSetRecord } from './rule-set.js';
import { checkRootCanRecover } from './safeguards.js';
import type { Tables } from './tables.js';

export interface RuleAuthor {
  readonly person: number;
  readonly name: string;
}

interface Dependencies {
  readonly accounts: Pick<Accounts, 'localPeople'>;
  readonly compiler: Compiler;
  readonly hosts: Pick<HostCache, 'resolveNew'>;
  readonly paths: Machine['paths'];
  readonly people: Pick<People, 'find' | 'get' | 'names'>;
  readonly problems: ProblemList;
  readonly processes: Processes;
  readonly tables: Pick<Tables, 'commit' | 'refresh'>;
}

export class RuleSets {
  readonly #sets = new Map<string, RuleSet>();
  readonly #orphanTimer: NodeJS.Timeout;

  constructor(
    private readonly deps: Dependencies,
    private readonly store: BootStore<RuleSetRecord>,
  ) {
    store.load((record, key) => {
      const set = new RuleSet(key, { ...record, rules: validated(record.rules, record.name) });
      deps.processes.adopt(record.processes);
      this.#sets.set(key, set);
    });
    // Plug-ins have as long to come back after a restart as a grant has.
    this.#orphanTimer = setTimeout(() => this.release(undefined), LEASE_MS).unref();
  }

  all(): RuleSet[] {
    return [...this.#sets.values()];
  }

  /** Those that pulsed looks up for an owner's rules. None may carry a query past the rules for look-ups. */
  hostNames(owner: number, list: Pick<RuleList, 'rules' | 'site'>): readonly string[] {
    const { compiler, people } = this.deps;
    const isBound = owner !== 0 && people.get(owner).governed && compiler.site.settings.dns !== undefined;
    return isBound ? [] : compiler.hostNames(list, { governed: false });
  }

  get needsSweep(): boolean {
    return this.all().some(({ record }) => record.processes.length > 0);
  }

  async set(author: RuleAuthor, name: string, written: unknown, lifetime: Lifetime): Promise<void> {
    const rules = validated(written, name);
    const users = await this.#prepare(author, rules);
    const previous = this.#named(author, name);
    const restored = previous?.record.lifetime === 'connection' && !previous.session;
    // Taking the set over as it stands keeps a rule whose process has gone from passing to the next with that pid.
    if (restored && lifetime === 'connection' && isDeepStrictEqual(previous.record.rules, rules)) {
      previous.session = author;
      return;
    }
    const processes = [...new Set(rules.flatMap(({ pid }) => pid ?? []))].map((pid) => {
      const family = rules.some((rule) => rule.pid === pid && rule.children);
      const held = previous?.record.processes.find((each) => each.pid === pid && each.family === family);
      if (held && this.deps.processes.isAlive(held)) return held;
      return this.deps.processes.claim(pid, author.person, { family, confined: false });
    });
    this.#add(author, { name, lifetime, rules, answering: 0, users, processes }, previous);
  }

  async launch(
    author: RuleAuthor,
    { pid, name = `launch ${pid}`, confined = false, ...lists }: Params<'launch'>,
  ): Promise<void> {
    const binding = this.deps.processes.claim(pid, author.person, { family: true, confined });
    const rules = boundToFamily([...lists.rules, ...(lists.bounds ?? [])], pid, name);
    const users = await this.#prepare(author, rules);
    await this.deps.people.find(binding.person);
    this.#add(author, { name, lifetime: 'family', rules, answering: lists.rules.length, users, processes: [binding] });
  }

  async extendLaunch(author: RuleAuthor, { pid, rules: written }: Params<'launch.extend'>): Promise<void> {
    const added = boundToFamily(written, pid, `launch ${pid}`);
    const users = await this.#prepare(author, added);
    const isTheLaunch = ({ record: { owner, lifetime, processes } }: RuleSet): boolean =>
      owner === author.person &&
      lifetime === 'family' &&
      processes.some((binding) => binding.pid === pid && this.deps.processes.isAlive(binding));
    const set = this.all().findLast(isTheLaunch);
    if (!set) throw new ProtocolError('not-found', `you have no launch of process ${pid}`);
    const { record } = set;
    const rules = record.rules.toSpliced(record.answering, 0, ...added);
    const answering = record.answering + added.length;
    this.#add(author, { ...record, rules, answering, users: [...record.users, ...users] }, set);
  }

  remove(author: RuleAuthor, name?: string): number {
    if (name === undefined) {
      return this.#drop(
        this.all().filter(({ record }) => record.owner === author.person && record.lifetime === 'boot'),
      );
    }
    const set = this.#named(author, name);
    return this.#drop(set ? [set] : []);
  }

  /** Ends the sets of a connection that has closed. */
  release(session: RuleAuthor | undefined): void {
    this.#drop(this.all().filter((set) => set.record.lifetime === 'connection' && set.session === session));
  }

  /** Clears away the rules of processes that have ended. The kernel stopped honouring them at that moment. */
  sweep(): void {
    const ended: RuleSet[] = [];
    let changed = false;
    for (const set of this.all()) {
      const processes = set.record.processes.filter((binding) => this.deps.processes.isAlive(binding));
      if (processes.length === set.record.processes.length) continue;
      changed = true;
      set.amend({ processes });
      if (set.record.lifetime !== 'connection' && set.info.rules.length === 0) ended.push(set);
      else this.#save(set);
    }
    if (changed && this.#drop(ended) === 0) this.#enforce();
  }

  /** A restriction must not vanish because a new site dropped a name in it, so such a set keeps the old site. */
  keepCompilable(previous: SiteDocument): void {
    for (const set of this.all()) {
      try {
        this.deps.compiler.compile(set.list, { closed: false });
      } catch {
        set.amend({ site: previous });
        this.#save(set);
      }
    }
  }

  /** Says whether any set has changed. */
  followAccounts(vacated: ReadonlySet<number>): boolean {
    const changed = this.all().filter((set) => set.record.owner === 0 && set.followAccounts(this.deps.people, vacated));
    for (const set of changed) this.#save(set);
    return changed.length > 0;
  }

  /** After an unload, so that the rules that made it necessary do not come back. */
  discard(): void {
    for (const key of this.#sets.keys()) this.store.delete(key);
    this.#sets.clear();
  }

  close(): void {
    clearTimeout(this.#orphanTimer);
  }

  #named(author: RuleAuthor, name: string): RuleSet | undefined {
    const own = this.all().filter(({ record }) => record.owner === author.person && record.name === name);
    return (
      own.find(
        ({ session, record }) => record.lifetime === 'boot' || (record.lifetime === 'connection' && session === author),
      ) ??
      own.find(({ session, record }) => record.lifetime === 'connection' && !session && record.plugin === author.name)
    );
  }

  /** Does all that has to wait, so that the change itself is made in one piece. Gives the users that are named. */
  async #prepare(author: RuleAuthor, rules: readonly WrittenRule[]): Promise<RuleSetRecord['users']> {
    const { accounts, hosts, people } = this.deps;
    const root = author.person === 0;
    const names = this.hostNames(author.person, { rules });
    const pattern = rules.flatMap(({ to = [] }) => to).find((peer) => peer.includes('*'));
    if (pattern !== undefined && !root && !people.get(author.person).governed)
      throw new ProtocolError(
        'invalid',
        `the pattern ${pattern} would match nothing: PULSE sees only governed people's look-ups`,
      );
    if (!root) checkQuota([{ rules: rules.length, 'host names': names.length }]);
    await hosts.resolveNew(names, root);
    if (!root) return [];
    const named = rules.flatMap(({ user }) => user ?? []);
    const everyHome = rules.some((rule) => usesHome(rule) && rule.user === undefined && rule.pid === undefined);
    const users: [string, number][] = [];
    for (const name of new Set([...named, ...(everyHome ? await accounts.localPeople() : [])])) {
      users.push([name, (await people.find(name)).uid]);
    }
    return users;
  }

  #add(author: RuleAuthor, parts: Omit<RuleSetRecord, 'owner' | 'plugin'>, previous?: RuleSet): void {
    const set = new RuleSet(previous?.key ?? randomUUID(), { ...parts, owner: author.person, plugin: author.name });
    set.session = author;
    this.#checkLimits(set);
    this.#sets.set(set.key, set);
    try {
      this.deps.processes.track(parts.processes);
      this.deps.tables.commit(author.person);
      this.store.put(set.key, set.record);
    } catch (error) {
      if (previous) this.#sets.set(set.key, previous);
      else this.#sets.delete(set.key);
      throw error;
    } finally {
      this.#enforce();
    }
  }

  #checkLimits(set: RuleSet): void {
    const { compiler, paths, people } = this.deps;
    const { owner } = set.record;
    if (owner === 0) {
      const rules = set.rulesFor(0, people.get(0), compiler).filter(({ pid }) => pid === undefined);
      return checkRootCanRecover(rules, compiler.site.settings, paths);
    }
    const usage = (each: RuleSet): QuotaUsage => ({
      'rule sets': 1,
      rules: each.record.rules.length,
      'addresses, paths and ports': countEntries(each.rulesFor(owner, people.get(owner), compiler)),
      processes: each.record.processes.length,
      'host names': this.hostNames(owner, each.list).length,
      'bytes of rules': JSON.stringify(each.record.rules).length,
    });
    if (set.record.rules.some(({ user }) => user !== undefined)) {
      throw new ProtocolError('forbidden', 'only root may give "user": your rules bind your own processes');
    }
    checkQuota([set, ...this.all().filter(({ key, record }) => record.owner === owner && key !== set.key)].map(usage));
  }

  #drop(sets: readonly RuleSet[]): number {
    for (const { key } of sets) {
      this.#sets.delete(key);
      this.deps.problems.attempt('delete a saved rule set', () => this.store.delete(key));
    }
    if (sets.length > 0) this.#enforce();
    return sets.length;
  }

  #save({ key, record }: RuleSet): void {
    this.deps.problems.attempt('save a rule set', () => this.store.put(key, record));
  }

  #enforce(): void {
    this.deps.tables.refresh();
    const bindings = this.all().flatMap(({ record }) => record.processes);
    this.deps.problems.attempt('stop following a process', () => this.deps.processes.untrackAllBut(bindings));
  }
}

function boundToFamily(rules: readonly WrittenRule[], pid: number, name: string): readonly WrittenRule[] {
  // Beside a pid, `children` would no longer mean the program's. RuleSet binds such a rule once it is compiled.
  const bind = (rule: WrittenRule): WrittenRule =>
    rule.program !== undefined && rule.children && rule.pid === undefined ? rule : { ...rule, pid, children: true };
  return validated(rules.map(bind), name);
}
