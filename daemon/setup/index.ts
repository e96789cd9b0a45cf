/** `pulsectl setup` and `pulsectl doctor`. Their code is loaded only when one of them runs. */
import { Option, type Command } from 'commander';
import { printJson, tell, UsageError } from '../../common/index.js';
import type { Finding } from './finding.js';
import type { SetupOptions } from './setup.js';

interface SetupFlags extends SetupOptions {
  readonly check?: boolean;
  readonly undo?: boolean;
  readonly json?: boolean;
}

export function registerSetupCommands(program: Command): void {
  program
    .command('setup')
    .description('check this workstation, then switch PULSE on: the site, the services and, last, PAM')
    .option('--root-key <file>', "the organisation's public root key, to be pinned")
    .option('--site <file>', 'the signed site file')
    .option('--replace-root-key', 'accept a root key other than the pinned one')
    .option('--check', 'run the checks and change nothing')
    .option('--json', 'print the result of --check as JSON')
    .addOption(
      new Option('--undo', 'restore PAM and stop enforcing; the site and the state are kept').conflicts([
        'rootKey',
        'site',
        'replaceRootKey',
        'check',
      ]),
    )
    .addHelpText('after', '\nExample:\n  pulsectl setup --root-key root.pem --site site.signed')
    .action(setup);

  program
    .command('doctor')
    .description('check everything that PULSE depends on, and give the fix for each fault')
    .option('--json', 'print JSON')
    .addHelpText('after', '\nExample:\n  pulsectl doctor')
    .action(async ({ json }: SetupFlags) => {
      const [{ diagnose }, { System }, { thisTree }] = await Promise.all([
        import('./doctor.js'),
        import('./system.js'),
        import('./layout.js'),
      ]);
      await print(await diagnose(new System(), thisTree), json);
    });
}

async function setup(options: SetupFlags): Promise<void> {
  if (options.json && !options.check) throw new UsageError('--json goes with --check');
  const [{ preflight, setUp, undo }, { SetupError, System }, { thisTree }] = await Promise.all([
    import('./setup.js'),
    import('./system.js'),
    import('./layout.js'),
  ]);
  const system = new System();
  if (options.check) return print(preflight(system, thisTree, options), options.json);
  if (process.geteuid?.() !== 0) throw new SetupError('not-root', 'only root can run setup', { hint: 'Use sudo.' });
  if (!options.undo) return setUp(system, thisTree, options);
  undo(system);
  tell('PULSE is off, and everyone logs in as they did before it. The site and the state are kept.');
}

async function print(findings: readonly Finding[], json = false): Promise<void> {
  const { formatFindings } = await import('./finding.js');
  if (json) printJson(findings);
  else process.stdout.write(formatFindings(findings));
  if (findings.some(({ status }) => status === 'failed')) process.exitCode = 1;
}
