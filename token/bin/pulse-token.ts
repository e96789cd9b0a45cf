#!/usr/bin/env node
import { Command } from 'commander';
import { runCommand } from '../../common/index.js';
import { registerLoginCommands } from '../login/index.js';

const program = new Command('pulse-token')
  .description("The security officer's desk, and the service that logs people in by token")
  .addHelpText('after', '\nExample:\n  pulse-token enrol teller\n  pulse-token policy provision teller teller.yaml');

// The service does not load the desk's modules, which would slow each restart and stay in its memory.
if (process.argv[2] !== 'serve') (await import('../cli/index.js')).registerDeskCommands(program);
registerLoginCommands(program);
await runCommand(program);
