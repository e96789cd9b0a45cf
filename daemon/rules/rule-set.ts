import { isDeepStrictEqual } from 'node:util';
import type { BoundRule, TableOwner } from '../../kernel/index.js';
import type { Rule, SiteDocument, WrittenRule } from '../../policy-schema/index.js';
import type { Person, RuleSetInfo } from '../client/index.js';
import type { Compiler, RuleList } from './compiler.js';
import type { People } from './people.js';
import type { ProcessBinding } from './processes.js';

export interface RuleSetRecord {
  readonly name: string;
  readonly owner: number;
  readonly lifetime: RuleSetInfo['lifetime'];
  /** The name of the plug-in that made it. */
  readonly plugin: string;
  readonly rules: readonly WrittenRule[];
  /** How many of the rules, from the first, also answer their owner's questions. */
  readonly answering: number;
  /** The uid of each user that a rule names. */
  readonly users: readonly (readonly [name: string, uid: number])[];
  /** The uids that those users had before. Their denials stay on whatever still runs there. */
  readonly formerUsers?: RuleSetRecord['users'];
  /** The processes that rules name and that still live. */
  readonly processes: readonly ProcessBinding[];
  readonly site?: SiteDocument;
}

const sets = new WeakMap<Rule, RuleSet>();

/** The plug-in's set that a rule in the kernel came from. The site's and a token's rules have none. */
export function setOf(rule: Rule): RuleSet | undefined {
  return sets.get(rule);
}

export class RuleSet {
  /** The connection that made it. One restored after a restart has none until its plug-in is back. */
  session: object | undefined;
  #record: RuleSetRecord;
  #users: ReadonlyMap<string, number>;
  readonly #selections = new Map<
    TableOwner,
    { readonly from: readonly Rule[]; readonly rules: readonly BoundRule[] }
  >();

  constructor(
    readonly key: string,
    record: RuleSetRecord,
  ) {
    this.#record = record;
    this.#users = new Map(record.users);
  }

  get record(): RuleSetRecord {
    return this.#record;
  }

  get list(): RuleList {
    const { name, rules, owner, site } = this.#record;
    return { name, rules, site, permit: { pid: true, user: owner === 0 } };
  }

  /** The people who need a table of their own for this set. */
  get people(): number[] {
    const { owner, processes, formerUsers = [] } = this.#record;
    return owner === 0
      ? [...this.#users.values(), ...formerUsers.map(([, uid]) => uid), ...processes.map(({ person }) => person)]
      : [owner];
  }

  get info(): RuleSetInfo {
    const { name, owner, lifetime, rules, processes } = this.#record;
    const living = rules.filter(({ pid }) => pid === undefined || this.#binding(pid));
    const first = lifetime === 'family' ? processes[0] : undefined;
    const family = first && { pid: first.pid, confined: first.confined };
    return { name, owner, layer: owner === 0 ? 'admin' : 'user', lifetime, rules: living, family };
  }

  amend(changes: Partial<Pick<RuleSetRecord, 'processes' | 'site' | 'users' | 'formerUsers'>>): void {
    this.#record = { ...this.#record, ...changes };
    this.#users = new Map(this.#record.users);
    this.#selections.clear();
  }

  /** The users that its rules name. */
  get userNames(): string[] {
    return [...new Set(this.#record.rules.flatMap(({ user }) => user ?? []))];
  }

  /** Keeps each rule with the user that it names, whatever becomes of their uid. Says whether anything changed. */
  followAccounts(people: Pick<People, 'names'>, vacated: ReadonlySet<number>): boolean {
    const { users: before, formerUsers: formerBefore = [] } = this.#record;
    const current = new Map(before.filter(([name, uid]) => name === String(uid) || !vacated.has(uid)));
    for (const name of [...this.#users.keys(), ...this.userNames]) {
      const uid = people.names.uidOf(name);
      if (uid !== undefined) current.set(name, uid);
    }
    const users = [...current];
    const formerUsers = [...formerBefore, ...before].filter(
      ([name, uid]) => current.get(name) !== uid && people.names.of(uid).length === 0,
    );
    if (isDeepStrictEqual([users, formerUsers], [before, formerBefore])) return false;
    this.amend({ users, formerUsers });
    return true;
  }

  /** The rules that belong in one table. The same array for as long as they are the same. */
  rulesFor(
    tableOwner: TableOwner,
    person: Pick<Person, 'governed'> & { home?: string },
    compiler: Compiler,
  ): readonly BoundRule[] {
    const from = compiler.compile(this.list, {
      home: person.home,
      closed: this.#record.owner === 0 && person.governed,
      governed: person.governed,
    });
    const known = this.#selections.get(tableOwner);
    if (known?.from === from) return known.rules;
    const rules = from.flatMap((rule) => this.#bind(rule, tableOwner));
    for (const rule of rules) sets.set(rule, this);
    this.#selections.set(tableOwner, { from, rules });
    return rules;
  }

  #bind(rule: Rule, tableOwner: TableOwner): BoundRule[] {
    if (rule.user !== undefined && this.#users.get(rule.user) !== tableOwner) {
      const former = this.#record.formerUsers?.some(([name, uid]) => name === rule.user && uid === tableOwner);
      if (!former || rule.verdict === 'allow') return [];
    }
    const isLaunch = this.#record.lifetime === 'family';
    if (rule.pid === undefined && !isLaunch) return [rule];
    const binding = rule.pid === undefined ? this.#record.processes[0] : this.#binding(rule.pid);
    // A process of root's may become anyone, so its rules go in every table.
    if (!binding || (binding.person !== 0 && binding.person !== tableOwner)) return [];
    // A launched program that may write a path could otherwise turn it into a link to anything else.
    const literal = isLaunch && rule.verdict === 'allow';
    const family = isLaunch && { pid: binding.pid, children: true };
    return [{ ...rule, ...family, started: binding.started, ...(literal && { literal }) }];
  }

  #binding(pid: number): ProcessBinding | undefined {
    return this.#record.processes.find((binding) => binding.pid === pid);
  }
}
