#!/usr/bin/env node
import { Command } from 'commander';
import { runCommand } from '../../common/index.js';
import { example } from '../commands/common.js';

type Group = readonly [commands: readonly string[], load: () => Promise<(program: Command) => void>];

/** Loading code is most of what a command costs, so a known command loads only its own group. */
const GROUPS: readonly Group[] = [
  [['status', 'why'], async () => (await import('../commands/status.js')).registerStatusCommands],
  [['log'], async () => (await import('../commands/log.js')).registerLogCommand],
  [['metrics'], async () => (await import('../commands/metrics.js')).registerMetricsCommand],
  [['rules'], async () => (await import('../commands/rules.js')).registerRulesCommands],
  [
    ['ask', 'answers', 'run', 'menu', 'learn'],
    async () => (await import('../plugins/index.js')).registerPluginCommands,
  ],
  [['trial', 'unload'], async () => (await import('../commands/administer.js')).registerAdministratorCommands],
  [['setup', 'doctor'], async () => (await import('../setup/index.js')).registerSetupCommands],
];

const program = new Command('pulsectl')
  .description('See and steer what PULSE enforces on this workstation.')
  .enablePositionalOptions()
  .addHelpText('after', example('pulsectl status', 'pulsectl why'));

const named = GROUPS.filter(([commands]) => commands.includes(process.argv[2] ?? ''));
for (const [, load] of named.length > 0 ? named : GROUPS) (await load())(program);

await runCommand(program);
