/** Rules as they apply in directories that ignore case: the twin of bpf/casefold.h. */
import { ENUMS, RECORD } from '../layout.js';
import { namesIn } from './hash.js';
import { type PathMark, writtenPath } from './marks.js';

const isAscii = (text: string): boolean => /^\p{ASCII}*$/u.test(text);

/** What pulsek does to a name. */
export function foldAscii(name: string): string {
  return name.replace(/[A-Z]/g, (letter) => letter.toLowerCase());
}

/** Gives one result for any two names that Linux takes for the same, and for a few more. */
function foldUnicode(name: string): string {
  if (isAscii(name)) return name.toLowerCase();
  const visible = name.replace(/\p{Default_Ignorable_Code_Point}/gu, '') || name;
  return visible.normalize('NFD').toLowerCase().toUpperCase().toLowerCase().normalize('NFD');
}

export function isFolded({ path }: PathMark): boolean {
  return isAscii(path) && !/[A-Z]/.test(path);
}

/** The record flags for the classes of name that could be a spelling of this folded name, and have no record. */
export function ambiguitiesOf(name: string): number {
  const flag = (kind: (typeof ENUMS.NAME)[number]): number => RECORD.AMBIGUOUS << ENUMS.NAME.indexOf(kind);
  return flag('doubtful') | (isAscii(name) ? 0 : flag('never-ascii'));
}

export class FoldedMarks {
  /** A folded path is an alias: a grant there overrides only the rules that it was written beneath. */
  readonly marks: readonly PathMark[];
  readonly #spellings = new Map<string, Set<string>>();

  constructor(marks: readonly PathMark[]) {
    this.marks = marks.map((mark) => {
      const names = namesIn(mark.path).map((name) => this.#fold(name));
      const path = `/${names.join('/')}`;
      return path === mark.path ? mark : { ...mark, path, written: writtenPath(mark) };
    });
  }

  /** The names under which pulsek looks for a folded name: itself if it is ASCII, and those that were written. */
  spellingsOf(folded: string): string[] {
    return [...(isAscii(folded) ? [folded] : []), ...(this.#spellings.get(folded) ?? [])];
  }

  #fold(name: string): string {
    const folded = foldUnicode(name);
    if (!isAscii(name))
      this.#spellings.set(folded, (this.#spellings.get(folded) ?? new Set<string>()).add(foldAscii(name)));
    return folded;
  }
}
