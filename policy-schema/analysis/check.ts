/** A policy's own tests, and its warnings. */
import type { Site } from '../compile/site.js';
import { describeAction, describeMinute, describeReason } from '../describe.js';
import { PolicyError, type Problem } from '../language/problems.js';
import { parseMoment } from '../language/time.js';
import { SOME_HOME } from '../language/values.js';
import type { EffectiveRules } from '../rules.js';
import { Explainer } from './explain.js';
import { documentOf, type Policy, effectiveRulesOf, sourceOf } from './policies.js';
import { type Warning, warningsOf } from './warnings.js';

export interface Findings {
  /** One for each failed test. Its `path` is `['tests', index]`. */
  readonly failures: readonly Problem[];
  readonly warnings: readonly Warning[];
}

/** Throws a `PolicyError` if the policy does not compile against the site. */
export function checkPolicy(policy: Policy, site: Site): Findings {
  const set = effectiveRulesOf(policy, site);
  return {
    failures: failuresOf(policy, set, site),
    warnings: warningsOf(documentOf(policy).rules, 'rules', sourceOf(policy), set, site),
  };
}

/** What must hold before a policy is signed. Throws a `PolicyError`. */
export function assertTestsPass(policy: Policy, site: Site): void {
  const [first, ...rest] = failuresOf(policy, effectiveRulesOf(policy, site), site);
  if (first) throw new PolicyError([first, ...rest]);
}

/** The warnings about a site's own two lists of rules. */
export function siteWarnings(site: Site): Warning[] {
  const set = effectiveRulesOf(undefined, site);
  const { always = [], 'without-token': withoutToken = [] } = site.document;
  return [
    ...warningsOf(always, 'always', site.source, { ...set, admin: [], token: set.admin }, site),
    ...warningsOf(withoutToken, 'without-token', site.source, set, site),
  ];
}

function failuresOf(policy: Policy, set: EffectiveRules, site: Site): Problem[] {
  const { tests = [] } = documentOf(policy);
  if (tests.length === 0) return [];
  const source = sourceOf(policy);
  const explainer = new Explainer(set, site, SOME_HOME);
  return tests.flatMap((test, index): Problem[] => {
    const { action, turningPoints, decideAt } = explainer.evaluate(test);
    const minutes = test.at === undefined ? turningPoints : [parseMoment(test.at, site.settings.timezone)];
    const wrong = minutes.filter((minute) => decideAt(minute).verdict !== test.expect);
    const [minute] = wrong;
    if (minute === undefined) return [];
    const decision = decideAt(minute);
    const sometimes = wrong.length < minutes.length;
    const when = sometimes || test.at !== undefined ? ` on ${describeMinute(minute)}` : '';
    const message = `test failed: ${describeAction(action)}${when}: expected ${test.expect}, got ${decision.verdict}`;
    const hint = describeReason(decision, site) + (sometimes ? '; without "at", a test must hold all week' : '');
    const path = ['tests', index];
    return [{ code: 'test-failed', message, hint, file: source.name, path, ...source.locate?.(path) }];
  });
}
