/** A policy as an editor or a signer wants to see it: its hours, its tests, and the answer to "may they…?". */
import type { Site } from '../compile/site.js';
import { describeAction, describeMinute, describeReason, describeRule, describeWindow } from '../describe.js';
import type { WrittenAction } from '../language/documents.js';
import { isOpen, parseDays, parseMoment, SHORT_DAYS, turningPoints, WEEK } from '../language/time.js';
import { SOME_HOME } from '../language/values.js';
import { validatePolicy } from '../read/read.js';
import type { Verdict, Window } from '../rules.js';
import { checkPolicy } from './check.js';
import { Explainer } from './explain.js';
import { documentOf, effectiveRulesOf, type Policy } from './policies.js';

/** Minutes of the week, from the start of Monday. The end is excluded. */
export interface WeekSpan {
  readonly start: number;
  readonly end: number;
}

/** The rules that apply during the same hours. */
export interface RulesInHours {
  /** Absent for the rules that apply at all times. */
  readonly when?: string;
  readonly spans: readonly WeekSpan[];
  readonly rules: readonly string[];
}

export interface TestResult {
  readonly action: string;
  readonly expect: Verdict;
  readonly failure?: string;
}

export interface WeeklyAnswer {
  readonly action: string;
  /** The question in the spelling of a test. */
  readonly written: WrittenAction;
  /** One for each different verdict and reason in the week. */
  readonly verdicts: readonly { verdict: Verdict; reason: string; spans: WeekSpan[] }[];
}

const spansBetween = (points: readonly number[]): WeekSpan[] =>
  points.map((start, index) => ({ start, end: points[index + 1] ?? WEEK }));

export function rulesByHours(policy: Policy, site: Site): RulesInHours[] {
  const groups = new Map<string | undefined, { window?: Window; rules: string[] }>();
  for (const { when: window, ...rule } of effectiveRulesOf(policy, site).token) {
    const when = window && describeWindow(window);
    const group = groups.get(when) ?? { window, rules: [] };
    group.rules.push(describeRule(rule, site));
    groups.set(when, group);
  }
  return [...groups].map(([when, { window, rules }]) => ({
    when,
    spans: spansBetween(turningPoints([window])).filter(({ start }) => !window || isOpen(window, start)),
    rules,
  }));
}

export function testResults(policy: Policy, site: Site): TestResult[] {
  const { failures } = checkPolicy(policy, site);
  const explainer = new Explainer(effectiveRulesOf(policy, site), site, SOME_HOME);
  return (documentOf(policy).tests ?? []).map((test, index) => {
    const at = test.at === undefined ? '' : ` on ${describeMinute(parseMoment(test.at, site.settings.timezone))}`;
    const failed = failures.find(({ path }) => path[1] === index);
    const action = describeAction(explainer.evaluate(test).action) + at;
    return { action, expect: test.expect, failure: failed && (failed.hint ?? failed.message) };
  });
}

/** Throws a `PolicyError` if `asked` could not be a test. */
export function answerForWeek(policy: Policy, site: Site, asked: WrittenAction): WeeklyAnswer {
  const { tests } = validatePolicy({ version: 1, name: 'question', rules: [], tests: [{ ...asked, expect: 'deny' }] });
  const written = { ...tests?.[0], expect: undefined };
  const weekly = new Explainer(effectiveRulesOf(policy, site), site, SOME_HOME).evaluate(written);
  const verdicts = new Map<string, WeeklyAnswer['verdicts'][number]>();
  for (const span of spansBetween(weekly.turningPoints)) {
    const decision = weekly.decideAt(span.start);
    const [verdict, reason] = [decision.verdict, describeReason(decision, site)];
    const same = verdicts.get(`${verdict} ${reason}`) ?? { verdict, reason, spans: [] };
    same.spans.push(span);
    verdicts.set(`${verdict} ${reason}`, same);
  }
  return { action: describeAction(weekly.action), written, verdicts: [...verdicts.values()] };
}

/** `['fri-mon']` gives `['mon', 'fri', 'sat', 'sun']`. Throws a `ValueError` for anything that is not a day. */
export function eachDayOf(days: readonly string[]): string[] {
  const mask = days.reduce((sum, text) => sum | parseDays(text), 0);
  return SHORT_DAYS.filter((_, day) => mask & (1 << day));
}
