/** Keeps the kernel's tables equal to what the site, the grants and the plug-ins add up to. */
import { setImmediate } from 'node:timers/promises';
import { messageOf } from '../../common/index.js';
import type { BoundRule, TableOwner, PersonRules } from '../../kernel/index.js';
import type { EffectiveRules as Layers, SiteSettings } from '../../policy-schema/index.js';
import { answerRules } from '../ask/placement.js';
import { ProtocolError, type Person } from '../client/index.js';
import type { Core } from '../core.js';
import { coalesced } from '../system/patience.js';
import type { RuleSet } from './rule-set.js';
import { builtInRules } from './safeguards.js';

const RETRY_MS = 10_000;
const NONE: readonly BoundRule[] = [];

/** What a table is made of. Its parts keep their identity while unchanged, so comparing two is cheap. */
interface Recipe {
  readonly settings: SiteSettings;
  readonly governed: boolean;
  readonly admin: readonly (readonly BoundRule[])[];
  readonly granted: readonly BoundRule[];
  readonly ceilings: readonly (readonly BoundRule[])[] | undefined;
  readonly withoutToken: readonly BoundRule[];
  readonly user: readonly (readonly BoundRule[])[];
  readonly answers: ReturnType<Core['answers']['about']>;
  readonly watch: boolean;
  readonly trial: boolean;
}

export class Tables {
  /** False before the start is complete and after an unload. */
  active = false;
  /** Undefined for a table that an earlier pulsed left, or that stands in for one which could not be built. */
  readonly #applied = new Map<TableOwner, Recipe | undefined>();
  /** Undefined where the rules did not even compile. */
  readonly #failed = new Map<TableOwner, Recipe | undefined>();
  readonly #builtIn: readonly BoundRule[];
  #gids: string | undefined;
  #soon: NodeJS.Timeout | undefined;
  #retry: NodeJS.Timeout | undefined;

  constructor(private readonly core: Core) {
    this.#builtIn = builtInRules(core.machine.paths);
    for (const holder of core.enforcer.owners()) this.#applied.set(holder, undefined);
  }

  checkActive(): void {
    if (!this.active) throw new ProtocolError('unavailable', 'pulsek is unloaded; "systemctl restart pulsed" loads it');
  }

  /**
   * Enforces a change that `author` has just made, or throws. The author must then undo it and `refresh`.
   * A user's change is confined to their own table, so nobody else's fault can refuse it.
   */
  commit(author: number, lease?: { readonly uid: number; readonly ms: number }): void {
    this.checkActive();
    const holders = lease ? [lease.uid] : author === 0 ? this.#holders() : [author];
    for (const holder of holders) {
      try {
        this.#update(holder, { yielding: author === 0, leaseMs: lease?.ms });
      } catch (error) {
        throw new ProtocolError('limit', `the kernel cannot take these rules: ${messageOf(error)}`);
      }
    }
    this.#governGroups();
    this.core.enforced();
  }

  /** Enforces whatever has changed. A table that cannot be rebuilt stays as it was, and is reported and retried. */
  refresh(): void {
    if (!this.active) return;
    const { enforcer, problems } = this.core;
    const wanted = this.#holders();
    for (const holder of wanted) this.#refreshOne(holder);
    for (const holder of this.#applied.keys()) {
      if (wanted.includes(holder)) continue;
      problems.attempt('remove a table', () => enforcer.remove(holder));
      this.#applied.delete(holder);
      this.#recover(holder);
      problems.clear(`own rules ${holder}`);
    }
    problems.attempt('tell the kernel the governed groups', () => this.#governGroups());
    this.core.enforced();
  }

  /** The same, but pulsed reads its sockets after each table that it builds, so that a grant can end meanwhile. */
  readonly refreshInSteps = coalesced(async () => {
    const done = new Set<TableOwner>();
    const buildsNext = (holder: TableOwner): boolean =>
      !done.has(holder) && done.add(holder) && this.#refreshOne(holder);
    while (this.active && this.#holders().some(buildsNext)) await setImmediate();
    this.refresh();
  });

  /** For a change that the kernel already honours, or that many may make at once. */
  refreshSoon(): void {
    this.#soon ??= setTimeout(() => {
      this.#soon = undefined;
      void this.refreshInSteps();
    }).unref();
  }

  endLease(uid: number): void {
    if (this.core.enforcer.leaseLeft(uid) > 0) this.core.enforcer.lease(uid, 0);
  }

  /** Whether the rules that govern people could not be put in the kernel. */
  get broken(): boolean {
    return this.#failed.has('governed');
  }

  /** What decides for a person now, in the reference evaluator's terms. */
  layers(holder: TableOwner): Layers {
    const { settings, governed, admin, granted, withoutToken, user } = this.#recipe(holder);
    const token = typeof holder === 'number' && this.core.grants.get(holder) ? granted : withoutToken;
    return { settings, governed, admin: admin.flat(), token, user: user.flat() };
  }

  close(): void {
    this.active = false;
    clearTimeout(this.#soon);
    clearTimeout(this.#retry);
  }

  /** Says whether it built a table, or tried to. */
  #refreshOne(holder: TableOwner): boolean {
    const applied = this.#applied.get(holder);
    try {
      const failed = this.#failed.get(holder);
      if (!failed || !isSame(failed, this.#recipe(holder))) this.#update(holder, { yielding: true });
      return this.#applied.get(holder) !== applied;
    } catch (error) {
      this.#fail(holder, error);
      return true;
    }
  }

  #holders(): TableOwner[] {
    const { answers, audit, people, sets, sites, trials } = this.core;
    const everyone = sets.all().some(({ record }) => record.owner === 0 && !isPersonal(record));
    return [
      ...new Set<TableOwner>([
        ...(sites.current ? ['governed' as const] : []),
        ...(everyone ? ['others' as const] : []),
        ...people.governed().map(({ uid }) => uid),
        ...sets.all().flatMap((set) => set.people),
        ...(everyone ? answers.people : []),
        ...audit.watched(),
        ...trials.people,
      ]),
    ];
  }

  #recipe(holder: TableOwner, keep: (set: RuleSet) => boolean = () => true): Recipe {
    const { answers, audit, compiler, grants, people, sets, trials } = this.core;
    const uid = typeof holder === 'number' ? holder : -1;
    const person: Pick<Person, 'governed'> & { home?: string } =
      uid < 0 ? { governed: holder === 'governed' } : people.get(uid);
    const { governed, home } = person;
    const ownedBy = (owner: number): (readonly BoundRule[])[] =>
      sets
        .all()
        .filter((set) => set.record.owner === owner && keep(set))
        .map((set) => set.rulesFor(holder, person, compiler))
        .filter((rules) => rules.length > 0);
    const grant = governed ? grants.get(uid) : undefined;
    return {
      settings: compiler.site.settings,
      governed,
      admin: [...(governed ? [this.#builtIn, compiler.siteRules('always', home)] : []), ...ownedBy(0)],
      granted: grant ? grants.rulesOf(grant, people.get(uid)) : NONE,
      ceilings: grant && grants.ceilingsOf(grant, people.get(uid)),
      withoutToken: governed ? compiler.siteRules('without-token', home) : NONE,
      user: uid > 0 ? ownedBy(uid) : [],
      answers: answers.about(uid),
      watch: audit.watched().includes(uid),
      trial: trials.until(uid) !== undefined,
    };
  }

  #update(holder: TableOwner, { yielding, leaseMs }: { yielding: boolean; leaseMs?: number }): void {
    const recipe = this.#recipe(holder);
    const applied = this.#applied.get(holder);
    if (applied && leaseMs === undefined && isSame(applied, recipe)) return this.#recover(holder);
    try {
      this.#apply(holder, recipe, leaseMs);
      this.core.problems.clear(`own rules ${holder}`);
    } catch (error) {
      if (!yielding || (recipe.user.length === 0 && recipe.answers.length === 0)) throw error;
      // Nobody may keep a mandatory rule out by filling their table. Only their confinements must stay.
      const essential = this.#recipe(
        holder,
        ({ record }) => record.owner === 0 || record.processes.some(({ confined }) => confined),
      );
      this.#apply(holder, { ...essential, answers: [] }, leaseMs);
      const message = `the own rules of ${this.#name(holder)} are not in force: ${messageOf(error)}`;
      this.core.problems.raise(`own rules ${holder}`, message, Number(holder));
    }
    this.#recover(holder);
    this.#applied.set(holder, recipe);
  }

  #apply(holder: TableOwner, recipe: Recipe, leaseMs?: number): void {
    const { enforcer, grants } = this.core;
    const rules = assemble(recipe);
    if (typeof holder !== 'number' || !grants.get(holder)) return enforcer.apply(holder, rules, 0);
    if (leaseMs !== undefined) return enforcer.apply(holder, rules, leaseMs);
    const [left, start] = [enforcer.leaseLeft(holder), performance.now()];
    enforcer.apply(holder, rules, left);
    // Otherwise a user could stretch a lease by having their table rebuilt again and again.
    enforcer.lease(holder, Math.max(0, Math.floor(left - (performance.now() - start))));
  }

  #governGroups(): void {
    const { gids } = this.core.people;
    if (gids.join() === this.#gids) return;
    this.core.enforcer.governGroups(gids);
    this.#gids = gids.join();
  }

  #fail(holder: TableOwner, error: unknown): void {
    const message = `the rules of ${this.#name(holder)} could not be updated, and the earlier ones stay: ${messageOf(error)}`;
    this.core.problems.raise(`table ${holder}`, message, typeof holder === 'number' ? holder : 0);
    try {
      this.#failed.set(holder, this.#recipe(holder));
    } catch {
      this.#failed.set(holder, undefined);
    }
    if (typeof holder === 'number') this.#shutIn(holder);
    this.#retry ??= setTimeout(() => {
      this.#retry = undefined;
      this.#failed.clear();
      void this.refreshInSteps();
    }, RETRY_MS).unref();
  }

  /** Someone governed, whose own table has never been built, gets the common one: with none they would be free. */
  #shutIn(uid: number): void {
    const { enforcer, people, problems } = this.core;
    const wasFree = !this.#applied.has(uid) || this.#applied.get(uid)?.governed === false;
    if (!wasFree || !people.get(uid).governed) return;
    problems.attempt('give a governed user the common rules', () => {
      enforcer.apply(uid, assemble(this.#recipe('governed')), 0);
      this.#applied.set(uid, undefined);
    });
  }

  #recover(holder: TableOwner): void {
    this.#failed.delete(holder);
    this.core.problems.clear(`table ${holder}`);
  }

  #name(holder: TableOwner): string {
    return typeof holder === 'number'
      ? this.core.people.get(holder).user
      : { governed: 'the governed', others: 'other users' }[holder];
  }
}

/** Whether every rule of one of root's sets is for a person that it names. */
function isPersonal({ rules, processes }: RuleSet['record']): boolean {
  const ofRoot = (pid?: number): boolean => processes.some((each) => each.pid === pid && each.person === 0);
  return rules.every(({ user, pid }) => user !== undefined || (pid !== undefined && !ofRoot(pid)));
}

function assemble({ answers, ...recipe }: Recipe): PersonRules {
  const answered = (layer: 'admin' | 'token' | 'user', rules: readonly BoundRule[]): readonly BoundRule[] =>
    answers.length === 0 ? rules : [...rules, ...answerRules(answers, { ...recipe, layer, rules })];
  return {
    ...recipe,
    admin: answered('admin', recipe.admin.flat()),
    granted: answered('token', recipe.granted),
    withoutToken: answered('token', recipe.withoutToken),
    user: answered('user', recipe.user.flat()),
  };
}

function isSame(a: Recipe, b: Recipe): boolean {
  const parts = ({ admin, user, answers, ceilings, ...rest }: Recipe): unknown[] => [
    ...Object.values(rest),
    ...(ceilings ?? [undefined]),
    null,
    ...admin,
    null,
    ...user,
    null,
    ...answers,
  ];
  const [left, right] = [parts(a), parts(b)];
  return left.length === right.length && left.every((part, index) => part === right[index]);
}
