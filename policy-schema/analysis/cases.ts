/** Partitions the actions in one region by program, service and time, into cases in which the same rules match. */
import { type Circumstances, decide, type Decision } from '../decide.js';
import type { Span } from '../language/spans.js';
import { isOpen, turningPoints, WEEK } from '../language/time.js';
import { LAST_PORT } from '../language/values.js';
import { FAMILIES, PROTOCOLS, SOCKET_TYPES } from '../language/vocabulary.js';
import type { Action, Protocol, Rule, SiteSettings } from '../rules.js';
import type { Budget } from './budget.js';
import type { RuleItem, Region, Side } from './regions.js';
import { compoundSubjects, simpleSubjects, type SubjectGroup, subjectsOfAnyDescent } from './subjects.js';

/** A protocol with a span of ports, or for a socket with one type. */
export interface Service extends Span {
  readonly protocol: Protocol | undefined;
}

export interface Case {
  readonly action: Action;
  readonly circumstances: Circumstances;
  readonly settings: SiteSettings;
  /** The rules that match. */
  readonly items: readonly RuleItem[];
  /** All the services and minutes of the case. `action` and `circumstances` hold one representative of each. */
  readonly services: readonly Service[];
  readonly minutes: readonly Span[];
}

/** What one decision costs, counted in rules looked at. */
const DECISION = 8;

export const ALL_PROTOCOLS = [...PROTOCOLS, undefined];
const ALL_PORTS = ALL_PROTOCOLS.map((protocol) => ({ protocol, first: 0, last: LAST_PORT }));
const ALL_WEEK = [{ first: 0, last: WEEK - 1 }];

/** Some values of one dimension, with the rules that match them. The first value represents the rest. */
type MatchGroup<Value> = readonly [values: readonly Value[], items: readonly RuleItem[]];

export function* casesOf(region: Region, budget: Budget): Generator<Case> {
  for (const group of simpleSubjects(region.items, budget)) yield* casesFor(group, region, budget);
  for (const group of subjectsOfAnyDescent(region.items, budget)) {
    for (const each of casesFor(group, region, budget)) {
      for (const [subject, items] of compoundSubjects([each.circumstances, each.items], budget)) {
        yield { ...each, circumstances: { ...each.circumstances, ...subject }, items };
      }
    }
  }
}

function* casesFor([subject, items]: SubjectGroup, { action, settings }: Region, budget: Budget): Generator<Case> {
  for (const [services, using] of byService(action, items, budget)) {
    for (const [minutes, matching] of byTime(using, budget)) {
      budget.spend(DECISION + matching.length);
      const circumstances = { minute: minutes[0]?.first ?? 0, ...subject };
      yield { action: withService(action, services[0]), circumstances, settings, items: matching, services, minutes };
    }
  }
}

/** The decision in a case, with one side's rules as the token's layer. */
export function decideCase(
  { action, circumstances, settings, items }: Omit<Case, 'services' | 'minutes'>,
  token: Side,
): Decision {
  const layer = (wanted: Side): Rule[] => items.filter(({ side }) => side === wanted).map(({ rule }) => rule);
  return decide(
    { settings, governed: true, admin: layer('admin'), token: layer(token), user: [] },
    action,
    circumstances,
  );
}

function withService(action: Action, service: Service | undefined): Action {
  if (service && 'address' in action) return { ...action, port: service.first, protocol: service.protocol };
  return service && action.event === 'socket' ? { ...action, type: service.first, protocol: service.protocol } : action;
}

function byService(action: Action, items: readonly RuleItem[], budget: Budget): MatchGroup<Service>[] {
  if (action.event === 'socket') return bySocketType(action.family, items, budget);
  if (!items.some(({ rule }) => 'peers' in rule && (rule.ports || rule.protocols))) return [[ALL_PORTS, items]];

  const portsOf = ({ rule }: RuleItem): readonly Span[] | undefined => ('peers' in rule ? rule.ports : undefined);
  const edges = new Set([0, LAST_PORT + 1]);
  for (const item of items) for (const { first, last } of portsOf(item) ?? []) edges.add(first).add(last + 1);
  const starts = [...edges].sort((a, b) => a - b);
  const slots = new Map(starts.map((start, slot) => [start, slot]));
  const matching = starts.slice(1).map((): number[] => []);
  items.forEach((item, index) => {
    for (const { first, last } of portsOf(item) ?? ALL_PORTS.slice(0, 1)) {
      const [from = 0, to = 0] = [slots.get(first), slots.get(last + 1)];
      budget.spend(to - from);
      for (let slot = from; slot < to; slot++) matching[slot]?.push(index);
    }
  });

  const groups = new Grouping<Service>(items);
  const portless = items.flatMap((item, index) => (portsOf(item) ? [] : [index]));
  for (const protocol of ALL_PROTOCOLS) {
    const speaks = (index: number): boolean => speaksProtocol(items[index]?.rule, protocol);
    if (protocol === undefined || protocol === 'icmp')
      groups.add({ protocol, first: 0, last: LAST_PORT }, portless.filter(speaks));
    else
      matching.forEach((found, slot) =>
        groups.add({ protocol, first: starts[slot] ?? 0, last: (starts[slot + 1] ?? 0) - 1 }, found.filter(speaks)),
      );
  }
  return groups.all();
}

/** Never grouped, because a socket's default depends on its type and protocol too. */
function bySocketType(family: number, items: readonly RuleItem[], budget: Budget): MatchGroup<Service>[] {
  return socketServices(family).map((service) => {
    budget.spend(items.length);
    const matches = ({ rule }: RuleItem): boolean =>
      rule.event === 'socket' &&
      (rule.types?.includes(service.first) ?? true) &&
      speaksProtocol(rule, service.protocol);
    return [[service], items.filter(matches)];
  });
}

export function socketServices(family: number): Service[] {
  const protocols = FAMILIES.name(family).startsWith('inet') ? ALL_PROTOCOLS : [undefined];
  const types = SOCKET_TYPES.names.map((name) => SOCKET_TYPES.number(name));
  return protocols.flatMap((protocol) => types.map((type) => ({ protocol, first: type, last: type })));
}

function speaksProtocol(rule: Rule | undefined, protocol: Protocol | undefined): boolean {
  return (rule && 'protocols' in rule ? rule.protocols?.some((each) => each === protocol) : undefined) ?? true;
}

function byTime(items: readonly RuleItem[], budget: Budget): MatchGroup<Span>[] {
  if (!items.some(({ rule }) => rule.when)) return [[ALL_WEEK, items]];
  const groups = new Grouping<Span>(items);
  turningPoints(items.map(({ rule }) => rule.when)).forEach((first, at, points) => {
    budget.spend(items.length / 4);
    const open = [...items.keys()].filter((index) => {
      const when = items[index]?.rule.when;
      return !when || isOpen(when, first);
    });
    groups.add({ first, last: (points[at + 1] ?? WEEK) - 1 }, open);
  });
  return groups.all();
}

/** Brings together the values that the same rules match. */
class Grouping<Value> {
  readonly #groups = new Map<string, [Value[], RuleItem[]]>();

  constructor(private readonly items: readonly RuleItem[]) {}

  add(value: Value, matching: readonly number[]): void {
    const key = matching.join();
    const group = this.#groups.get(key);
    if (group) group[0].push(value);
    else this.#groups.set(key, [[value], matching.map((index) => this.items[index] as RuleItem)]);
  }

  all(): MatchGroup<Value>[] {
    return [...this.#groups.values()];
  }
}
