/** Defines a command that runs in a `DeskSession` of its own, and prints its output. */
import type { Command } from 'commander';
import { terminalSafeJson } from '../../common/index.js';
import { accountNameAt, type Desk, DeskSession, type DeskSessionOptions } from '../desk/index.js';
import { checkWritable } from '../files/index.js';
import { readManagementKey, SHARED_OPTIONS, type SharedFlags, type SharedOption, user } from './options.js';
import type { CommandOutput } from './output.js';
import { inColumns } from './rows.js';
import type { Terminal } from './terminal.js';
import { terminalUi } from './terminal-ui.js';

type CommandAction<Flags, Arguments extends unknown[]> = (
  session: DeskSession,
  flags: Flags,
  ...args: Arguments
) => Promise<CommandOutput | undefined> | Promise<void> | CommandOutput;

/** Completes a command with its shared options, an example and its action. */
export type DefineCommand = <Flags extends object = SharedFlags, Arguments extends unknown[] = []>(
  command: Command,
  options: readonly SharedOption[],
  example: string,
  action: CommandAction<Flags, Arguments>,
) => void;

/** Replaces each user name among the arguments and options, such as `BANK\alice`, with the one that the desk signs for. */
function respellUsers(command: Command, desk: Desk): void {
  for (const [index, { parseArg }] of command.registeredArguments.entries()) {
    const typed: unknown = command.processedArgs[index];
    if (parseArg === user && typeof typed === 'string') command.processedArgs[index] = accountNameAt(desk, typed);
  }
  for (const option of command.options.filter(({ parseArg }) => parseArg === user)) {
    const typed: unknown = command.getOptionValue(option.attributeName());
    if (typeof typed === 'string') command.setOptionValue(option.attributeName(), accountNameAt(desk, typed));
  }
}

export const commandDefiner = (openTerminal: () => Terminal, sessionOptions: DeskSessionOptions): DefineCommand =>
  function define<Flags extends object, Arguments extends unknown[]>(
    command: Command,
    options: readonly SharedOption[],
    example: string,
    action: CommandAction<Flags, Arguments>,
  ) {
    for (const option of [...new Set(options)].flatMap((name) => SHARED_OPTIONS[name]())) command.addOption(option);
    command.addHelpText('after', `\nExample:\n  pulse-token ${example}`).action(async () => {
      const flags = command.opts<Flags & SharedFlags>();
      if (flags.out !== undefined) checkWritable(flags.out);
      const managementKey = readManagementKey(flags.managementKeyFile);
      const terminal = openTerminal();
      const session = new DeskSession(terminalUi(terminal, flags), {
        ...sessionOptions,
        folder: flags.desk,
        managementKey,
      });
      try {
        respellUsers(command, session.desk);
        const output = await action(session, flags, ...(command.processedArgs as Arguments));
        if (!output) return;
        if (output.failed) process.exitCode = 1;
        for (const line of flags.json ? [terminalSafeJson(output.json, 2)] : inColumns(output.rows))
          terminal.print(line);
      } finally {
        await session.close();
        terminal.close();
      }
    });
  };

export const group = (program: Command, name: string, description: string, example: string): Command =>
  program.command(name).description(description).addHelpText('after', `\nExample:\n  pulse-token ${name} ${example}`);
