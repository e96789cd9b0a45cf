import { type Command, Option } from 'commander';

const load = (): Promise<typeof import('./actions.js')> => import('./actions.js');

function withPolicyOptions(command: Command): Command {
  return command
    .option('-o, --output <file>', 'write the policy to this file, and not to standard output')
    .option('--force', 'replace that file if it exists')
    .option('--name <name>', "the policy's name")
    .option('--json', 'write JSON, and not YAML')
    .option('--exact', 'name each address and file')
    .addOption(new Option('--broad', 'name the zone or directory even for one address or file').conflicts('exact'));
}

export function registerLearnCommands(program: Command): void {
  const learn = program
    .command('learn')
    .description('write a policy, with its tests, from what happens')
    .addHelpText('after', '\nExample:\n  pulsectl learn program -o fetch.yaml -- git fetch');
  const byProgram = ['--by-program', 'give each rule only to the program that needed it'] as const;

  withPolicyOptions(learn.command('program'))
    .description('run a command, and watch it and all that it starts')
    .argument('<command...>')
    .option(...byProgram)
    .passThroughOptions()
    .addHelpText(
      'after',
      `
Without --output, the command's own output goes to standard error.

Example:
  pulsectl learn program -o fetch.yaml -- git fetch
  pulsectl run --confine --policy fetch.yaml -- git fetch`,
    )
    .action(async (command, options) => (await load()).learnProgram(command, options));

  withPolicyOptions(learn.command('user'))
    .description('watch all that a user does, until Ctrl-C')
    .argument('[user]', 'only root may name another')
    .option('--for <duration>', 'stop after this long, such as 90s, 30m or 8h')
    .option('--trial', 'root only, with --for: meanwhile let through what their policy denies, and learn that too')
    .option(...byProgram)
    .addHelpText('after', '\nExample:\n  pulsectl learn user teller --for 8h --name teller -o teller.yaml')
    .action(async (user, options) => (await load()).learnUser(user, options));

  withPolicyOptions(learn.command('answers'))
    .description('take the answers that you gave to questions: those remembered, and those in the log')
    .addHelpText('after', '\nExample:\n  pulsectl learn answers -o answers.yaml')
    .action(async (options) => (await load()).learnAnswers(options));
}
