// Writes the man pages and shell completions into build/share, from the commands' own definitions.
import { execFileSync } from 'node:child_process';
import { mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { gzipSync } from 'node:zlib';
import type { Definition } from './describe.js';

const { bin, version } = JSON.parse(readFileSync('package.json', 'utf8'));

const sectionOf = (name: string) => (name === 'pulsed' ? 8 : 1);
const flatten = (command: Definition): Definition[] => [command, ...command.commands.flatMap(flatten)];
const lastWord = ({ name }: Definition) => name.split(' ').at(-1);

function roff(text: string) {
  return text
    .replaceAll('\\', '\\e')
    .replaceAll('-', '\\-')
    .replace(/^[.']/gm, '\\&$&')
    .replace(/[^\n -~]/gu, (letter) => `\\[u${letter.codePointAt(0)?.toString(16).toUpperCase().padStart(4, '0')}]`);
}

function details(command: Definition) {
  const terms = [...command.arguments, ...command.options.filter(({ flags }) => !flags.includes('--help'))];
  return [
    roff(command.description.replace(/^./, (first) => first.toUpperCase()).replace(/[^.]$/, '$&.')),
    ...terms.flatMap(({ term, description }) => ['.TP', `\\fB${roff(term)}\\fR`, roff(description)]),
    ...(command.epilogue ? ['.PP', '.EX', roff(command.epilogue), '.EE'] : []),
  ];
}

function manPage(program: Definition) {
  const { name, usage, description } = program;
  const leaves = flatten(program).filter((command) => command !== program);
  const others = Object.keys(bin).filter((other) => other !== name);
  return [
    `.TH ${roff(name.toUpperCase())} ${sectionOf(name)} "" "PULSE ${version}"`,
    ...['.SH NAME', `${roff(name)} \\- ${roff(description.split('\n')[0])}`],
    ...['.SH SYNOPSIS', `\\fB${roff(name)}\\fR ${roff(usage)}`],
    ...['.SH DESCRIPTION', ...details(program)],
    ...(leaves.length > 0 ? ['.SH COMMANDS'] : []),
    ...leaves.flatMap((command) => [`.SS "${roff(`${command.name} ${command.usage}`)}"`, ...details(command)]),
    ...['.SH EXIT STATUS', '0 for success, 1 for a refusal or a failed check, 2 for wrong usage.'],
    ...['.SH SEE ALSO', others.map((other) => `\\fB${roff(other)}\\fR(${sectionOf(other)})`).join(', ')],
    ...['.PP', 'The manual is in /usr/lib/pulsed/docs.', ''],
  ].join('\n');
}

/** The shell completes file names wherever this offers nothing. */
function bashCompletion(program: Definition) {
  const all = flatten(program);
  const handler = `_${program.name.replaceAll('-', '_')}`;
  const values = all.flatMap(({ name, options }) =>
    options
      .filter(({ takesValue }) => takesValue)
      .map(
        ({ flags, choices }) =>
          `${flags.map((flag) => `'${name} '*':${flag}'`).join(' | ')}) words='${choices.join(' ')}' ;;`,
      ),
  );
  const words = all.flatMap(({ name, options, commands }) => [
    `'${name} -:'*) words='${options.flatMap(({ flags }) => flags).join(' ')}' ;;`,
    `'${name} :'*) words='${commands.map(lastWord).join(' ')}' ;;`,
  ]);
  return `${handler}() {
  local command=${program.name} word words= dash=
  for word in "\${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
    case "$command $word" in ${all.map(({ name }) => `'${name}'`).join(' | ')}) command+=" $word" ;; esac
  done
  [[ $2 == -* ]] && dash=-
  case "$command $dash:$3" in
    ${[...values, ...words].join('\n    ')}
  esac
  COMPREPLY=($(compgen -W "$words" -- "$2"))
}
complete -o default -F ${handler} ${program.name}
`;
}

function write(path: string, data: string | Buffer) {
  mkdirSync(dirname(path), { recursive: true });
  // Two packages may be in the making at once, and neither may read half a file.
  const draft = `build/manual.${process.pid}`;
  writeFileSync(draft, data);
  renameSync(draft, path);
}

for (const [name, path] of Object.entries<string>(bin)) {
  const program = JSON.parse(execFileSync(process.execPath, ['dist/debian/describe.js', path], { encoding: 'utf8' }));
  write(`build/share/man/man${sectionOf(name)}/${name}.${sectionOf(name)}.gz`, gzipSync(manPage(program)));
  write(`build/share/bash-completion/completions/${name}`, bashCompletion(program));
}
