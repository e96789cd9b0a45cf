/** What the Debian package's maintainer scripts do: `package-hook.js installed|upgraded|removing`. */
import { Command } from 'commander';
import { PulseError, runCommand } from '../../common/index.js';
import { SITE } from './checks.js';
import { thisTree } from './layout.js';
import { removeModule } from './module.js';
import { register, setUp, finishUpgrade, undo } from './setup.js';
import { System } from './system.js';

const system = new System();
const program = new Command('pulse-mac');

/** Prints a PulseError without failing, so that dpkg does not leave the package half configured. */
async function attempt(work: () => Promise<void> | void): Promise<void> {
  try {
    await work();
  } catch (error) {
    if (!(error instanceof PulseError)) throw error;
    console.error(error.report(program.name()).join('\n'));
  }
}

program.command('installed').action(async () => {
  register(system);
  if (system.booted && system.has(SITE)) await attempt(() => setUp(system, thisTree, {}));
  else console.error('PULSE is installed, and off. Switch it on with: pulsectl setup --root-key FILE --site FILE');
});

program.command('upgraded').action(async () => {
  register(system);
  if (system.booted) await attempt(() => finishUpgrade(system, thisTree));
  // Applies any change to the PAM profile, without changing whether it is enabled.
  system.require('pam-auth-update', '--package');
});

program.command('removing').action(() => {
  undo(system);
  removeModule(system);
});

await runCommand(program);
