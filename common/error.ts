import { printable } from './printable.js';

/** The base class of every error that is reported to a user. Each subclass has its own closed set of codes. */
export class PulseError<Code extends string = string> extends Error {
  readonly code: Code;
  /** What to do next. */
  readonly hint: string | undefined;

  constructor(code: Code, message: string, options: { readonly hint?: string; readonly cause?: unknown } = {}) {
    super(message, options);
    this.name = new.target.name;
    this.code = code;
    this.hint = options.hint;
  }

  /** The lines that a command prints, each safe for a terminal. */
  report(command: string): string[] {
    return [`${command}: ${this.message}`, ...(this.hint === undefined ? [] : [`  ${this.hint}`])].map(printable);
  }
}

/** A command line that makes no sense. It ends a command with status 2. */
export class UsageError extends PulseError<'usage'> {
  constructor(message: string, hint?: string) {
    super('usage', message, { hint });
  }
}

/** The message of whatever was thrown. */
export function messageOf(error: unknown): string {
  // Node reports a name whose every address failed as an AggregateError with no message of its own.
  if (error instanceof AggregateError) return messageOf(error.errors[0]);
  return error instanceof Error ? error.message : String(error);
}

/** The code of a failed system call, such as `ENOENT`. */
export function errnoOf(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException | undefined)?.code;
}
