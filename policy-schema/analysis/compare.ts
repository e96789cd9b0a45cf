/** What a holder gains and loses between two sets of rules, with every name taken as written. */
import { isDeepStrictEqual } from 'node:util';
import { listed, printable } from '../../common/index.js';
import type { Site } from '../compile/site.js';
import { AND_CHILDREN, describePaths, describePeers, describeProgram, VERBS } from '../describe.js';
import { formatRange } from '../language/address.js';
import type { Span } from '../language/spans.js';
import { CAPABILITIES, FAMILIES, VERDICTS } from '../language/vocabulary.js';
import type { EventName, Peer, EffectiveRules, Verdict } from '../rules.js';
import { Budget } from './budget.js';
import { type Case, casesOf, decideCase, type Service } from './cases.js';
import { describeMinutes, describeServices } from './conditions.js';
import { type Region, regionsOf, UNNAMED } from './regions.js';
import { countEntries, itemsByEvent } from './policies.js';
import { isCompound, partsOf, type Subject } from './subjects.js';

/** Each entry completes "the holder may now…" or "the holder may no longer…", and is safe for a terminal. */
export interface Comparison {
  readonly gained: string[];
  readonly lost: string[];
}

type ChainEntry = Region['chain'][number];

/** A region, with how its verdicts change. Each change is `+` or `-` followed by the words that qualify it. */
interface Node {
  readonly keys: readonly string[];
  readonly entry: ChainEntry;
  readonly alike: readonly string[];
  readonly changes: Set<string>;
  readonly children: Node[];
}

export function compareEffectiveRules(before: EffectiveRules, after: EffectiveRules, site: Site): Comparison {
  const budget = new Budget(countEntries(before, after));
  const comparison: Comparison = { gained: [], lost: [] };
  for (const [event, items] of itemsByEvent(after, before)) {
    const nodes = new Map<string, Node>();
    for (const region of regionsOf(event, items, site.settings, budget)) {
      const entry = region.chain.at(-1) ?? '';
      // The unnamed family or capability is what "any" means once the named ones are taken out.
      const keys = [...new Set(region.chain.filter((each) => each !== UNNAMED).map(keyOf))];
      budget.spend(region.chain.length);
      if (!nodes.has(keys.join('\0')))
        nodes.set(keys.join('\0'), {
          keys,
          entry,
          alike: region.alike ?? [],
          changes: changesAt(region, budget),
          children: [],
        });
    }
    for (const [change, targets] of summarise(nodes)) {
      for (const target of describeTargets(event, targets, site)) {
        comparison[change.startsWith('+') ? 'gained' : 'lost'].push(
          printable(`${VERBS[event]} ${target.name}${change.slice(1)}${target.but}`),
        );
      }
    }
  }
  return comparison;
}

function keyOf(entry: ChainEntry): string {
  return typeof entry === 'object' ? formatRange(entry) : String(entry);
}

const CHANGES: Readonly<Record<string, string>> = {
  'deny ask': ', after a question',
  'ask allow': ', without a question',
  'allow ask': ', without a question',
  'ask deny': ', even after a question',
};

/** By the services of a case, and then by its two verdicts. */
type Transitions = Map<readonly Service[], Map<string, Span[]>>;

function changesAt(region: Region, budget: Budget): Set<string> {
  const [simple, compound] = [new Map<string, Transitions>(), new Map<string, Transitions>()];
  for (const each of casesOf(region, budget)) {
    const transition = transitionIn(each);
    const isSimple = !isCompound(each.circumstances);
    if (!isSimple && (!transition || isShownByAPart(each, transition))) continue;
    const services = entryIn(isSimple ? simple : compound, describeSubject(each.circumstances), () => new Map());
    if (!transition) continue;
    const transitions = entryIn(services, each.services, () => new Map());
    entryIn(transitions, transition, (): Span[] => []).push(...each.minutes);
  }

  const inWords = (subjects: Map<string, Transitions>): [string, string[]][] =>
    [...subjects].map(([subject, services]) => [subject, describeChanges(services, region)]);
  const words = withChildrenJoined(new Map(inWords(simple)));
  const general = words.get('') ?? [];
  const changes = new Set<string>();
  for (const change of general) {
    const others = [...words].filter(([, own]) => !own.includes(change)).map(([subject]) => subject);
    changes.add(others.length > 0 ? `${change}, with any program but ${listed(others)}` : change);
  }
  for (const [subject, own] of [...words, ...inWords(compound)]) {
    for (const change of own) if (!general.includes(change)) changes.add(`${change}, with ${subject}`);
  }
  return changes;
}

/** The verdicts before and after, such as "deny allow", if they differ. */
function transitionIn(each: Case): string | undefined {
  const [from, to] = [decideCase(each, 'before').verdict, decideCase(each, 'after').verdict];
  return from === to ? undefined : `${from} ${to}`;
}

function isShownByAPart(each: Case, transition: string): boolean {
  return partsOf(each.circumstances).some(
    (part) => transitionIn({ ...each, circumstances: { ...each.circumstances, ...part } }) === transition,
  );
}

const STARTED_BY = 'anything started by ';

/** Empty for a caller that no rule names. */
function describeSubject({ program, startedBy = [] }: Subject): string {
  const forebears = listed(startedBy.map(describeProgram));
  if (!program) return forebears && STARTED_BY + forebears;
  return describeProgram(program) + (forebears && ` when started by ${forebears}`);
}

/** Where a program and what it starts change alike, they are named together. */
function withChildrenJoined(words: ReadonlyMap<string, string[]>): Map<string, string[]> {
  const isJoined = (program: string): boolean => isDeepStrictEqual(words.get(program), words.get(STARTED_BY + program));
  return new Map(
    [...words].map(([subject, changes]) => {
      const program = subject.startsWith(STARTED_BY) ? subject.slice(STARTED_BY.length) : subject;
      return [isJoined(program) ? program + AND_CHILDREN : subject, changes];
    }),
  );
}

function describeChanges(changes: Transitions, { action }: Region): string[] {
  const servicesByWords = new Map<string, Service[]>();
  for (const [services, transitions] of changes) {
    for (const [transition, minutes] of transitions) {
      const [from = 0, to = 0] = transition.split(' ').map((verdict) => VERDICTS.indexOf(verdict as Verdict));
      const words = `${to < from ? '+' : '-'}${describeMinutes(minutes)}${CHANGES[transition] ?? ''}`;
      const sharing = entryIn(servicesByWords, words, (): Service[] => []);
      for (const service of services) sharing.push(service);
    }
  }
  return [...servicesByWords].map(
    ([words, services]) => words.charAt(0) + describeServices(services, action) + words.slice(1),
  );
}

interface ChangedTarget {
  readonly entries: readonly ChainEntry[];
  /** Set for a range of which only a part is on the internet. */
  readonly part: string;
  readonly except: readonly ChainEntry[];
}

/**
 * Reports each change at the widest regions that have it, and lists the regions inside them that do not as exceptions.
 */
function summarise(nodes: ReadonlyMap<string, Node>): Map<string, ChangedTarget[]> {
  const parents = new Map<Node, Node>();
  for (const node of nodes.values()) {
    for (let length = node.keys.length - 1; length > 0 && !parents.has(node); length--) {
      const parent = nodes.get(node.keys.slice(0, length).join('\0'));
      if (parent) parents.set(node, parent);
      parent?.children.push(node);
    }
  }
  const targets = new Map<string, ChangedTarget[]>();
  for (const node of nodes.values()) {
    const onInternet = node.keys[1] === 'internet';
    const otherPart =
      typeof node.entry === 'object' &&
      nodes.get(node.keys.toSpliced(1, Number(onInternet), ...(onInternet ? [] : ['internet'])).join('\0'));
    for (const change of node.changes) {
      if (parents.get(node)?.changes.has(change)) continue;
      const part = otherPart && !otherPart.changes.has(change) ? ` ${onInternet ? 'on' : 'off'} the internet` : '';
      entryIn(targets, change, (): ChangedTarget[] => []).push({
        entries: [node.entry, ...node.alike],
        part,
        except: exceptions(node, change),
      });
    }
  }
  return targets;
}

function exceptions({ children }: Node, change: string): ChainEntry[] {
  return children.flatMap((child) =>
    child.changes.has(change) ? exceptions(child, change) : [child.entry, ...child.alike],
  );
}

function describeTargets(
  event: EventName,
  targets: readonly ChangedTarget[],
  site: Site,
): { name: string; but: string }[] {
  const names = (entries: readonly ChainEntry[]): string => describeEntries(event, entries, site);
  const parts = [...new Set(targets.map(({ part }) => part))];
  return parts.map((part) => {
    const sharing = targets.filter((target) => target.part === part);
    const [name, except] = [
      names(sharing.flatMap(({ entries }) => entries)),
      sharing.flatMap((target) => target.except),
    ];
    const kind = event === 'socket' ? `sockets ${name.startsWith('of ') ? '' : 'of family '}` : '';
    return { name: kind + name + part, but: except.length > 0 ? ` (leaving aside ${names(except)})` : '' };
  });
}

function describeEntries(event: EventName, entries: readonly ChainEntry[], site: Site): string {
  switch (event) {
    case 'connect':
    case 'listen':
      return describePeers(entries as Peer[], site, Infinity);
    case 'read':
    case 'write':
    case 'exec':
      return describePaths(entries as string[], site, Infinity);
    case 'socket':
    case 'capability': {
      const numbering = event === 'socket' ? FAMILIES : CAPABILITIES;
      return listed(entries.map((number) => (number === UNNAMED ? 'of any kind' : numbering.name(Number(number)))));
    }
  }
}

function entryIn<Key, Value>(map: Map<Key, Value>, key: Key, create: () => NoInfer<Value>): Value {
  const value = map.get(key) ?? create();
  map.set(key, value);
  return value;
}
