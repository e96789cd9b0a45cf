/** Lays out the tree of paths that rules and resources name. Each directory on the way has a record of its own. */
import { KernelError } from '../error.js';
import { LIMITS, RECORD } from '../layout.js';
import { type Encoded, extendChain } from './chains.js';
import { namesIn, type PathHash, signature } from './hash.js';
import type { Pages, TreeRecord } from './pages.js';

const FILE_EVENTS = ['read', 'write', 'exec'] as const;
export const ALL_FILE_EVENTS = 0b111;

/** A rule at one of its paths or, with no rule, a resource. */
export interface PathMark {
  readonly path: string;
  readonly rule?: Encoded;
}

export interface PathTree {
  readonly records: readonly TreeRecord[];
  readonly rootChains: readonly number[];
  /** By signature of a first name, a bit for each file event that something beneath it restricts. */
  readonly topNames: Uint8Array;
}

class Directory {
  readonly children = new Map<string, Directory>();
  readonly rules: Encoded[] = [];
  flags = 0;

  child(name: string): Directory {
    const child = this.children.get(name) ?? new Directory();
    this.children.set(name, child);
    return child;
  }
}

export function pathTree(pages: Pages, marks: Iterable<PathMark>, hash: PathHash): PathTree {
  const root = new Directory();
  const topNames = new Uint8Array(LIMITS.TOP_NAMES);
  let everywhere = 0;

  for (const { path, rule } of marks) {
    const names = namesIn(path);
    if (names.length > LIMITS.MAX_DEPTH) {
      throw new KernelError('too-large', `${path} is more than ${LIMITS.MAX_DEPTH} directories deep`);
    }
    let place = root;
    for (const name of names) {
      place.flags |= rule?.layer === 'user' ? RECORD.ABOVE_USER : RECORD.ABOVE_MANDATORY;
      place = place.child(name);
    }
    if (rule) place.rules.push(rule);
    else place.flags |= RECORD.RESOURCE;

    const events = rule ? restrictedEvents(rule) : ALL_FILE_EVENTS;
    if (names[0] === undefined) everywhere |= events;
    else topNames[signature(names[0])] = (topNames[signature(names[0])] ?? 0) | events;
  }

  const records: TreeRecord[] = [];
  const lay = (place: Directory, key: bigint, wider: readonly number[]): readonly number[] => {
    const chains = FILE_EVENTS.map((event, index) => {
      const here = place.rules.filter(({ rule }) => rule.event === event);
      return extendChain(pages, wider[index] ?? 0, here, (place.flags & RECORD.RESOURCE) !== 0);
    });
    records.push({ key, chains, flags: place.flags });
    for (const [name, child] of place.children) lay(child, hash.child(key, name), chains);
    return chains;
  };
  const rootChains = lay(root, 0n, []);
  records.sort((a, b) => Number(a.key > b.key) - Number(a.key < b.key));
  return { records, rootChains, topNames: topNames.map((events) => events | everywhere) };
}

function restrictedEvents({ rule }: Encoded): number {
  return rule.verdict === 'allow' ? 0 : 1 << FILE_EVENTS.findIndex((event) => event === rule.event);
}
