/** Who is governed. A directory that is down or slow can make nobody less governed than they were. */
import { messageOf } from '../../common/index.js';
import type { SiteDocument } from '../../policy-schema/index.js';
import { LEASE_MS, ProtocolError, type Person } from '../client/index.js';
import type { NssAccount, Accounts } from '../system/accounts.js';
import { waitAtMost } from '../system/async.js';
import type { ProblemList } from '../system/problems.js';
import type { DiskStore } from '../system/store.js';
import { UserNames } from './user-names.js';

/** A group may have a whole bank in it. Members past these get their table when they first run a program. */
const EAGER_MEMBERS = 64;
const MAX_BACKGROUND_LOOKUPS = 16;
const LOOKUP_TIMEOUT_MS = 3000;
const NO_HOME = '/nonexistent';

export interface PeopleRecord {
  readonly governed: readonly Person[];
  readonly groups: Readonly<Record<string, number>>;
  /** The accounts that the site names by another spelling than their own, such as `BANK\alice`. */
  readonly spellings?: Readonly<Record<string, string>>;
}

/** A uid or a name. Digits in a string are a name if an account has it, such as a staff number, and otherwise a uid. */
type UserKey = number | string;

function uidIn(text: string): number | undefined {
  return /^\d{1,10}$/.test(text) && Number(text) < 2 ** 32 - 1 ? Number(text) : undefined;
}

export class People {
  readonly names = new UserNames();
  /** Called after each answer from NSS, with the uids that no longer belong to the user who had them. */
  onAnswer: (vacated: ReadonlySet<number>) => void = () => undefined;
  /** Whether the last scan found every user and group that the site names. */
  complete = true;
  /** Everyone whom the governed groups list, whether or not pulsed has met them. */
  members: readonly string[] = [];
  readonly #known = new Map<number, Person>();
  #governed: SiteDocument['governed'] = {};
  #groups = new Map<string, number>();
  #spellings = new Map<string, string>();
  /** Whether the last look-up found every governed group. If not, a missing membership proves nothing. */
  #directoryUp = false;
  readonly #triedSinceScan = new Set<number>();
  /** When each user was looked up, if that was since their last grant. */
  readonly #lookedUp = new Map<string, number>();
  #backgroundLookups = 0;
  #saved = '';

  constructor(
    private readonly accounts: Accounts,
    private readonly store: DiskStore<PeopleRecord>,
    private readonly problems: ProblemList,
  ) {
    store.load((record) => {
      for (const person of record.governed) this.#known.set(person.uid, person);
      this.names.restore(record.governed);
      this.#groups = new Map(Object.entries(record.groups));
      this.#spellings = new Map(Object.entries(record.spellings ?? {}));
    });
  }

  get gids(): number[] {
    return [...this.#groups.values()];
  }

  governed(): Person[] {
    return [...this.#known.values()].filter(({ governed }) => governed);
  }

  /** What is known now, without a look-up. */
  get(uid: number): Person {
    return this.#known.get(uid) ?? { uid, user: uid === 0 ? 'root' : String(uid), home: NO_HOME, governed: false };
  }

  known(user: UserKey): Person | undefined {
    const uid = typeof user === 'number' ? user : (this.names.uidOf(user) ?? uidIn(user));
    return uid === undefined ? undefined : this.#known.get(uid);
  }

  /** The kernel has found one of this uid's processes to be governed. */
  markGoverned(uid: number): void {
    if (uid !== 0) this.#known.set(uid, { ...this.get(uid), governed: true });
  }

  /** Starts a look-up of a uid whose account is unknown, once between scans and a few at a time. */
  lookUpIfUnknown(uid: number): Promise<Person> | undefined {
    if (
      this.get(uid).user !== String(uid) ||
      this.#triedSinceScan.has(uid) ||
      this.#backgroundLookups >= MAX_BACKGROUND_LOOKUPS
    )
      return undefined;
    this.#triedSinceScan.add(uid);
    this.#backgroundLookups++;
    return this.lookUp(uid).finally(() => this.#backgroundLookups--);
  }

  async find(user: UserKey): Promise<Person> {
    return this.known(user) ?? this.lookUp(user);
  }

  /** Who is to get a grant. NSS is asked again, unless the login has just done that. */
  async findGrantee(user: string): Promise<Person> {
    const known = this.known(user);
    try {
      if (!known?.governed) return await this.lookUp(user);
      if (performance.now() - (this.#lookedUp.get(user) ?? -Infinity) < LEASE_MS) return known;
      const lookup = this.lookUp(user);
      await waitAtMost(LOOKUP_TIMEOUT_MS, lookup);
      return this.known(user) ?? (await lookup);
    } finally {
      this.#lookedUp.delete(user);
    }
  }

  /** Asks NSS afresh, and falls back on what was known. A uid needs no account. */
  async lookUp(key: UserKey): Promise<Person> {
    const user = String(key);
    const namedUid = typeof key === 'string' ? this.names.uidOf(key) : undefined;
    const found = await this.accounts.users([key]).catch((error: unknown) => {
      if (this.known(key)) return undefined;
      throw new ProtocolError('unavailable', `could not look up the user "${user}": ${messageOf(error)}`);
    });
    // While the directory is down, a name of digits must not turn into whoever has that uid.
    const account = found?.find((each) => namedUid === undefined || uidIn(user) === undefined || each.user === user);
    if (found) {
      // An answer that differs from what was known may mean a second name, a new uid or a uid's new owner.
      const recheck = account ? this.names.namesToRecheck(account) : [namedUid ?? []].flat();
      const more = await this.accounts.users(recheck).catch(() => []);
      this.#update([...found, ...more], (uid) => this.get(uid).governed);
      this.#save();
    }
    if (account) {
      this.#lookedUp.set(user, performance.now());
      return { ...this.get(account.uid), user: account.user };
    }
    const person = this.known(key);
    if (person) return person;
    const uid = namedUid === undefined ? uidIn(user) : undefined;
    if (uid !== undefined) return this.get(uid);
    throw new ProtocolError('not-found', `there is no user "${user}"`);
  }

  /** Works out anew whom the site governs. `others` are further uids and names whose accounts are needed. */
  async scan(governed: SiteDocument['governed'], others: readonly (number | string)[]): Promise<void> {
    const { users = [], groups: names = [] } = (this.#governed = governed);
    // A slow directory may answer for an older site after it has answered for a newer one.
    const isStale = (): boolean => this.#governed !== governed;
    try {
      this.#directoryUp = false;
      this.#triedSinceScan.clear();
      const groups = await this.accounts.groups(names);
      if (isStale()) return;
      const missing = names.filter((name) => !groups.some((group) => group.name === name));
      const remembered = [...this.#groups].filter(([name]) => missing.includes(name));
      this.#groups = new Map([...remembered, ...groups.map(({ name, gid }) => [name, gid] as const)]);
      this.#directoryUp = missing.length === 0;
      const listed = groups.flatMap(({ members }) => members);
      this.members = [...new Set([...listed, ...(this.#directoryUp ? [] : this.members)])];

      const running = this.accounts.running();
      // A session keeps its groups after the account has lost them, and the kernel goes on governing it.
      const inSession = (uid: number): boolean => this.gids.some((gid) => running.get(uid)?.has(gid));
      const uids = new Set([
        ...this.#known.keys(),
        ...running.keys(),
        ...users.flatMap((user) => uidIn(user) ?? []),
        ...others.filter((id) => typeof id === 'number'),
      ]);
      const accounts = await this.accounts.users([
        ...uids,
        ...new Set([
          ...groups.flatMap(({ members }) => members.slice(0, EAGER_MEMBERS)),
          ...users,
          ...this.names.all(),
          ...others.filter((id) => typeof id === 'string'),
        ]),
      ]);
      const found = new Set(accounts.map(({ user }) => user));
      const respelt = await this.accounts.ownNames(users.filter((user) => !found.has(user) && !/^\d+$/.test(user)));
      if (isStale()) return;
      const stillUsed = [...this.#spellings].filter(([spelling]) => users.includes(spelling) && !found.has(spelling));
      this.#spellings = new Map([...stillUsed, ...respelt]);
      this.#update(accounts, inSession);
      for (const uid of uids) {
        if (inSession(uid)) this.markGoverned(uid);
        else if (this.#isDeleted(uid, accounts) && !running.has(uid)) this.#forget(uid);
      }
      this.#save();

      const unknown = [...missing, ...users.filter((user) => !this.known(this.#spellings.get(user) ?? user))].join(
        ', ',
      );
      this.complete = unknown === '';
      if (unknown) this.problems.raise('people', `the site governs ${unknown}, which this machine cannot look up`);
      else this.problems.clear('people');
    } catch (error) {
      if (isStale()) return;
      this.complete = false;
      this.problems.raise('people', `could not look up the governed users: ${messageOf(error)}`);
    }
  }

  #isDeleted(uid: number, found: readonly NssAccount[]): boolean {
    const named = [this.get(uid).user, ...this.names.of(uid)].some((user) => this.#isNamed({ uid, user }));
    return this.#directoryUp && !named && !found.some((account) => account.uid === uid);
  }

  #isNamed({ uid, user }: Pick<Person, 'uid' | 'user'>): boolean {
    const isTheirs = (name: string): boolean =>
      name.toLowerCase() === user.toLowerCase() || name === `${uid}` || this.#spellings.get(name) === user;
    return this.#governed.users?.some(isTheirs) ?? false;
  }

  #update(accounts: readonly NssAccount[], stillGoverned: (uid: number) => boolean): void {
    const people = [...new Set(accounts.map(({ uid }) => uid))].map((uid) =>
      this.#personOf(uid, accounts, stillGoverned(uid)),
    );
    const vacated = this.names.update(accounts);
    for (const person of this.#known.values()) {
      if (this.names.uidOf(person.user) === person.uid || !accounts.some(({ user }) => user === person.user)) continue;
      // The name has moved. Whatever still runs under the old uid stays as governed as it was.
      this.#known.set(person.uid, { ...person, user: String(person.uid) });
      vacated.add(person.uid);
    }
    for (const person of people) this.#known.set(person.uid, person);
    this.onAnswer(vacated);
  }

  /** The kernel knows only uids, so a uid with several names is governed if any of them is. */
  #personOf(uid: number, accounts: readonly NssAccount[], stillGoverned: boolean): Person {
    const before = this.get(uid);
    const own = accounts.filter((account) => account.uid === uid);
    const { user, home } = own.find((account) => account.user === before.user) ?? own[0] ?? before;
    const listed = own.some((account) => this.#isNamed(account) || this.gids.some((gid) => account.gids.includes(gid)));
    const undetermined = !this.#directoryUp && (before.governed || this.known(user)?.governed === true);
    // Root is never governed: it is the way back in.
    const governed = uid !== 0 && (listed || undetermined || stillGoverned);
    return { uid, user, home: home.startsWith('/') ? home : NO_HOME, governed };
  }

  #forget(uid: number): void {
    this.#known.delete(uid);
    this.names.forget(uid);
  }

  #save(): void {
    const spellings = this.#spellings.size > 0 ? Object.fromEntries(this.#spellings) : undefined;
    const record = { governed: this.governed(), groups: Object.fromEntries(this.#groups), spellings };
    const text = JSON.stringify(record);
    if (text === this.#saved) return;
    this.#saved = text;
    void this.problems.watch('save the list of governed users', this.store.put('people', record)).then((saved) => {
      if (!saved) this.#saved = '';
    });
  }
}
