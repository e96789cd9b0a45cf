/** Policies compiled beside their site's rules, for analysis on a machine that knows nothing of their holder. */
import { compileRules, compileSiteRules } from '../compile/rules.js';
import type { Site } from '../compile/site.js';
import { EVENTS } from '../events.js';
import type { PolicyDocument } from '../language/documents.js';
import type { Source } from '../language/problems.js';
import { SOME_HOME } from '../language/values.js';
import type { EventName, Rule, EffectiveRules } from '../rules.js';
import type { RuleItem, Side } from './regions.js';

/** A policy that was read from a file, or a bare document. */
export type Policy = PolicyDocument | { readonly document: PolicyDocument; readonly source?: Source };

export function documentOf(policy: Policy): PolicyDocument {
  return 'document' in policy ? policy.document : policy;
}

export function haveSameRules(a: Policy, b: Policy): boolean {
  return JSON.stringify(documentOf(a).rules) === JSON.stringify(documentOf(b).rules);
}

export function sourceOf(policy: Policy): Source {
  return ('document' in policy ? policy.source : undefined) ?? { name: documentOf(policy).name };
}

/** What decides for a governed user who holds the policy, or who holds none. */
export function effectiveRulesOf(policy: Policy | undefined, site: Site, home = SOME_HOME): EffectiveRules {
  const { always, withoutToken } = compileSiteRules(site, home);
  const token = policy
    ? compileRules(documentOf(policy).rules, { site, source: sourceOf(policy), home })
    : withoutToken;
  return { settings: site.settings, governed: true, admin: always, token, user: [] };
}

/** Groups the rules by event. An event that neither policy mentions is left out, since they cannot differ on it. */
export function itemsByEvent(after: EffectiveRules, before?: EffectiveRules): Map<EventName, RuleItem[]> {
  const items = new Map(EVENTS.map((event): [EventName, RuleItem[]] => [event, []]));
  const add = (side: Side, rules: readonly Rule[]): void => {
    for (const rule of rules) items.get(rule.event)?.push({ side, whole: rule, rule });
  };
  add('before', before?.token ?? []);
  add('after', after.token);
  for (const [event, found] of items) if (found.length === 0) items.delete(event);
  add('admin', after.admin);
  return items;
}

export function countEntries(...sets: readonly EffectiveRules[]): number {
  const entries = (rule: Rule): number =>
    'peers' in rule ? rule.peers.length : 'paths' in rule ? rule.paths.length : 1;
  return sets.reduce(
    (sum, { admin, token }) => admin.concat(token).reduce((count, rule) => count + entries(rule), sum),
    0,
  );
}
