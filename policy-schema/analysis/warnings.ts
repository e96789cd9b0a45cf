/** Rules that are valid and probably not what their author meant. */
import { quoted } from '../../common/index.js';
import type { Site } from '../compile/site.js';
import { describeAction, describeOrigin, describeReason, describeVerdict } from '../describe.js';
import { kindOfPeer } from '../language/address.js';
import { verdictOf, type WrittenRule } from '../language/documents.js';
import type { Path, Problem, Source, WarningCode } from '../language/problems.js';
import type { Rule, EffectiveRules } from '../rules.js';
import { Budget, TooComplexError } from './budget.js';
import { type Case, casesOf, decideCase } from './cases.js';
import { type RuleItem, type Region, regionsOf } from './regions.js';
import { countEntries, itemsByEvent } from './policies.js';

export type Warning = Problem<WarningCode>;

const MOST_WARNINGS = 100;
const USER_WRITABLE = /^(~|\/home|\/tmp|\/var\/tmp|\/dev\/shm|\/run\/user|\/media)\//;
const INTERPRETER = /\/((ba|da|z|k)?sh|python[\d.]*|perl[\d.]*|ruby[\d.]*|node|java|ld-[^/]*\.so[\d.]*)$/;

/** `written` holds the rules that `set.token` was compiled from, and `list` is their key in the file. */
export function warningsOf(
  written: readonly WrittenRule[],
  list: string,
  source: Source,
  set: EffectiveRules,
  site: Site,
): Warning[] {
  const warnings: Warning[] = [];
  const warn: Warn = (at, code, message, hint) => {
    const path = [list, ...at];
    if (warnings.length < MOST_WARNINGS)
      warnings.push({ code, message, hint, file: source.name, path, ...source.locate?.(path) });
  };
  written.forEach((rule, index) => warnOfWeakness(rule, index, site, warn));
  const survey = new Survey(site, warn);
  try {
    survey.run(set);
  } catch (error) {
    if (!(error instanceof TooComplexError)) throw error;
    warn([], 'too-complex', 'the rules overlap in too many ways to look for further mistakes');
  }
  return warnings.sort((a, b) => Number(a.path[1] ?? Infinity) - Number(b.path[1] ?? Infinity));
}

type Warn = (path: Path, code: WarningCode, message: string, hint?: string) => void;

function warnOfWeakness(rule: WrittenRule, index: number, site: Site, warn: Warn): void {
  const { program } = rule;
  if (verdictOf(rule).verdict === 'deny') {
    for (const key of ['to', 'from'] as const) {
      // Where look-ups obey the policy, a denied name does not resolve.
      if (key === 'to' && site.settings.dns) continue;
      const at = rule[key]?.findIndex((entry) => ['host', 'pattern'].includes(kindOfPeer(entry))) ?? -1;
      if (at >= 0)
        warn(
          [index, key, at],
          'weak-host-name',
          'denying a host name denies only the addresses that this workstation finds for it',
          'deny a range, or allow less',
        );
    }
  } else if (program !== undefined && rule.sha256 === undefined && USER_WRITABLE.test(program)) {
    warn(
      [index, 'program'],
      'weak-program',
      `the user can put any program at ${quoted(program)}`,
      'pin it with "sha256"',
    );
  } else if (program !== undefined && INTERPRETER.test(program)) {
    warn([index, 'program'], 'weak-program', `${quoted(program)} runs any script, and each gets what this rule grants`);
  }
}

/** Visits every case once, noting which rules ever decide, and which pairs overlap with neither being narrower. */
class Survey {
  readonly #effective = new Set<Rule>();
  readonly #overruled = new Map<Rule, Case>();
  readonly #crossed = new Set<number>();

  constructor(
    private readonly site: Site,
    private readonly warn: Warn,
  ) {}

  run(set: EffectiveRules): void {
    const budget = new Budget(countEntries(set));
    for (const [event, items] of itemsByEvent(set)) {
      for (const region of regionsOf(event, items, set.settings, budget)) {
        budget.spend(region.items.length);
        if (this.#isClearCut(region)) for (const { whole } of region.items) this.#effective.add(whole);
        else for (const each of casesOf(region, budget)) this.#visit(each);
      }
    }
    for (const rule of set.token) {
      if (this.#effective.has(rule)) continue;
      const example = this.#overruled.get(rule);
      const hint = example ? this.#outcome(example) : 'nothing can match all of its conditions';
      this.warn([rule.origin.index], 'never-applies', `this rule for ${rule.event} can never take effect`, hint);
    }
  }

  /**
   * A fast path for most regions of a large policy: all of the rules agree, or one is a simple exception to rules that
   * are already known to take effect.
   */
  #isClearCut({ action, items, innermost, settings }: Region): boolean {
    const mayNotMatch = ({ rule }: RuleItem): boolean =>
      'peers' in rule && !!rule.ports && !!rule.protocols?.includes('icmp');
    if (action.event === 'socket' || settings.resources.length > 0 || items.some(mayNotMatch)) return false;
    const yields = (item: RuleItem): boolean =>
      item === innermost || (item.side === 'after' && shapeOf(item.rule) === 0 && this.#effective.has(item.whole));
    return (
      items.every(({ rule }) => rule.verdict === items[0]?.rule.verdict) ||
      (innermost?.side === 'after' && items.every(yields))
    );
  }

  #visit(each: Case): void {
    const own = each.items.filter(({ side }) => side === 'after');
    if (own.length === 0) return;
    const { deciding, rules } = decideCase(each, 'after');
    const decided = new Set(deciding.map(({ rule }) => rule));
    for (const { rule, whole } of own) {
      if (decided.has(rule)) this.#effective.add(whole);
      else if (!this.#effective.has(whole) && !this.#overruled.has(whole)) this.#overruled.set(whole, each);
    }
    const winner = deciding.find(({ layer }) => layer === 'token')?.rule;
    for (const { layer, rule } of rules) {
      // Two rules that are both among the narrowest matches are equally narrow, unless they differ in subject or
      // detail.
      if (!winner || layer !== 'token' || rule.verdict === winner.verdict || shapeOf(rule) === shapeOf(winner))
        continue;
      if (this.#crossed.has(rule.origin.index)) continue;
      this.#crossed.add(rule.origin.index);
      const message = `this rule crosses ${describeOrigin(winner.origin)}: each is narrower in one way, so the stricter wins`;
      this.warn([rule.origin.index], 'crossing-rules', message, this.#outcome(each));
    }
  }

  #outcome(each: Case): string {
    const decision = decideCase(each, 'after');
    return `for example, to ${describeAction(each.action)} is ${describeVerdict(decision.verdict)}: ${describeReason(decision, this.site)}`;
  }
}

/** Whether a rule has a program and whether it has details, as two bits. */
function shapeOf(rule: Rule): number {
  return (
    (rule.program ? 2 : 0) + Number('ports' in rule || 'protocols' in rule || 'families' in rule || 'types' in rule)
  );
}
