/** The addresses that each person has looked up, and until when they count. The tables hold those that a rule names. */
import type { Enforcer } from '../../kernel/index.js';
import {
  type Address,
  formatAddress,
  isNamedIn,
  type LookUp,
  parseAddress,
  type Rule,
} from '../../policy-schema/index.js';
import type { ProblemList } from '../system/problems.js';
import type { BootStore } from '../system/store.js';
import type { HostsFile } from './hosts-file.js';

/** For each person. Past this, what was looked up longest ago goes, and first what no rule names. */
export const MOST_LOOK_UPS = 4096;
/** An address that is in use when its time is up is kept for this much longer, again and again. */
export const IN_USE_MS = 60_000;
const SWEEP_MS = 10_000;
const MOST_NAMES_SHOWN = 8;

type Lists = readonly (readonly Rule[])[];

interface Entry extends LookUp {
  /** On the wall clock, which goes on during a suspension. */
  until: number;
  duringGrant: boolean;
  isNamed: boolean;
}

export interface LookUpsRecord {
  readonly uid: number;
  readonly entries: readonly { name: string; address: string; until: number; duringGrant: boolean }[];
}

interface Dependencies {
  readonly enforcer: Pick<Enforcer, 'peersInUse'>;
  readonly hostsFile: HostsFile;
  readonly problems: ProblemList;
  /** Called when a person's table should lose some addresses. */
  readonly onExpiry: () => void;
}

class Book {
  /** By address and name, the one looked up longest ago first. */
  readonly entries = new Map<string, Entry>();
  readonly byAddress = new Map<string, Set<Entry>>();
  hasGrantEntries = false;
  /** What the table was last given, and all that it was worked out from. */
  inTable: readonly LookUp[] = [];
  sources: readonly unknown[] | undefined;

  put(entry: Entry): void {
    const address = formatAddress(entry.address);
    this.entries.set(`${address} ${entry.name}`, entry);
    this.byAddress.set(address, (this.byAddress.get(address) ?? new Set<Entry>()).add(entry));
    this.hasGrantEntries ||= entry.duringGrant;
  }

  /** Takes the entry out of the order, for `put` to place it last. */
  take({ name, address }: LookUp): Entry | undefined {
    const text = formatAddress(address);
    const entry = this.entries.get(`${text} ${name}`);
    if (!entry) return undefined;
    this.entries.delete(`${text} ${name}`);
    const sharing = this.byAddress.get(text);
    if (sharing?.delete(entry) && sharing.size === 0) this.byAddress.delete(text);
    return entry;
  }

  drop(entries: readonly Entry[]): boolean {
    for (const entry of entries) this.take(entry);
    const changesTable = entries.some(({ isNamed }) => isNamed);
    if (changesTable) this.sources = undefined;
    return changesTable;
  }
}

export class LookedUp {
  readonly #books = new Map<number, Book>();
  #timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly deps: Dependencies,
    private readonly store: BootStore<LookUpsRecord>,
  ) {
    store.load(({ uid, entries }) => {
      for (const entry of entries)
        this.#bookOf(uid).put({ ...entry, address: parseAddress(entry.address), isNamed: true });
    });
    this.#sweepLater();
  }

  /** Says whether the person's table must be rebuilt. */
  add(uid: number, lookUps: readonly LookUp[], terms: { until: number; duringGrant: boolean; lists: Lists }): boolean {
    const book = this.#bookOf(uid);
    const { until, duringGrant, lists } = terms;
    let changesTable = false;
    for (const lookUp of lookUps) {
      const known = book.take(lookUp);
      const entry = known ?? { ...lookUp, until, duringGrant, isNamed: isNamedIn(lists, lookUp.name) };
      book.put(Object.assign(entry, { until: Math.max(entry.until, until), duringGrant }));
      changesTable ||= !known && entry.isNamed;
    }
    if (book.entries.size > MOST_LOOK_UPS) {
      // A little more than is needed, so that a full book is not searched at each look-up.
      const oldest = [...book.entries.values()].sort((a, b) => Number(a.isNamed) - Number(b.isNamed));
      const older = oldest.filter((entry) => !lookUps.some(({ name }) => name === entry.name));
      const excess = book.entries.size - MOST_LOOK_UPS + 64;
      changesTable = book.drop((older.length >= excess ? older : oldest).slice(0, excess)) || changesTable;
    }
    if (changesTable) book.sources = undefined;
    this.#sweepLater();
    return changesTable;
  }

  /** The look-ups that some rule names. The same array for as long as they are the same. */
  forTable(uid: number, lists: Lists): readonly LookUp[] {
    const book = this.#bookOf(uid);
    const fixed = this.deps.hostsFile.lookUps;
    const sources = [fixed, ...lists];
    if (isSameList(book.sources, sources)) return book.inTable;
    for (const entry of book.entries.values()) entry.isNamed = isNamedIn(lists, entry.name);
    const named = [...book.entries.values()].filter(({ isNamed }) => isNamed);
    const next = [...fixed.filter(({ name }) => isNamedIn(lists, name)), ...named];
    book.sources = sources;
    if (isSameList(book.inTable, next)) return book.inTable;
    this.#save(uid, named);
    return (book.inTable = next);
  }

  /** The names by which a person found an address, the latest first. */
  namesOf(uid: number, address: Address): string[] {
    const book = this.#books.get(uid);
    if (!book) return [];
    const fixed = book.inTable.filter((each) => !('until' in each) && each.address.value === address.value);
    const found = [...fixed, ...(book.byAddress.get(formatAddress(address)) ?? [])];
    return [...new Set(found.map(({ name }) => name).reverse())].slice(0, MOST_NAMES_SHOWN);
  }

  /** Those who looked something up during a grant that may since have ended. */
  get grantees(): number[] {
    return [...this.#books].flatMap(([uid, { hasGrantEntries }]) => (hasGrantEntries ? uid : []));
  }

  /** Keeps only what the rules that need no token name, so that the next grant begins with nothing open. */
  endGrant(uid: number, remaining: Lists): void {
    const book = this.#bookOf(uid);
    book.drop([...book.entries.values()].filter(({ name, duringGrant }) => duringGrant && !isNamedIn(remaining, name)));
    for (const entry of book.entries.values()) entry.duringGrant = false;
    book.hasGrantEntries = false;
  }

  /** Forgets everyone else. */
  keepOnly(uids: ReadonlySet<number>): void {
    for (const uid of this.#books.keys()) {
      if (uid < 0 || uids.has(uid)) continue;
      this.#books.delete(uid);
      this.#save(uid, []);
    }
  }

  sweep(): void {
    const now = Date.now();
    let changesTable = false;
    for (const [uid, book] of this.#books) {
      const expired = [...book.entries.values()].filter(({ until }) => until <= now);
      const busy = expired.some(({ isNamed }) => isNamed) ? this.deps.enforcer.peersInUse(uid) : [];
      const inUse = new Set(busy.map(formatAddress));
      for (const entry of expired) if (inUse.has(formatAddress(entry.address))) entry.until = now + IN_USE_MS;
      changesTable = book.drop(expired.filter(({ until }) => until <= now)) || changesTable;
    }
    if (changesTable) this.deps.onExpiry();
  }

  close(): void {
    clearTimeout(this.#timer);
  }

  #bookOf(uid: number): Book {
    const book = this.#books.get(uid) ?? new Book();
    this.#books.set(uid, book);
    return book;
  }

  /** Runs only while there is something to expire. */
  #sweepLater(): void {
    if (this.#timer || ![...this.#books.values()].some(({ entries }) => entries.size > 0)) return;
    this.#timer = setTimeout(() => {
      this.#timer = undefined;
      this.deps.problems.attempt('close the addresses whose time is up', () => this.sweep());
      this.#sweepLater();
    }, SWEEP_MS).unref();
  }

  /** So that a restart of pulsed cuts no connection. */
  #save(uid: number, named: readonly Entry[]): void {
    if (uid < 0) return;
    const entries = named.map(({ name, address, until, duringGrant }) => ({
      name,
      address: formatAddress(address),
      until,
      duringGrant,
    }));
    this.deps.problems.attempt('save the addresses that were looked up', () =>
      entries.length > 0 ? this.store.put(uid, { uid, entries }) : this.store.delete(uid),
    );
  }
}

function isSameList(a: readonly unknown[] | undefined, b: readonly unknown[]): boolean {
  return a?.length === b.length && a.every((item, index) => item === b[index]);
}
