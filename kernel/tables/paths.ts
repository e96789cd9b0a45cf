/** Lays out the tree of paths that rules and resources name. Each directory on the way has a record of its own. */
import { KernelError } from '../error.js';
import { LIMITS, RECORD } from '../layout.js';
import { AliasedChains, type ChainContext } from './aliased.js';
import { ambiguitiesOf, FoldedMarks, isFolded } from './casefold.js';
import { extendChain } from './chains.js';
import { namesIn, type PathHash, signature } from './hash.js';
import type { PathMark } from './marks.js';
import type { Pages, TreeRecord } from './pages.js';

const FILE_EVENTS = ['read', 'write', 'exec'] as const;
export const ALL_FILE_EVENTS = 0b111;
const FOLDED_ROOT = 1n;
/** How many spellings of one path have a record. pulsek finds the others ambiguous. */
const MAX_SPELLINGS = 16;

export interface PathTree {
  /** In no order. */
  readonly records: readonly TreeRecord[];
  readonly rootChains: readonly number[];
  /** By signature of a first name, a bit for each file event that something beneath it restricts. */
  readonly topNames: Uint8Array;
  /** The paths in lower case are under a second root. Otherwise they are in lower case already. */
  readonly hasFoldedRoot: boolean;
}

class Directory {
  readonly children = new Map<string, Directory>();
  readonly marks: PathMark[] = [];
  flags = 0;
  /** The ordinary chains do not hold here, or anywhere beneath. */
  aliased = false;

  child(name: string): Directory {
    const child = this.children.get(name) ?? new Directory();
    this.children.set(name, child);
    return child;
  }
}

type IsDirectory = (path: string) => boolean;

function arrange(marks: readonly PathMark[], isDirectory: IsDirectory): Directory {
  const root = new Directory();
  const add = (mark: PathMark): void => {
    const { path, rule } = mark;
    const names = namesIn(path);
    if (names.length > LIMITS.MAX_DEPTH) {
      throw new KernelError('too-large', `${path} is more than ${LIMITS.MAX_DEPTH} directories deep`);
    }
    const restricts = rule?.rule.verdict !== 'allow';
    let [parent, place] = [root, root];
    for (const name of names) {
      place.flags |= rule?.layer === 'user' ? RECORD.ABOVE_USER : RECORD.ABOVE_MANDATORY;
      if (restricts) place.flags |= ambiguitiesOf(name);
      [parent, place] = [place, place.child(name)];
    }
    place.marks.push(mark);
    if (!rule) place.flags |= RECORD.RESOURCE;
    place.aliased ||= mark.written !== undefined || rule?.rule.answer === true;
    const forbidsCreating = restricts && (rule?.rule.event ?? 'write') === 'write';
    if (forbidsCreating && place !== root && !isDirectory(path)) parent.flags |= RECORD.ABOVE_ABSENT;
  };
  // Where no other name leads, the policy is known to be within its ceilings, whose own paths then need no record.
  for (const mark of marks) if (!isPlainCeiling(mark)) add(mark);
  for (const mark of marks.filter(isPlainCeiling)) {
    let place: Directory | undefined = root;
    for (const name of namesIn(mark.path)) if (!place?.aliased) place = place?.children.get(name);
    if (place?.aliased) add(mark);
    else place?.marks.push(mark);
  }
  return root;
}

function isPlainCeiling({ rule, written }: PathMark): boolean {
  return rule?.ceiling !== undefined && written === undefined;
}

function topNamesOf(marks: readonly PathMark[]): Uint8Array {
  const topNames = new Uint8Array(LIMITS.TOP_NAMES);
  let everywhere = 0;
  for (const mark of marks.filter((each) => !isPlainCeiling(each))) {
    const [first] = namesIn(mark.path);
    const events = eventsRestrictedBy(mark);
    if (first === undefined) everywhere |= events;
    else topNames[signature(first)] = (topNames[signature(first)] ?? 0) | events;
  }
  return topNames.map((events) => events | everywhere);
}

export function pathTree(
  pages: Pages,
  marks: readonly PathMark[],
  hash: PathHash,
  context: ChainContext,
  isDirectory: IsDirectory,
): PathTree {
  const aliased = new AliasedChains(pages, marks, context);
  const records: TreeRecord[] = [];
  const lineage: Directory[] = [];
  const addRecords = (
    place: Directory,
    keys: readonly bigint[],
    wider: readonly number[],
    folded?: FoldedMarks,
  ): readonly number[] => {
    const parentAliased = lineage.at(-1)?.aliased ?? false;
    const isResource = (place.flags & RECORD.RESOURCE) !== 0;
    place.aliased ||= parentAliased;
    lineage.push(place);
    const chains = FILE_EVENTS.map((event, index) => {
      const concernsEvent = ({ rule }: PathMark): boolean => !rule || rule.rule.event === event;
      if (place.aliased) {
        if (parentAliased && !place.marks.some(concernsEvent)) return wider[index] ?? 0;
        return aliased.chain(
          event,
          lineage.flatMap((each) => each.marks.filter(concernsEvent)),
        );
      }
      const here = place.marks.flatMap(({ rule }) =>
        rule?.rule.event === event && rule.ceiling === undefined ? rule : [],
      );
      return extendChain(pages, wider[index] ?? 0, here, isResource);
    });
    for (const key of keys) records.push({ key, chains, flags: place.flags });
    for (const [name, child] of place.children) {
      const spellings = (folded?.spellingsOf(name) ?? [name]).slice(0, MAX_SPELLINGS / keys.length);
      addRecords(
        child,
        keys.flatMap((key) => spellings.map((spelling) => hash.child(key, spelling))),
        chains,
        folded,
      );
    }
    lineage.pop();
    return chains;
  };
  const rootChains = addRecords(arrange(marks, isDirectory), [0n], []);
  const folded = marks.every(isFolded) ? undefined : new FoldedMarks(marks);
  if (folded)
    addRecords(
      arrange(folded.marks, () => false),
      [FOLDED_ROOT],
      [],
      folded,
    );
  return { records, rootChains, topNames: topNamesOf(marks), hasFoldedRoot: folded !== undefined };
}

export function eventsRestrictedBy({ rule }: PathMark): number {
  if (!rule) return ALL_FILE_EVENTS;
  return rule.rule.verdict === 'allow' ? 0 : 1 << FILE_EVENTS.findIndex((event) => event === rule.rule.event);
}
