/** Warns of a rule whose `program` can never match, judging by the files of the machine that runs `check`. */
import { closeSync, constants, fstatSync, openSync, readSync } from 'node:fs';
import { quoted } from '../../common/index.js';
import type { Warning } from '../analysis/warnings.js';
import type { WrittenRule } from '../language/documents.js';
import type { Source } from '../language/problems.js';

const ELF_MAGIC = '\x7fELF';

/** `list` is the key of the rules in their file. A program that is not installed here gives no warning. */
export function programWarnings(rules: readonly WrittenRule[], list: string, source: Source): Warning[] {
  const reasons = new Map<string, string | undefined>();
  return rules.flatMap(({ program }, index): Warning[] => {
    if (!program?.startsWith('/')) return [];
    if (!reasons.has(program)) reasons.set(program, whyNoProgram(program));
    const reason = reasons.get(program);
    if (reason === undefined) return [];
    const path = [list, index, 'program'];
    const message = `no process runs ${quoted(program)}, so this rule never matches: ${reason}`;
    const hint = 'name the executable that it starts, and add "children: true" to cover what that starts in turn';
    return [{ code: 'not-a-program', message, hint, file: source.name, path, ...source.locate?.(path) }];
  });
}

function whyNoProgram(path: string): string | undefined {
  let file;
  try {
    file = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
    if (!fstatSync(file).isFile()) return 'it is not a file';
    const start = Buffer.alloc(ELF_MAGIC.length);
    readSync(file, start);
    const text = start.toString('latin1');
    if (text.startsWith('#!')) return 'it is a script, and the process runs its interpreter';
    return text === ELF_MAGIC || process.platform !== 'linux' ? undefined : 'it is not an ELF executable';
  } catch {
    return undefined;
  } finally {
    if (file !== undefined) closeSync(file);
  }
}
