/** Turns observations into a policy: generalise, then mend until the evaluator agrees with every one of them. */
import {
  type Action,
  checkPolicy,
  compileRules,
  decide,
  type Decision,
  describeAction,
  EVENTS,
  FILE_EVENTS,
  type FileEvent,
  isBeneath,
  isFileEvent,
  isNetworkEvent,
  isOpaqueSocket,
  NETWORK_EVENTS,
  type PolicyDocument,
  type Site,
  validatePolicy,
  type WrittenRule,
} from '../../../policy-schema/index.js';
import { groupBy } from './group-by.js';
import type { Observation } from './observations.js';
import { expressible, generalisePaths, type Landscape, spellPath } from './paths.js';
import { type NetworkAction, peerRules } from './peers.js';
import { exactRule, hasName, testOf } from './spell.js';

const TESTS_PER_RULE = 2;
/** Nothing that a workload uses listens here, so it shows that a rule's ports bind. */
const DISCARD_PORT = 9;

export interface Lesson extends Landscape {
  readonly name: string;
  readonly description: string;
  readonly site: Site;
  /** Write rules even for the files and capabilities that `compatible` mode leaves open, as confinement needs. */
  readonly thorough: boolean;
  /** Deny the rest of the network in so many words, for a layer in which that is not the default. */
  readonly closed: boolean;
}

export interface Learned {
  readonly policy: PolicyDocument;
  /** What its reader should know. */
  readonly notes: readonly string[];
}

type Judge = (observation: Observation) => Decision;

export function learnPolicy(seen: readonly Observation[], lesson: Lesson): Learned {
  const notes = new Set<string>();
  const observations = usable(seen, notes);
  const wanted = observations.filter((each) => each.allowed && needsRule(each, lesson));
  const general = [...groupBy(wanted, ({ program }) => program)].flatMap(([program, own]) =>
    generalise(own, lesson).map((rule) => ({ ...rule, ...(program && { program }) })),
  );
  const closing: WrittenRule[] = [{ deny: [...NETWORK_EVENTS], to: ['anywhere'], from: ['anywhere'] }];
  const rules = merged(mended([...general, ...(lesson.closed ? closing : [])], observations, lesson));

  const { name, description, site } = lesson;
  const witnesses = witnessesOf(observations, judgeOf(rules, lesson));
  const draft = { version: 1, name, description, rules, tests: witnesses.map((each) => testOf(each, lesson)) };
  const checked = validatePolicy(draft);
  const failed = new Set(checkPolicy({ document: checked }, site).failures.map(({ path }) => path[1]));
  for (const [index, { action, allowed }] of witnesses.entries()) {
    if (allowed && failed.has(index)) notes.add(`The site's own rules may not let anyone ${describeAction(action)}.`);
  }
  const tests = checked.tests?.filter((_, index) => !failed.has(index));
  return { policy: { ...checked, tests }, notes: [...notes] };
}

/** A path that no rule can hold gives way to its directory if it was allowed, and is dropped if it was not. */
function usable(observations: readonly Observation[], notes: Set<string>): Observation[] {
  return observations.flatMap((observation) => {
    const { action, program, allowed } = observation;
    const path = 'path' in action && action.path.startsWith('/') ? expressible(action.path) : undefined;
    const intact = 'path' in action ? path === action.path : hasName(action);
    if (intact && (program === undefined || expressible(program) === program)) return [observation];
    if (!allowed) {
      notes.add(`No rule can deny just the attempt to ${describeAction(action)}. Check that no wider rule allows it.`);
      return [];
    }
    if (intact || path === undefined || path === '/') {
      notes.add(`No rule can let that program ${describeAction(action)}.`);
      return [];
    }
    notes.add(`A file in ${path} has a name that no rule can hold, so the whole directory is named.`);
    return usable([{ ...observation, action: { event: action.event as FileEvent, path } }], notes);
  });
}

function needsRule({ action, contested }: Observation, { site, thorough, resources }: Lesson): boolean {
  if (contested || 'address' in action || site.settings.mode === 'strict') return true;
  if ('family' in action) return isOpaqueSocket(action);
  return (
    thorough || ('path' in action && resources.some(({ paths }) => paths.some((root) => isBeneath(action.path, root))))
  );
}

function generalise(observations: readonly Observation[], lesson: Lesson): WrittenRule[] {
  const byEvent = groupBy(observations, ({ action }) => action.event);
  const actions = (event: Action['event']): Action[] => (byEvent.get(event) ?? []).map(({ action }) => action);
  const network = NETWORK_EVENTS.flatMap((event) =>
    peerRules(actions(event) as NetworkAction[], lesson.site, lesson.breadth),
  );
  const grants = FILE_EVENTS.flatMap((event) => {
    const paths = actions(event).flatMap((action) => ('path' in action ? [action.path] : []));
    return generalisePaths(event, paths, lesson).map((path) => ({ event, path: spellPath(path, lesson) }));
  });
  const files = [...groupBy(grants, ({ path }) => path)].map(([path, each]): WrittenRule => {
    return { allow: [...new Set(each.map(({ event }) => event))], paths: [path] };
  });
  const others = EVENTS.filter((event) => !isNetworkEvent(event) && !isFileEvent(event)).flatMap(
    (event) => byEvent.get(event) ?? [],
  );
  return [...network, ...files, ...others.map((each) => exactRule({ ...each, program: undefined }, lesson))];
}

/**
 * Gives a rule of its own to each observation that the rules get wrong, so that generalising never takes in what was
 * refused. Each gets at most one, so this ends.
 */
function mended(general: readonly WrittenRule[], observations: readonly Observation[], lesson: Lesson): WrittenRule[] {
  let rules = [...general];
  for (const open = new Set(observations); ;) {
    const judge = judgeOf(rules, lesson);
    const wrong = [...open].filter((each) => (judge(each).verdict === 'allow') !== each.allowed);
    if (wrong.length === 0) return rules;
    for (const each of wrong) open.delete(each);
    rules = rules.concat(wrong.map((each) => exactRule(each, lesson)));
  }
}

function judgeOf(rules: readonly WrittenRule[], { site, home, name }: Lesson): Judge {
  const token = compileRules(rules, { site, home, source: name });
  const set = { settings: site.settings, governed: true, admin: [], token, user: [] };
  return ({ action, program }) => decide(set, action, { minute: 0, program: program ? { path: program } : undefined });
}

/** Joins the rules that differ only in their objects, and puts the denials last. */
function merged(rules: readonly WrittenRule[]): WrittenRule[] {
  const keyOf = (rule: WrittenRule): 'paths' | 'names' | 'to' | 'from' | undefined =>
    (['paths', 'names', 'to', 'from'] as const).find((key) => key in rule);
  const groups = groupBy(rules, (rule) => JSON.stringify({ ...rule, [keyOf(rule) ?? 'none']: null }));
  return [...groups.values()]
    .map((alike): WrittenRule => {
      const key = keyOf(alike[0]);
      return key ? { ...alike[0], [key]: [...new Set(alike.flatMap((rule) => rule[key] ?? []))].sort() } : alike[0];
    })
    .sort((a, b) => Number('deny' in a) - Number('deny' in b));
}

/** A few observations for each rule and for the default, and for the network a near miss that stays denied. */
function witnessesOf(observations: readonly Observation[], judge: Judge): Observation[] {
  const testable = observations.filter(({ action }) => !('address' in action) || action.protocol !== undefined);
  const byRule = groupBy(testable, (each) => {
    const { verdict, deciding } = judge(each);
    return deciding[0]?.rule.origin.index ?? verdict;
  });
  byRule.delete('allow');
  const chosen = [...byRule.values()].flatMap((group) => [group[0], ...group.slice(1).slice(1 - TESTS_PER_RULE)]);
  const nearMiss = chosen
    .flatMap((each) => (each.allowed && 'port' in each.action && each.action.port > 0 ? [each] : []))
    .map((each) => ({ ...each, action: { ...each.action, port: DISCARD_PORT }, allowed: false }))
    .find((each) => judge(each).verdict === 'deny');
  return [...chosen, ...(nearMiss ? [nearMiss] : [])].sort((a, b) => Number(b.allowed) - Number(a.allowed));
}
