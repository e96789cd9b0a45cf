import type { Command, CommanderError } from 'commander';
import { PulseError, UsageError } from './error.js';
import { printable } from './printable.js';

/**
 * Runs a command line to its end. An action that throws gives status 1 and a message without a stack trace; wrong
 * usage gives status 2. An action that has already said why it fails sets `process.exitCode` itself.
 */
export async function runCommand(program: Command, argv: readonly string[] = process.argv): Promise<void> {
  const fail = (error: unknown): void => {
    process.exitCode = explainFailure(program.name(), error);
  };
  process.stdout.on('error', (error: NodeJS.ErrnoException) => {
    // A reader such as `head` may leave early, and that is no failure.
    if (error.code !== 'EPIPE') fail(error);
    process.exit();
  });
  throwInsteadOfExiting(program);
  await program.parseAsync(argv).catch(fail);
}

function throwInsteadOfExiting(command: Command): void {
  command.exitOverride().configureOutput({
    outputError: (text, write) => write(text.split('\n').map(printable).join('\n')),
  });
  command.commands.forEach(throwInsteadOfExiting);
}

function explainFailure(command: string, error: unknown): number {
  if (isCommanderError(error)) return error.exitCode === 0 ? 0 : 2;
  const message = error instanceof Error ? error.message : String(error);
  const known = error instanceof PulseError ? error : new PulseError('failed', message);
  process.stderr.write(`${known.report(command).join('\n')}\n`);
  return error instanceof UsageError ? 2 : 1;
}

// Recognised by its code, because importing the class would load commander into every service.
function isCommanderError(error: unknown): error is CommanderError {
  return error instanceof Error && 'code' in error && String(error.code).startsWith('commander.');
}
