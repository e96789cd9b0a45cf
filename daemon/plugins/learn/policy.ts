/** Turns observations into a policy: generalises them, then adds exact rules until `decide` agrees with every one. */
import {
  type Action,
  checkPolicy,
  compileRules,
  compileSite,
  decide,
  type Decision,
  describeAction,
  EVENTS,
  FILE_EVENTS,
  type FileEvent,
  isBeneath,
  isDrivePath,
  isFileEvent,
  pathOfDrive,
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
import { expressible, generalisePaths, isTemporaryOfSave, type PathSettings, writtenPath } from './paths.js';
import { type NetworkAction, peerRules } from './peers.js';
import { exactRule, hasName, testOf } from './written.js';

const TESTS_PER_RULE = 2;
/** No workload uses this port, so a test can use it to show that a rule is limited to its ports. */
const DISCARD_PORT = 9;

export interface LearnSettings extends PathSettings {
  readonly name: string;
  readonly description: string;
  readonly site: Site;
  /** Write rules even for the files and capabilities that `compatible` mode leaves open, as confinement needs. */
  readonly thorough: boolean;
  /** Add an explicit denial of all other network access, for a layer in which that is not the default. */
  readonly closed: boolean;
}

export interface LearnedPolicy {
  readonly policy: PolicyDocument;
  /** Caveats for whoever reviews the policy. */
  readonly notes: readonly string[];
}

type Evaluator = (observation: Observation) => Decision;

export function learnPolicy(seen: readonly Observation[], settings: LearnSettings): LearnedPolicy {
  const notes = new Set<string>();
  const apart = seen.flatMap((each) => withDriveApart(each, settings));
  const observations = usable(settings.thorough ? withoutTemporariesOfSaves(apart, settings) : apart, notes);
  const wanted = observations.filter((each) => each.allowed && needsRule(each, settings));
  const general = [...groupBy(wanted, ({ program }) => program)].flatMap(([program, own]) =>
    generalise(own, settings).map((rule) => ({ ...rule, ...(program && { program }) })),
  );
  const closing: WrittenRule[] = [{ deny: [...NETWORK_EVENTS], to: ['anywhere'], from: ['anywhere'] }];
  const rules = merged(withExceptions([...general, ...(settings.closed ? closing : [])], observations, settings));

  const { name, description, site } = settings;
  const testCases = testCasesOf(observations, evaluatorOf(rules, settings));
  const draft = { version: 1, name, description, rules, tests: testCases.map((each) => testOf(each, settings)) };
  const checked = validatePolicy(draft);
  const failed = new Set(
    checkPolicy({ document: checked }, site.settings.dns ? compileSite(site.document) : site).failures.map(
      ({ path }) => path[1],
    ),
  );
  for (const [index, { action, allowed }] of testCases.entries()) {
    if (allowed && failed.has(index)) notes.add(`The site's own rules may not let anyone ${describeAction(action)}.`);
  }
  const tests = checked.tests?.filter((_, index) => !failed.has(index));
  return { policy: { ...checked, tests }, notes: [...notes] };
}

/** A file's drive and its path are granted apart. A refusal or a question is put down to the drive. */
function withDriveApart(observation: Observation, settings: LearnSettings): Observation[] {
  const { action, allowed } = observation;
  if (!('path' in action) || !action.drive) return [observation];
  const { event, path, drive } = action;
  const needsPath = allowed && needsRule({ action: { event, path }, allowed, contested: false }, settings);
  return [
    { ...observation, action: { event, path: pathOfDrive(drive) } },
    ...(needsPath ? [{ ...observation, action: { event, path } }] : []),
  ];
}

function withoutTemporariesOfSaves(observations: readonly Observation[], settings: PathSettings): Observation[] {
  const written = new Set(
    observations.flatMap(({ action, allowed }) => (allowed && action.event === 'write' ? [action.path] : [])),
  );
  return observations.filter(({ action }) => !('path' in action && isTemporaryOfSave(action.path, written, settings)));
}

/** Replaces a path that no rule can express with its directory if it was allowed, and drops it if it was denied. */
function usable(observations: readonly Observation[], notes: Set<string>): Observation[] {
  return observations.flatMap((observation) => {
    const { action, program, allowed } = observation;
    const path = 'path' in action && action.path.startsWith('/') ? expressible(action.path) : undefined;
    const intact = 'path' in action ? path === action.path || isDrivePath(action.path) : hasName(action);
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

function needsRule({ action, contested }: Observation, { site, thorough, resources }: LearnSettings): boolean {
  if (contested || 'address' in action || site.settings.mode === 'strict') return true;
  if ('family' in action) return isOpaqueSocket(action);
  return (
    thorough || ('path' in action && resources.some(({ paths }) => paths.some((root) => isBeneath(action.path, root))))
  );
}

function generalise(observations: readonly Observation[], settings: LearnSettings): WrittenRule[] {
  const byEvent = groupBy(observations, ({ action }) => action.event);
  const actions = (event: Action['event']): Action[] => (byEvent.get(event) ?? []).map(({ action }) => action);
  const network = NETWORK_EVENTS.flatMap((event) =>
    peerRules(actions(event) as NetworkAction[], settings.site, settings.breadth),
  );
  const grants = FILE_EVENTS.flatMap((event) => {
    const paths = actions(event).flatMap((action) => ('path' in action ? [action.path] : []));
    return generalisePaths(event, paths, settings).map((path) => ({ event, path: writtenPath(path, settings) }));
  });
  const files = [...groupBy(grants, ({ path }) => path)].map(([path, each]): WrittenRule => {
    return { allow: [...new Set(each.map(({ event }) => event))], paths: [path] };
  });
  const others = EVENTS.filter((event) => !isNetworkEvent(event) && !isFileEvent(event)).flatMap(
    (event) => byEvent.get(event) ?? [],
  );
  return [...network, ...files, ...others.map((each) => exactRule({ ...each, program: undefined }, settings))];
}

/**
 * Adds an exact rule for each observation that the general rules decide wrongly, so that generalising never allows what
 * was denied. Each observation gets at most one, so the loop ends.
 */
function withExceptions(
  general: readonly WrittenRule[],
  observations: readonly Observation[],
  settings: LearnSettings,
): WrittenRule[] {
  let rules = [...general];
  for (const open = new Set(observations); ;) {
    const evaluate = evaluatorOf(rules, settings);
    const wrong = [...open].filter((each) => (evaluate(each).verdict === 'allow') !== each.allowed);
    if (wrong.length === 0) return rules;
    for (const each of wrong) open.delete(each);
    rules = rules.concat(wrong.map((each) => exactRule(each, settings)));
  }
}

function evaluatorOf(rules: readonly WrittenRule[], { site, home, name }: LearnSettings): Evaluator {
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

/**
 * Picks the policy's tests: a few observations for each rule and for the default, and one denied port on an allowed
 * peer.
 */
function testCasesOf(observations: readonly Observation[], evaluate: Evaluator): Observation[] {
  const testable = observations.filter(({ action }) => !('address' in action) || action.protocol !== undefined);
  const byRule = groupBy(testable, (each) => {
    const { verdict, deciding } = evaluate(each);
    return deciding[0]?.rule.origin.index ?? verdict;
  });
  byRule.delete('allow');
  const chosen = [...byRule.values()].flatMap((group) => [group[0], ...group.slice(1).slice(1 - TESTS_PER_RULE)]);
  const nearMiss = chosen
    .flatMap((each) => (each.allowed && 'port' in each.action && each.action.port > 0 ? [each] : []))
    .map((each) => ({ ...each, action: { ...each.action, port: DISCARD_PORT }, allowed: false }))
    .find((each) => evaluate(each).verdict === 'deny');
  return [...chosen, ...(nearMiss ? [nearMiss] : [])].sort((a, b) => Number(b.allowed) - Number(a.allowed));
}
