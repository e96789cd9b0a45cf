import { listed, quoted } from '../../common/index.js';

const LONGEST_NAME = 64;
const MOST_LISTED = 12;

/** Edits from one word to another, counting two swapped neighbours as one. */
export function distance(from: string, to: string): number {
  let [older, old] = [[] as number[], Array.from({ length: to.length + 1 }, (_, column) => column)];
  for (let row = 1; row <= from.length; row++) {
    const next = [row];
    for (let column = 1; column <= to.length; column++) {
      const swapped = from[row - 1] === to[column - 2] && from[row - 2] === to[column - 1];
      next[column] = Math.min(
        (old[column] ?? 0) + 1,
        (next[column - 1] ?? 0) + 1,
        (old[column - 1] ?? 0) + (from[row - 1] === to[column - 1] ? 0 : 1),
        swapped ? (older[column - 2] ?? 0) + 1 : Infinity,
      );
    }
    [older, old] = [old, next];
  }
  return old[to.length] ?? 0;
}

/** Help for an unknown name: the nearest valid one, and the rest too if none is close and they are few. */
export function suggest(name: string, valid: Iterable<string>): string {
  const word = name.slice(0, LONGEST_NAME).toLowerCase();
  const names = [...valid];
  const scores = names.map((other) => {
    const edits = distance(word, other);
    return word.length > 1 && (other.startsWith(word) || word.startsWith(other)) ? Math.min(edits, 1.5) : edits;
  });
  const best = scores.reduce((least, score) => Math.min(least, score), Infinity);
  const nearest = names[scores.indexOf(best)];
  if (nearest === undefined) return 'none is defined';
  if (best <= Math.max(2, word.length / 3)) return `did you mean ${quoted(nearest)}?`;
  return names.length <= MOST_LISTED ? `use ${listed(names, 'or')}` : `the nearest is ${quoted(nearest)}`;
}
