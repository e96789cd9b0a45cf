import { printable, PulseError } from '../../common/index.js';

export type PolicyErrorCode =
  | 'unreadable'
  | 'too-large'
  | 'too-deep'
  | 'alias-bomb'
  | 'bad-encoding'
  | 'bad-syntax'
  | 'duplicate-key'
  | 'unknown-key'
  | 'missing-key'
  | 'misplaced-key'
  | 'unknown-name'
  | 'duplicate-name'
  | 'bad-value'
  | 'bad-address'
  | 'bad-port'
  | 'bad-path'
  | 'bad-time'
  | 'not-permitted'
  | 'test-failed';

export type WarningCode =
  'never-applies' | 'crossing-rules' | 'weak-program' | 'not-a-program' | 'weak-host-name' | 'too-complex';

/** Keys and list positions, from the top of a document. */
export type Path = readonly (string | number)[];

export interface Position {
  /** Both count from 1. */
  readonly line: number;
  readonly column: number;
  /** The text at fault. */
  readonly text: string;
  /** The line that holds it, or the nearby part of a long one, and where in that the text starts. */
  readonly excerpt: string;
  readonly offset: number;
}

/** Where a document came from. One that was never text has only a name. */
export interface Source {
  readonly name: string;
  /** The value at `path`, or its key; failing that, the nearest thing that encloses it. */
  locate?(path: Path, part?: 'key'): Position;
  line?(path: Path): number;
}

/** Whether a document came from a file, and so may hold typing mistakes. */
export function isFromFile(source: Source): boolean {
  return source.locate !== undefined;
}

export interface Problem<Code extends string = PolicyErrorCode> extends Partial<Position> {
  readonly code: Code;
  readonly message: string;
  readonly hint?: string;
  readonly file: string;
  readonly path: Path;
}

/** `code` and `message` are those of the first problem. */
export class PolicyError extends PulseError<PolicyErrorCode> {
  readonly problems: readonly Problem[];

  constructor(problems: readonly [Problem, ...Problem[]]) {
    const [first] = problems;
    super(first.code, `${place(first)}: ${first.message}`, { hint: first.hint });
    this.problems = problems;
  }

  override report(): string[] {
    return this.problems.flatMap((problem) => formatProblem(problem, 'error'));
  }
}

/** A fault in one value, thrown by code that does not know where the value was written. */
export class ValueError extends PulseError<PolicyErrorCode> {
  constructor(code: PolicyErrorCode, message: string, hint?: string) {
    super(code, message, { hint });
  }
}

const MOST_PROBLEMS = 20;

/** Collects a document's problems, so that one run reports several. It throws as soon as it has MOST_PROBLEMS. */
export class ProblemCollector {
  readonly #found: Problem[] = [];

  constructor(readonly source: Source) {}

  add(path: Path, code: PolicyErrorCode, message: string, hint?: string, part?: 'key'): void {
    this.#found.push({ code, message, hint, file: this.source.name, path, ...this.source.locate?.(path, part) });
    if (this.#found.length >= MOST_PROBLEMS) this.throwIfAny();
  }

  /** Runs a parser, and records its `ValueError` against `path`. */
  attempt<T>(path: Path, parse: () => T): T | undefined {
    try {
      return parse();
    } catch (error) {
      if (!(error instanceof ValueError)) throw error;
      this.add(path, error.code, error.message, error.hint);
      return undefined;
    }
  }

  /** `attempt` on each item of a list, giving the results of those that passed. */
  each<Item, T>(path: Path, items: readonly Item[] | undefined, parse: (item: Item) => T): T[] {
    try {
      return items?.map((item) => parse(item)) ?? [];
    } catch {
      return (items ?? []).flatMap((item, index) => {
        const result = this.attempt([...path, index], () => parse(item));
        return result === undefined ? [] : [result];
      });
    }
  }

  throwIfAny(): void {
    const [first, ...rest] = this.#found.toSorted((a, b) => (a.line ?? 0) - (b.line ?? 0));
    if (first) throw new PolicyError([first, ...rest]);
  }
}

function place({ file, line, column, path }: Problem<string>): string {
  if (line !== undefined) return `${file}:${line}:${column}`;
  const steps = path.map((step) => (typeof step === 'number' ? `[${step}]` : `.${step}`)).join('');
  return steps === '' ? file : `${file}, ${steps.replace(/^\./, '')}`;
}

/** In the form of a compiler's message, which editors can follow. Each line is safe for a terminal. */
export function formatProblem(problem: Problem<string>, severity: 'error' | 'warning'): string[] {
  const lines = [`${place(problem)}: ${severity}: ${problem.message}`];
  if (problem.excerpt) {
    const excerpt = problem.excerpt.replaceAll('\t', ' ');
    const indent = printable(excerpt.slice(0, problem.offset)).length;
    lines.push(`    ${excerpt}`, `    ${' '.repeat(indent)}${'^'.repeat(printable(problem.text ?? '').length || 1)}`);
  }
  if (problem.hint !== undefined) lines.push(`  ${problem.hint}`);
  return lines.map(printable);
}
