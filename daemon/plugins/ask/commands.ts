import { type Command, Option } from 'commander';

const load = (): Promise<typeof import('./actions.js')> => import('./actions.js');

export function registerAskCommands(program: Command): void {
  program
    .command('ask')
    .description('answer the questions that your programs raise')
    .option('--json', 'print a JSON line for each question, and read "allow" or "deny" from standard input')
    .addOption(new Option('--desktop', 'ask through desktop notifications').conflicts('json'))
    .option('--no-denials', 'with --desktop, do not announce denials')
    .addHelpText(
      'after',
      `
With --json, the nth line read answers the nth question printed. Add "process"
or "always" to a line to have the answer remembered. It ends with its input.

Examples:
  pulsectl ask
  echo 'allow always' | pulsectl ask --json`,
    )
    .action(async (options) => (await load()).ask(options));

  const answers = program
    .command('answers')
    .description('see and withdraw remembered answers')
    .addHelpText('after', '\nExample:\n  pulsectl answers list');
  answers
    .command('list')
    .description('list your remembered answers')
    .option('--json', 'print JSON')
    .addHelpText('after', '\nExample:\n  pulsectl answers list')
    .action(async (options) => (await load()).listAnswers(options));
  answers
    .command('forget')
    .description('withdraw remembered answers, so that you are asked again')
    .argument('[number...]', 'from "pulsectl answers list"')
    .option('--all', 'withdraw them all')
    .addHelpText('after', '\nExample:\n  pulsectl answers forget 3')
    .action(async (numbers, options) => (await load()).forgetAnswers(numbers, options));
}
