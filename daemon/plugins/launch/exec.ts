/** A Desktop Entry's `Exec` key: its quoting, and its field codes. No shell sees any of it. */
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { PulseError, UsageError } from '../../../common/index.js';
import { EntryError } from './entry.js';

export interface Executable {
  readonly file: string;
  /** With the escapes of a string already undone. */
  readonly exec: string;
  readonly name?: string;
  readonly icon?: string;
}

export interface Invocation {
  readonly command: string[];
  /** The local files among its arguments. */
  readonly files: string[];
}

interface FileOrUrl {
  readonly word: string;
  readonly local: boolean;
}

const FIELD_CODE = /%(.?)/gs;
const DEPRECATED = ['d', 'D', 'n', 'N', 'v', 'm'];

/** Single quotes and bare backslashes are outside the specification, but desktops accept them and entries use them. */
export function splitExec(exec: string, file: string): string[] {
  const words: string[] = [];
  const piece = /([ \t\n]+)|"((?:[^"\\]|\\.)*)"|'([^']*)'|\\(.)|([^ \t\n"'\\]+)/sy;
  for (let apart = true; piece.lastIndex < exec.length;) {
    const match = piece.exec(exec);
    if (!match) throw new EntryError(file, 'Exec has a quotation or an escape that does not end');
    const [, space, double, single, escaped, bare] = match;
    const text = double?.replace(/\\(["`$\\])/g, '$1') ?? single ?? escaped ?? bare;
    if (text !== undefined) words.push((apart ? '' : words.pop()) + text);
    apart = space !== undefined;
  }
  if (words.length === 0) throw new EntryError(file, 'Exec is empty');
  return words;
}

/** Gives a word of `Exec` that stands for exactly this text. */
export function quoteWord(text: string): string {
  const word = text.replaceAll('%', '%%');
  return /^[\w./+-]+$/.test(word) ? word : `"${word.replace(/["`$\\]/g, '\\$&')}"`;
}

/** The code, such as `%U`, by which the command takes files or URLs. */
export function targetCode({ exec, file }: Executable): string | undefined {
  const codes = splitExec(exec, file).flatMap((word) => word.match(FIELD_CODE) ?? []);
  return codes.find((code) => /^%[fFuU]$/.test(code));
}

/** A command that takes one file is run once for each, so that each instance is given only its own. */
export function expandExec(executable: Executable, words: readonly string[]): Invocation[] {
  const code = targetCode(executable);
  if (code === undefined && words.length > 0) throw new UsageError(`${executable.file} does not open files`);
  const targets = words.map(targetOf);
  const remote = targets.find(({ local }) => !local);
  if (remote && code?.toLowerCase() === '%f') {
    throw new UsageError(`${executable.file} opens only local files, and ${remote.word} is not one`);
  }
  const groups = targets.length > 1 && (code === '%f' || code === '%u') ? targets.map((each) => [each]) : [targets];
  return groups.map((group) => ({
    command: splitExec(executable.exec, executable.file).flatMap((word) => expandWord(word, executable, group)),
    files: group.filter(({ local }) => local).map(({ word }) => word),
  }));
}

/** A local file becomes an absolute path, which no program can take for an option. */
function targetOf(word: string): FileOrUrl {
  if (word === '') throw new UsageError('the name of a file to open is empty');
  if (!/^[a-z][a-z0-9+.-]*:/i.test(word) || existsSync(word)) return { word: resolve(word), local: true };
  if (!/^file:/i.test(word)) return { word, local: false };
  try {
    return { word: fileURLToPath(word), local: true };
  } catch (cause) {
    throw new PulseError('bad-path', `${word} is not the URL of a local file`, { cause });
  }
}

function expandWord(word: string, { file, name = '', icon }: Executable, targets: readonly FileOrUrl[]): string[] {
  if (/^%[fFuU]$/.test(word)) return targets.map((target) => target.word);
  if (word === '%i') return icon ? ['--icon', icon] : [];
  if (word.length === 2 && word.startsWith('%') && DEPRECATED.includes(word.slice(1))) return [];
  const expanded = word.replace(FIELD_CODE, (code, letter: string) => {
    if (letter === '%') return '%';
    if (letter === 'c') return name;
    if (letter === 'k') return file;
    if (DEPRECATED.includes(letter)) return '';
    // In a word such as `sh -c "view %f"`, a file's name would be run as a command.
    if ((letter === 'f' || letter === 'u') && !/\s/.test(word)) return targets[0]?.word ?? '';
    const fault = /[fFuUi]/.test(letter) ? 'must be an argument of its own' : 'is not a field code';
    throw new EntryError(file, `"${code}" in Exec ${fault}`);
  });
  return [expanded];
}
