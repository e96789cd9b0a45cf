/** The bundled plug-ins. Each reaches pulsed through the public client library alone, and loads only when used. */
import type { Command } from 'commander';
import { registerAskCommands } from './ask/commands.js';
import { registerLaunchCommands } from './launch/commands.js';
import { registerLearnCommands } from './learn/commands.js';

export function registerPluginCommands(program: Command): void {
  registerAskCommands(program);
  registerLaunchCommands(program);
  registerLearnCommands(program);
}
