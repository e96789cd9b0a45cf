/** What one user's plug-ins may put in the kernel together. Root has no quota. */
import type { Rule } from '../../policy-schema/index.js';
import { ProtocolError } from '../client/index.js';

export const QUOTA = {
  'rule sets': 128,
  rules: 2000,
  'addresses, paths and ports': 20_000,
  processes: 128,
  'host names': 32,
  'bytes of rules': 1 << 20,
} as const;

export type QuotaUsage = Partial<Record<keyof typeof QUOTA, number>>;

export function checkQuota(usages: readonly QuotaUsage[]): void {
  for (const [what, most] of Object.entries(QUOTA) as [keyof QuotaUsage, number][]) {
    const total = usages.reduce((sum, usage) => sum + (usage[what] ?? 0), 0);
    if (total > most) throw new ProtocolError('limit', `that would make ${total} ${what}, and a user may have ${most}`);
  }
}

export function countEntries(rules: readonly Rule[]): number {
  const entries = (rule: Rule): number => {
    if ('peers' in rule) return rule.peers.length * (rule.ports?.length ?? 1);
    return 'paths' in rule ? rule.paths.length : 1;
  };
  return rules.reduce((sum, rule) => sum + entries(rule), 0);
}
