/**
 * Validates the site files and policies inside signed objects, since a good signature does not make a document valid.
 */
import { beyondCeiling } from '../analysis/ceiling.js';
import { compileRules, compileSite } from '../compile/rules.js';
import type { PolicyDocument, SiteDocument } from '../language/documents.js';
import { PolicyError } from '../language/problems.js';
import { SOME_HOME } from '../language/values.js';
import { validatePolicy, validateSite } from '../read/read.js';
import { TrustError } from './error.js';

function valid<T>(what: string, check: () => T): T {
  try {
    return check();
  } catch (cause) {
    if (!(cause instanceof PolicyError)) throw cause;
    throw new TrustError('invalid-document', `${what} is not valid: ${cause.message}`, { cause });
  }
}

export const siteDocument = (data: unknown): SiteDocument => valid('the site file', () => validateSite(data));

/** It is compiled too, because a later site may have dropped a zone or resource that it names. */
export function policyDocument(data: unknown, site: SiteDocument, what = 'the policy'): PolicyDocument {
  return valid(what, () => {
    const document = validatePolicy(data);
    compileRules(document.rules, { site: compileSite(site), source: { name: document.name }, home: SOME_HOME });
    return document;
  });
}

/** In words, what `policy` grants and `ceiling` does not. */
export function excessOver(policy: PolicyDocument, ceiling: unknown, site: SiteDocument): string[] {
  const limit = policyDocument(ceiling, site, "the appointment's ceiling");
  return valid('the policy', () => beyondCeiling(policy, limit, compileSite(site)));
}
