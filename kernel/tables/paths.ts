/** Lays out the tree of paths that rules and resources name. Each directory on the way has a record of its own. */
import { KernelError } from '../error.js';
import { LIMITS, RECORD } from '../layout.js';
import { AliasedChains, type Terms } from './aliased.js';
import { type Encoded, extendChain } from './chains.js';
import { namesIn, type PathHash, signature } from './hash.js';
import type { PathMark } from './marks.js';
import type { Pages, TreeRecord } from './pages.js';

const FILE_EVENTS = ['read', 'write', 'exec'] as const;
export const ALL_FILE_EVENTS = 0b111;

export interface PathTree {
  readonly records: readonly TreeRecord[];
  readonly rootChains: readonly number[];
  /** By signature of a first name, a bit for each file event that something beneath it restricts. */
  readonly topNames: Uint8Array;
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

export function pathTree(pages: Pages, marks: readonly PathMark[], hash: PathHash, terms: Terms): PathTree {
  const root = new Directory();
  const topNames = new Uint8Array(LIMITS.TOP_NAMES);
  let everywhere = 0;

  const add = (mark: PathMark): void => {
    const { path, rule } = mark;
    const names = namesIn(path);
    if (names.length > LIMITS.MAX_DEPTH) {
      throw new KernelError('too-large', `${path} is more than ${LIMITS.MAX_DEPTH} directories deep`);
    }
    let place = root;
    for (const name of names) {
      place.flags |= rule?.layer === 'user' ? RECORD.ABOVE_USER : RECORD.ABOVE_MANDATORY;
      place = place.child(name);
    }
    place.marks.push(mark);
    if (!rule) place.flags |= RECORD.RESOURCE;
    place.aliased ||= mark.written !== undefined || rule?.rule.answer === true;

    const events = rule ? restrictedEvents(rule) : ALL_FILE_EVENTS;
    if (names[0] === undefined) everywhere |= events;
    else topNames[signature(names[0])] = (topNames[signature(names[0])] ?? 0) | events;
  };
  // Where no other name leads, the policy is known to be within its ceilings, whose own paths then need no record.
  const isPlainCeiling = ({ rule, written }: PathMark): boolean => rule?.ceiling !== undefined && written === undefined;
  for (const mark of marks) if (!isPlainCeiling(mark)) add(mark);
  for (const mark of marks.filter(isPlainCeiling)) {
    let place: Directory | undefined = root;
    for (const name of namesIn(mark.path)) if (!place?.aliased) place = place?.children.get(name);
    if (place?.aliased) add(mark);
    else place?.marks.push(mark);
  }

  const aliased = new AliasedChains(pages, marks, terms);
  const records: TreeRecord[] = [];
  const lineage: Directory[] = [];
  const lay = (place: Directory, key: bigint, wider: readonly number[]): readonly number[] => {
    const parentAliased = lineage.at(-1)?.aliased ?? false;
    const isResource = (place.flags & RECORD.RESOURCE) !== 0;
    place.aliased ||= parentAliased;
    lineage.push(place);
    const chains = FILE_EVENTS.map((event, index) => {
      const bears = ({ rule }: PathMark): boolean => !rule || rule.rule.event === event;
      if (place.aliased) {
        if (parentAliased && !place.marks.some(bears)) return wider[index] ?? 0;
        return aliased.chain(
          event,
          lineage.flatMap((each) => each.marks.filter(bears)),
        );
      }
      const here = place.marks.flatMap(({ rule }) =>
        rule?.rule.event === event && rule.ceiling === undefined ? rule : [],
      );
      return extendChain(pages, wider[index] ?? 0, here, isResource);
    });
    records.push({ key, chains, flags: place.flags });
    for (const [name, child] of place.children) lay(child, hash.child(key, name), chains);
    lineage.pop();
    return chains;
  };
  const rootChains = lay(root, 0n, []);
  records.sort((a, b) => Number(a.key > b.key) - Number(a.key < b.key));
  return { records, rootChains, topNames: topNames.map((events) => events | everywhere) };
}

function restrictedEvents({ rule }: Encoded): number {
  return rule.verdict === 'allow' ? 0 : 1 << FILE_EVENTS.findIndex((event) => event === rule.event);
}
