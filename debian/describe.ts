// describe.js BIN: prints a command's whole definition as JSON, in place of running it.
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { Command } from 'commander';

export interface Definition {
  /** With its parents', as in `pulsectl rules load`. */
  name: string;
  usage: string;
  description: string;
  arguments: { term: string; description: string }[];
  options: { term: string; description: string; flags: string[]; takesValue: boolean; choices: string[] }[];
  /** What the help shows after its lists: examples, mostly. */
  epilogue: string;
  commands: Definition[];
}

function define(command: Command, name: string): Definition {
  const help = command.createHelp();
  let whole = '';
  command.configureOutput({ writeOut: (text) => (whole += text) }).outputHelp();
  return {
    name,
    usage: command.usage(),
    description: command.description(),
    arguments: help.visibleArguments(command).map((each) => ({
      term: help.argumentTerm(each),
      description: help.argumentDescription(each),
    })),
    options: help.visibleOptions(command).map((each) => ({
      term: help.optionTerm(each),
      description: help.optionDescription(each),
      flags: [each.short, each.long].filter((flag) => flag !== undefined),
      takesValue: each.required,
      choices: each.argChoices ?? [],
    })),
    epilogue: whole.replace(command.helpInformation(), '').replace(/^\n+|\s+$/g, ''),
    commands: help
      .visibleCommands(command)
      .filter((each) => each.name() !== 'help')
      .map((each) => define(each, `${name} ${each.name()}`)),
  };
}

Command.prototype.parseAsync = async function (this: Command) {
  console.log(JSON.stringify(define(this, this.name())));
  return this;
};
const bin = resolve(process.argv[2]);
process.argv = [process.execPath, bin, '--help'];
await import(pathToFileURL(bin).href);
