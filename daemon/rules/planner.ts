/** Adds up the site, the grants, the rule sets, the answers and the trials: who needs a table, and what goes in it. */
import type { BoundRule, TableOwner } from '../../kernel/index.js';
import { hasNames, type EffectiveRules } from '../../policy-schema/index.js';
import type { Answers } from '../ask/answers.js';
import type { AuditTrail } from '../audit/audit.js';
import type { Person } from '../client/index.js';
import type { LookedUp } from '../names/looked-up.js';
import type { Compiler } from './compiler.js';
import { listsOf, type Grants } from './grants.js';
import type { People } from './people.js';
import type { RuleSet, RuleSetRecord } from './rule-set.js';
import type { RuleSets } from './rule-sets.js';
import type { Sites } from './site.js';
import { listsOf as listsIn, type TableInputs } from './table-inputs.js';
import type { TablePlan } from './tables.js';
import type { Trials } from './trials.js';

const NONE: readonly BoundRule[] = [];

interface Dependencies {
  readonly answers: Pick<Answers, 'people' | 'about'>;
  readonly audit: Pick<AuditTrail, 'watched'>;
  /** The rules that protect PULSE's own files from every governed user. */
  readonly builtIn: readonly BoundRule[];
  readonly compiler: Compiler;
  readonly grants: Pick<Grants, 'get' | 'all' | 'rulesOf' | 'ceilingsOf'>;
  readonly lookedUp: Pick<LookedUp, 'forTable'>;
  readonly people: Pick<People, 'get' | 'governed'>;
  readonly sets: Pick<RuleSets, 'all' | 'hostNames'>;
  readonly sites: Pick<Sites, 'current'>;
  readonly trials: Pick<Trials, 'people' | 'until'>;
}

export class Planner implements TablePlan {
  constructor(private readonly deps: Dependencies) {}

  owners(): TableOwner[] {
    const { answers, audit, people, sets, sites, trials } = this.deps;
    const bindsEveryone = sets.all().some(({ record }) => record.owner === 0 && !isPersonal(record));
    return [
      ...new Set<TableOwner>([
        ...(sites.current ? ['governed' as const] : []),
        ...(bindsEveryone ? ['others' as const] : []),
        ...people.governed().map(({ uid }) => uid),
        ...sets.all().flatMap((set) => set.people),
        ...(bindsEveryone ? answers.people : []),
        ...audit.watched(),
        ...trials.people,
      ]),
    ];
  }

  inputs(owner: TableOwner, keep: (set: RuleSet) => boolean = () => true): TableInputs {
    const { answers, audit, builtIn, compiler, grants, lookedUp, people, sets, trials } = this.deps;
    const uid = typeof owner === 'number' ? owner : -1;
    const person: Pick<Person, 'governed'> & { home?: string } =
      uid < 0 ? { governed: owner === 'governed' } : people.get(uid);
    const { governed, home } = person;
    const setsOf = (author: number): (readonly BoundRule[])[] =>
      sets
        .all()
        .filter((set) => set.record.owner === author && keep(set))
        .map((set) => set.rulesFor(owner, person, compiler))
        .filter((rules) => rules.length > 0);
    const grant = governed ? grants.get(uid) : undefined;
    const inputs = {
      settings: compiler.site.settings,
      governed,
      admin: [...(governed ? [builtIn, compiler.siteRules('always', home)] : []), ...setsOf(0)],
      granted: grant ? grants.rulesOf(grant, people.get(uid)) : NONE,
      ceilings: grant && grants.ceilingsOf(grant, people.get(uid)),
      withoutToken: governed ? compiler.siteRules('without-token', home) : NONE,
      user: uid > 0 ? setsOf(uid) : [],
      answers: answers.about(uid),
      watch: audit.watched().includes(uid),
      trial: trials.until(uid) !== undefined,
    };
    const lists = listsIn(inputs);
    const intercepts = governed && (inputs.settings.dns !== undefined || lists.some(hasNames));
    return intercepts ? { ...inputs, lookUps: lookedUp.forTable(uid, lists) } : inputs;
  }

  hasGrant(uid: number): boolean {
    return this.deps.grants.get(uid) !== undefined;
  }

  /** The rules in force for a person, in the form that `decide` takes. */
  effectiveRules(owner: TableOwner): EffectiveRules {
    const { settings, governed, admin, granted, withoutToken, user } = this.inputs(owner);
    const token = typeof owner === 'number' && this.hasGrant(owner) ? granted : withoutToken;
    return { settings, governed, admin: admin.flat(), token, user: user.flat() };
  }

  /** The host names that pulsed looks up itself, with those first that keep a resource from being placed. */
  hostNames(): string[] {
    const { compiler, grants, sets } = this.deps;
    const sites = [compiler.site.document, ...sets.all().flatMap(({ record }) => record.site ?? [])];
    return [
      ...compiler.site.unresolved,
      ...grants
        .all()
        .flatMap(listsOf)
        .flatMap((list) => compiler.hostNames(list, { governed: true })),
      ...sets.all().flatMap(({ list, record }) => sets.hostNames(record.owner, list)),
      ...sites.flatMap((site) => compiler.hostNamesOfSite(site)),
    ];
  }
}

/** Whether every rule of one of root's sets names a user, or a process that is not root's. */
function isPersonal({ rules, processes }: RuleSetRecord): boolean {
  const ofRoot = (pid?: number): boolean => processes.some((each) => each.pid === pid && each.person === 0);
  return rules.every(({ user, pid }) => user !== undefined || (pid !== undefined && !ofRoot(pid)));
}
