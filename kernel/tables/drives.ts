/** The records for removable drives. They share the tree of paths, and their chains do not lead to the root's. */
import { driveAtPath, FILE_EVENTS, isBeneath, REMOVABLE } from '../../policy-schema/index.js';
import { FACT, LIMITS, RESTRICTS } from '../layout.js';
import { extendChain, fact, marker, verdictFact } from './chains.js';
import type { PathHash } from './hash.js';
import type { PathMark } from './marks.js';
import type { Pages, TreeRecord } from './pages.js';
import { eventsRestrictedBy } from './paths.js';

/** Ends every chain. Strict mode denies by path, so it does not deny a drive that is in no resource. */
const OPEN_UNLESS_CLOSED = marker(verdictFact('admin', 'allow'), fact(FACT.CLOSED));

export interface DriveRecords {
  readonly records: readonly TreeRecord[];
  /** For the header: the file events that some drive is restricted in, and the bit that says so. */
  readonly events: number;
}

export function driveRecords(pages: Pages, marks: readonly PathMark[], hash: PathHash): DriveRecords {
  const events = marks.reduce((all, mark) => all | eventsRestrictedBy(mark), 0);
  if (events === 0) return { records: [], events };
  const byPath = new Map<string, PathMark[]>([[REMOVABLE, []]]);
  for (const mark of marks) byPath.set(mark.path, [...(byPath.get(mark.path) ?? []), mark]);

  const last = pages.addEntries(OPEN_UNLESS_CLOSED, 0);
  const chains = new Map<string, number[]>();
  for (const [path, here] of [...byPath].sort(([a], [b]) => a.length - b.length)) {
    const parent = path.slice(0, path.lastIndexOf('/'));
    const wider = (isBeneath(parent, REMOVABLE) && chains.get(parent)) || chains.get(REMOVABLE);
    const isResource = here.some(({ rule }) => !rule);
    chains.set(
      path,
      FILE_EVENTS.map((event, index) => {
        const rules = here.flatMap(({ rule }) => (rule?.rule.event === event ? rule : []));
        return extendChain(pages, wider?.[index] ?? last, rules, isResource);
      }),
    );
  }
  const records = [...chains].map(([path, heads]) => ({ key: keyOfDrive(path, hash), chains: heads, flags: 0 }));
  return { records, events: events | RESTRICTS.DRIVES };
}

/** The twin of match_drive() in bpf/drives.h. */
export function keyOfDrive(path: string, hash: PathHash): bigint {
  const { vendor, product, serial } = driveAtPath(path);
  if (vendor === undefined) return BigInt(LIMITS.KEY_OF_DRIVES);
  const ofSerial = hash.child(0n, serial ?? '');
  return ((ofSerial >> 64n) << 64n) | BigInt.asUintN(64, ofSerial + BigInt(`0x1${vendor}${product}`));
}
