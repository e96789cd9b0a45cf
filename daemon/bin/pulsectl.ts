#!/usr/bin/env node
import { Command } from 'commander';
import { runCommand } from '../../policy-schema/index.js';
import { registerAdministratorCommands } from '../commands/administer.js';
import { example } from '../commands/common.js';
import { registerLogCommand } from '../commands/log.js';
import { registerRulesCommands } from '../commands/rules.js';
import { registerStatusCommands } from '../commands/status.js';
import { registerPluginCommands } from '../plugins/index.js';
import { registerSetupCommands } from '../setup/index.js';

const program = new Command('pulsectl')
  .description('See and steer what PULSE enforces on this workstation.')
  .enablePositionalOptions()
  .addHelpText('after', example('pulsectl status', 'pulsectl why'));

registerStatusCommands(program);
registerLogCommand(program);
registerRulesCommands(program);
registerPluginCommands(program);
registerAdministratorCommands(program);
registerSetupCommands(program);

await runCommand(program);
