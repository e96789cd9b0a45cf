/** The callers that a region's rules can tell apart, by their program and by the programs that they descend from. */
import { type Circumstances, namesProgram } from '../decide.js';
import type { Program } from '../rules.js';
import type { Budget } from './budget.js';
import type { RuleItem } from './regions.js';

export type Subject = Pick<Circumstances, 'program' | 'startedBy'>;

/** A subject, with the rules whose program it matches. */
export type SubjectGroup = readonly [subject: Subject, items: readonly RuleItem[]];

const coversChildren = ({ rule }: RuleItem): boolean => rule.programChildren === true;

/** Each program that the rules name, with the rules that name it. An unpinned rule names a pinned program too. */
function programsOf(items: readonly RuleItem[], budget: Budget): (readonly [Program, readonly RuleItem[]])[] {
  const named = new Map<string, { program: Program; items: RuleItem[] }>();
  for (const item of items) {
    const { program } = item.rule;
    if (!program) continue;
    const key = `${program.path}\0${program.sha256 ?? ''}`;
    named.set(key, named.get(key) ?? { program, items: [] });
    named.get(key)?.items.push(item);
  }
  return [...named.values()].map(({ program, items: own }) => {
    const unpinned = (program.sha256 && named.get(`${program.path}\0`)?.items) || [];
    budget.spend(unpinned.length);
    return [program, unpinned.concat(own)];
  });
}

/** The callers that have to do with at most one named program, which they either run or descend from. */
export function* simpleSubjects(items: readonly RuleItem[], budget: Budget): Generator<SubjectGroup> {
  const anyone = items.filter(({ rule }) => !rule.program);
  yield [{}, anyone];
  if (anyone.length === items.length) return;
  const groups: SubjectGroup[] = [
    ...programsOf(items, budget).map(([program, own]) => [{ program }, own] as const),
    ...programsOf(items.filter(coversChildren), budget).map(
      ([program, own]) => [{ startedBy: [program] }, own] as const,
    ),
  ];
  for (const [subject, own] of groups) {
    budget.spend(anyone.length);
    yield [subject, anyone.concat(own)];
  }
}

/** Each program that a caller may run, with the rules that could match it after any descent. */
export function* subjectsOfAnyDescent(items: readonly RuleItem[], budget: Budget): Generator<SubjectGroup> {
  const inherited = items.filter(coversChildren);
  if (inherited.length === 0) return;
  for (const [subject, own] of simpleSubjects(
    items.filter((item) => !coversChildren(item)),
    budget,
  )) {
    budget.spend(inherited.length);
    yield [subject, own.concat(inherited)];
  }
}

/**
 * The callers that have to do with several named programs at once. `items` all match but for their program, so
 * programs whose rules have the same effect count once.
 */
export function* compoundSubjects([{ program }, items]: SubjectGroup, budget: Budget): Generator<SubjectGroup> {
  const isCertain = ({ rule }: RuleItem): boolean => !rule.program || namesProgram(rule.program, program);
  const certain = items.filter(isCertain);
  const possible = programsOf(
    items.filter((item) => !isCertain(item)),
    budget,
  );
  const distinct = [...new Map(possible.map((each) => [effectOf(each[1]), each])).values()];
  budget.spend(2 ** distinct.length * items.length);
  for (let set = 1; set < 2 ** distinct.length; set++) {
    const chosen = distinct.filter((_, bit) => set & (1 << bit));
    if (!program && chosen.length === 1) continue;
    const matching = new Set(certain.concat(...chosen.map(([, own]) => own)));
    yield [{ program, startedBy: chosen.map(([forebear]) => forebear) }, [...matching]];
  }
}

export function isCompound({ program, startedBy = [] }: Subject): boolean {
  return startedBy.length + Number(program !== undefined) > 1;
}

/** The simple subjects that a compound one is made of. */
export function partsOf({ program, startedBy = [] }: Subject): Subject[] {
  return [{ program, startedBy: [] }, ...startedBy.map((each) => ({ program: undefined, startedBy: [each] }))];
}

function effectOf(items: readonly RuleItem[]): string {
  const effects = items.map(({ side, host, rule }) => {
    const object = 'peers' in rule ? rule.peers : 'paths' in rule ? rule.paths : [];
    const details = ['ports', 'protocols', 'families', 'types'].filter((key) => key in rule);
    return JSON.stringify([side, host, rule.verdict, object, details], (_, value: unknown) =>
      typeof value === 'bigint' ? String(value) : value,
    );
  });
  return [...new Set(effects)].sort().join();
}
