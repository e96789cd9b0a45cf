import { rmSync } from 'node:fs';
import { join } from 'node:path';
import type { Command } from 'commander';
import { wholeNumber } from '../../common/arguments.js';
import { PATHS, PulseError, tell } from '../../common/index.js';
import { ProtocolError } from '../client/index.js';
import { example, withPulsed } from './common.js';

const UNLOAD_TIMEOUT_MS = 5000;
const LONGEST_TRIAL_MINUTES = 14 * 24 * 60;

export function registerAdministratorCommands(program: Command): void {
  const trial = program
    .command('trial')
    .description("record a user's denials without enforcing them (root only)")
    .addHelpText('after', example('pulsectl trial start teller --minutes 30'));

  trial
    .command('start')
    .description('start an audit-only trial, which a reboot also ends')
    .argument('<user>')
    .option('--minutes <count>', 'how long it lasts', wholeNumber(1, LONGEST_TRIAL_MINUTES), 60)
    .addHelpText('after', example('pulsectl trial start teller --minutes 30'))
    .action(async (user: string, { minutes }: { minutes: number }) => {
      await withPulsed((pulsed) => pulsed.call('trial.set', { user, minutes }));
      tell(`For ${minutes} min, what the site and the token would deny ${user} is recorded and allowed.`);
    });

  trial
    .command('stop')
    .description('enforce again')
    .argument('<user>')
    .addHelpText('after', example('pulsectl trial stop teller'))
    .action(async (user: string) => {
      await withPulsed((pulsed) => pulsed.call('trial.set', { user, minutes: 0 }));
      tell(`The rules of ${user} are enforced.`);
    });

  program
    .command('unload')
    .description('detach pulsek, so that nothing is enforced; works without pulsed too (root only)')
    .addHelpText('after', example('pulsectl unload'))
    .action(unload);
}

async function unload(): Promise<void> {
  if (process.geteuid?.() !== 0) throw new PulseError('forbidden', 'only root may unload pulsek');
  try {
    await withPulsed((pulsed) => pulsed.call('unload', {}), UNLOAD_TIMEOUT_MS);
  } catch (error) {
    // Do not go around pulsed if it refused. If it is unreachable, pulsek itself refuses a governed user under sudo.
    if (error instanceof ProtocolError && error.code === 'forbidden') throw error;
    const { unloadEnforcer } = await import('../../kernel/index.js');
    unloadEnforcer();
    // Delete the saved rule sets, which may be the reason for unloading, so that pulsed does not restore them.
    rmSync(join(PATHS.run, 'daemon/sets'), { recursive: true, force: true });
  }
  tell('pulsek is unloaded. Nothing is enforced until "systemctl restart pulsed".');
}
