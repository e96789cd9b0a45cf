/** What a holder gains and loses between two policies: access, not lines. */
import type { Site } from '../compile/site.js';
import { kindOfPeer } from '../language/address.js';
import type { PolicyDocument, WrittenRule } from '../language/documents.js';
import { beyondCeiling, unproved } from './ceiling.js';
import { compareEffectiveRules, type Comparison } from './compare.js';
import { possibleAliasings } from './aliasing.js';
import { documentOf, type Policy, effectiveRulesOf } from './policies.js';

/**
 * With no earlier policy, the comparison is with the site's `without-token` rules. A gain that depends on the
 * workstation, the holder's home or DNS is given with its condition.
 */
export function comparePolicies(before: Policy | undefined, after: Policy, site: Site): Comparison {
  const { gained, lost } = asWritten(before, after, site);
  const earlier = before ?? { ...documentOf(after), rules: site.document['without-token'] ?? [] };
  if (gained.length === 0) return { gained: beyondCeiling(after, earlier, site), lost };
  const hidden = [...byOtherPaths(earlier, after, site, gained), ...byHostNames(earlier, after, site, gained)];
  return { gained: [...gained, ...hidden], lost };
}

function asWritten(before: Policy | undefined, after: Policy, site: Site): Comparison {
  return compareEffectiveRules(effectiveRulesOf(before, site), effectiveRulesOf(after, site), site);
}

function byOtherPaths(before: Policy, after: Policy, site: Site, plain: readonly string[]): string[] {
  const told = new Set(plain);
  const gains: string[] = [];
  try {
    for (const aliasing of possibleAliasings(before, after, site)) {
      for (const gain of asWritten(aliasing.before, aliasing.after, aliasing.site).gained) {
        if (!told.has(gain)) gains.push(aliasing.qualify(gain));
        told.add(gain);
      }
    }
    return gains;
  } catch (error) {
    return [...gains, ...unproved(error)];
  }
}

/** A new grant of a name can look like part of a wider one, although the name may resolve to a resource. */
function byHostNames(before: Policy, after: Policy, site: Site, plain: readonly string[]): string[] {
  const policy: PolicyDocument = documentOf(after);
  const grants = ({ rules }: PolicyDocument): WrittenRule[] => rules.filter(({ deny }) => !deny);
  const hostNames = (rules: readonly WrittenRule[]): string[] =>
    rules
      .flatMap(({ to = [], from = [] }) => [...to, ...from])
      .filter((peer) => ['host', 'pattern'].includes(kindOfPeer(peer)));
  const known = new Set([...hostNames(grants(documentOf(before))), ...plain.flatMap((gain) => gain.split(/[ ,()]/))]);
  const unseen = new Set(hostNames(grants(policy)).filter((name) => !known.has(name)));
  if (unseen.size === 0) return [];
  const seen = (peers: readonly string[] | undefined): string[] | undefined =>
    peers?.filter((peer) => !unseen.has(peer));
  const rules = policy.rules.map((rule) => (rule.deny ? rule : { ...rule, to: seen(rule.to), from: seen(rule.from) }));
  return beyondCeiling(after, { ...policy, rules }, site);
}
