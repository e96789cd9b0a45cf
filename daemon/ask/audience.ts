import type { Rule } from '../../policy-schema/index.js';
import { setOf } from '../rules/rule-set.js';

/** Whose answer an `ask` rule wants: a user's, or that of one plug-in of theirs. */
export interface Audience {
  readonly owner: number;
  readonly plugin?: string;
}

/** A signed policy's or the site's question is for the person; a set's is for the plug-in that made it, if it stayed. */
export function audienceOf(rule: Rule, person: number): Audience {
  const record = setOf(rule)?.record;
  if (!record) return { owner: person };
  return record.lifetime === 'connection' ? { owner: record.owner, plugin: record.plugin } : { owner: record.owner };
}

export function isSameAudience(a: Audience, b: Audience): boolean {
  return a.owner === b.owner && a.plugin === b.plugin;
}
