import { type Command, Option } from 'commander';

const collect = (value: string, earlier: string[] = []): string[] => [...earlier, value];

function withAuthorityOptions(command: Command): Command {
  return command
    .option('--confine', "give it the system's files and what is named here: none of your files, and no network")
    .option('--read <path>', 'a file, directory or resource that it may read', collect)
    .option('--write <path>', 'one that it may read and change', collect)
    .option('--exec <path>', 'one that it may read and run', collect)
    .option('--connect <peer[:port]>', 'an address, range, host, zone or resource that it may reach', collect)
    .option('--listen <peer[:port]>', 'one from which it may accept connections', collect)
    .addOption(new Option('--display <kind>', 'let a confined program open windows').choices(['wayland', 'x11']))
    .addOption(
      new Option('--documents <access>', 'to the files that it is asked to open, or that you choose for it').choices([
        'read',
        'write',
        'none',
      ]),
    );
}

export function registerLaunchCommands(program: Command): void {
  withAuthorityOptions(program.command('run'))
    .description('start a program with authority of its own, or confined')
    .argument('[command...]', 'the program and its arguments; with --desktop, the files or URLs to open')
    .option('--policy <file>', 'give it the rules of a policy file too')
    .option('--desktop <entry>', 'start a Desktop Entry, by name or file, with the authority in its X-Pulse-* keys')
    .option('--action <name>', "with --desktop, one of the entry's actions")
    .option('--user <user>', 'root only: run it as this user')
    .option('--dry-run', 'print the command and its rules as JSON, and start nothing')
    .passThroughOptions()
    .addHelpText(
      'after',
      `
The rules cover the program and all that it starts, and end with the last of
them. They answer the questions that your policy would ask; they never lift a
denial. The exit status is the program's.

Examples:
  pulsectl run --confine --read report.txt -- less report.txt
  pulsectl run --read hr-share -- grep -r Smith /srv/hr
  pulsectl run --desktop org.gnome.Evince report.pdf`,
    )
    .action(async (words, options) => (await import('./run.js')).run(words, options));

  const load = (): Promise<typeof import('./menu.js')> => import('./menu.js');
  const system = ['--system', "everyone's menu, not only yours"] as const;
  const menu = program
    .command('menu')
    .description('have the desktop start applications through "pulsectl run"')
    .addHelpText('after', '\nExample:\n  pulsectl menu add org.gnome.Evince --confine --display wayland');
  withAuthorityOptions(menu.command('add'))
    .description('route entries through "pulsectl run", with their own X-Pulse-* keys and these flags')
    .argument('[entry...]', 'names of Desktop Entries; by default, all that have X-Pulse-* keys')
    .option(...system)
    .addHelpText('after', '\nExample:\n  pulsectl menu add org.gnome.Evince --confine --display wayland')
    .action(async (names, options) => (await load()).addToMenu(names, options));
  menu
    .command('list')
    .description('list the entries that start through "pulsectl run"')
    .option('--json', 'print JSON')
    .addHelpText('after', '\nExample:\n  pulsectl menu list')
    .action(async (options) => (await load()).listMenu(options));
  menu
    .command('remove')
    .description('put entries back as they were')
    .argument('<entry...>', 'from "pulsectl menu list"')
    .option(...system)
    .addHelpText('after', '\nExample:\n  pulsectl menu remove org.gnome.Evince')
    .action(async (names, options) => (await load()).removeFromMenu(names, options));
}
