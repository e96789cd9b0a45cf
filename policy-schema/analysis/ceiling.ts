/**
 * Whether a policy stays under a ceiling. The answer must hold for any holder and any answer from DNS. So `~` is tried
 * at every path where it could matter, each host name at every address, and the paths under every aliasing that could
 * make two of them name one file.
 */
import { listed, printable } from '../../common/index.js';
import type { Site } from '../compile/site.js';
import { describeAction } from '../describe.js';
import { formatAddress, rangeOf } from '../language/address.js';
import type { WrittenRule } from '../language/documents.js';
import { mayMean } from '../language/names.js';
import { isInHome } from '../language/values.js';
import { VERDICTS } from '../language/vocabulary.js';
import type { Action, Peer, Range, Rule, EffectiveRules, SiteSettings } from '../rules.js';
import { Budget, TooComplexError } from './budget.js';
import { type Case, casesOf, decideCase } from './cases.js';
import { compareEffectiveRules } from './compare.js';
import { networkRegions, type RuleItem, type Region, regionsOf, withName } from './regions.js';
import { nameGroups } from './names.js';
import { possibleAliasings } from './aliasing.js';
import { countEntries, documentOf, haveSameRules, itemsByEvent, type Policy, effectiveRulesOf } from './policies.js';

/**
 * What the policy grants that the ceiling would not, in plain words; empty when there is nothing. It may refuse
 * what it cannot prove, and never passes an excess. Give it a site compiled without `hosts`.
 */
export function beyondCeiling(policy: Policy, ceiling: Policy, site: Site): string[] {
  try {
    const gained = excessAsWritten(policy, ceiling, site);
    if (gained.length > 0) return gained;
    for (const aliasing of possibleAliasings(ceiling, policy, site)) {
      const excess = excessAsWritten(aliasing.after, aliasing.before, aliasing.site);
      if (excess.length > 0) return excess.map(aliasing.qualify);
    }
    return [];
  } catch (error) {
    return unproved(error);
  }
}

/** Reports an analysis that ran out of budget as an excess, so that it fails closed. Any other error is rethrown. */
export function unproved(error: unknown): string[] {
  if (!(error instanceof TooComplexError)) throw error;
  return [`do more than can be proved: ${error.message}`];
}

function excessAsWritten(policy: Policy, ceiling: Policy, site: Site): string[] {
  const [before, after] = [effectiveRulesOf(ceiling, site), effectiveRulesOf(policy, site)];
  if (haveSameRules(policy, ceiling)) return [];
  const { gained } = compareEffectiveRules(before, after, site);
  if (gained.length > 0) return gained;
  const budget = new Budget(countEntries(before, after));
  const excess = excessByAddress(before, after, budget) ?? excessByHome(ceiling, policy, site, budget);
  return excess === undefined ? [] : [excess];
}

function exceeds(each: Omit<Case, 'services' | 'minutes'>): boolean {
  return VERDICTS.indexOf(decideCase(each, 'after').verdict) < VERDICTS.indexOf(decideCase(each, 'before').verdict);
}

function excessByHome(ceiling: Policy, policy: Policy, site: Site, budget: Budget): string | undefined {
  const lists = [documentOf(ceiling).rules, documentOf(policy).rules, site.document.always ?? []];
  const pathsOf = ({ paths = [], program }: WrittenRule): readonly string[] => (program ? [...paths, program] : paths);
  const named = [...lists.flat().flatMap(pathsOf), ...[...site.paths.values()].flat()];
  if (!named.some(isInHome)) return undefined;

  // Only these homes can differ in effect: each named path, each of its ancestors, and an unnamed child (`…`) of any of
  // those. `/` stands for a user with no home.
  const homes = new Set(['/', '/…']);
  for (const path of named.filter((each) => each.startsWith('/'))) {
    for (let end = path.length; end > 1; end = path.lastIndexOf('/', end - 1))
      homes.add(path.slice(0, end)).add(`${path.slice(0, end)}/…`);
  }
  const programInHome = lists.flat().some(({ program }) => program !== undefined && isInHome(program));
  for (const home of homes) {
    const [before, after] = [effectiveRulesOf(ceiling, site, home), effectiveRulesOf(policy, site, home)];
    budget.spend(countEntries(before, after));
    const excess = programInHome ? excessByAddress(before, after, budget) : undefined;
    if (excess !== undefined) return excess;
    for (const [event, items] of itemsByEvent(after, before)) {
      if (!programInHome && !items.some(({ rule }) => 'paths' in rule)) continue;
      for (const region of regionsOf(event, items, site.settings, budget)) {
        for (const each of casesOf(region, budget)) {
          if (exceeds(each)) return `${describeAction(each.action)}, if the holder's home is ${printable(home)}`;
        }
      }
    }
  }
  return undefined;
}

function excessByAddress(before: EffectiveRules, after: EffectiveRules, budget: Budget): string | undefined {
  return excessByHostName(before, after, budget) ?? excessByLookUp(before, after, budget);
}

/** Tries each name that the holder could look up at every address that an answer could open. */
function excessByLookUp(before: EffectiveRules, after: EffectiveRules, budget: Budget): string | undefined {
  const { settings } = after;
  const items = itemsByEvent(after, before).get('connect') ?? [];
  const groups = nameGroups(items, settings, budget);
  if (groups.length === 0) return undefined;
  const numbers = new Map(items.map(({ whole }, number) => [whole, number]));
  const tried = new Set<string>();
  for (const region of networkRegions('connect', items, settings, budget)) {
    if (!('address' in region.action) || region.action.address.host !== undefined) continue;
    const { address } = region.action;
    // A long list of ranges has many regions in which the same rules match alike.
    const shape = region.items.map(({ whole, rule }) => [
      numbers.get(whole),
      'peers' in rule && lengthOf(rule.peers[0]),
    ]);
    const meant = groups.filter(({ name }) => mayMean(name, address, region.settings));
    const key = [
      address.family,
      meant.length,
      region.settings.resources.map(({ ranges }) => ranges[0]?.length),
      shape,
    ].join(' ');
    budget.spend(groups.length / 4);
    if (tried.has(key)) continue;
    tried.add(key);
    for (const each of meant.flatMap((group) => [...casesOf(withName(region, group), budget)])) {
      if (exceeds(each))
        return `${describeAction(each.action)}, if its address is one such as ${formatAddress(address)}`;
    }
  }
  return undefined;
}

const lengthOf = (peer: Peer | undefined): number | string | undefined =>
  typeof peer === 'object' ? peer.length : peer;

function excessByHostName(before: EffectiveRules, after: EffectiveRules, budget: Budget): string | undefined {
  const hostsOf = (ranges: readonly Range[]): string[] => ranges.flatMap(({ host }) => host ?? []);
  const { settings } = after;
  const roles = {
    intranet: new Set(hostsOf(settings.intranet)),
    resource: new Set(hostsOf(settings.resources.flatMap(({ ranges }) => ranges))),
  };
  for (const [event, items] of itemsByEvent(after, before)) {
    const naming = items.flatMap((item) => {
      const ranges = 'peers' in item.rule ? item.rule.peers.filter((peer) => typeof peer === 'object') : [];
      return hostsOf(ranges).map((host) => ({ ...item, host }));
    });
    if (!items.some(({ rule }) => 'peers' in rule) || naming.length + roles.intranet.size + roles.resource.size === 0)
      continue;
    for (const region of regionsOf(event, items, settings, budget)) {
      const excess = excessAt(region, naming, roles, budget);
      if (excess !== undefined) return excess;
    }
  }
  return undefined;
}

type Roles = Readonly<Record<'intranet' | 'resource', ReadonlySet<string>>>;

/** Tries every set of names that could all resolve to this region. Names that would have the same effect count once. */
function excessAt(region: Region, naming: readonly RuleItem[], roles: Roles, budget: Budget): string | undefined {
  const target: Action = region.action;
  if (!('address' in target) || target.address.host !== undefined) return undefined;
  const here = rangeOf(target.address);
  const moved = naming.map((item) => ({ ...item, rule: { ...item.rule, peers: [here] } as Rule }));
  for (const each of casesOf({ ...region, items: [...region.items, ...moved] }, budget)) {
    const { items } = each;
    const effects = new Map([...roles.intranet, ...roles.resource].map((host) => [host, new Set<string>()]));
    for (const { host, side, rule } of items) {
      const detailed = 'peers' in rule && (rule.ports ?? rule.protocols) !== undefined;
      if (host)
        effects.set(
          host,
          (effects.get(host) ?? new Set<string>()).add([side, rule.verdict, !rule.program, detailed].join()),
        );
    }
    const kinds = [...effects].map(
      ([host, effect]) =>
        [[roles.intranet.has(host), roles.resource.has(host), ...[...effect].sort()].join(), host] as const,
    );
    const hosts = [...new Map(kinds).values()];
    budget.spend(effects.size + 2 ** hosts.length * (items.length + 1));
    for (let set = 1; set < 2 ** hosts.length; set++) {
      const chosen = hosts.filter((_, bit) => set & (1 << bit));
      const plays = (role: keyof Roles): boolean => chosen.some((host) => roles[role].has(host));
      const settings: SiteSettings = {
        ...each.settings,
        intranet: plays('intranet') ? [here] : each.settings.intranet,
        resources: plays('resource') ? [{ name: '', ranges: [here], paths: [] }] : each.settings.resources,
      };
      if (exceeds({ ...each, settings, items: items.filter(({ host }) => !host || chosen.includes(host)) })) {
        return `${describeAction(each.action)}, if that is the address of ${listed(chosen)}`;
      }
    }
  }
  return undefined;
}
