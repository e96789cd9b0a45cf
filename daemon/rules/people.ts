/** Who is governed. A directory that is down or slow can make nobody less governed than they were. */
import { messageOf } from '../../policy-schema/index.js';
import type { SiteDocument } from '../../policy-schema/index.js';
import { PulseError, type Person } from '../client/index.js';
import type { Account, Accounts } from '../system/accounts.js';
import type { Problems } from '../system/problems.js';
import type { Store } from '../system/store.js';

/** A group may have a whole bank in it. Members past these get their table when they first run a program. */
const EAGER_MEMBERS = 64;
const MAX_MEETINGS = 16;
const NO_HOME = '/nonexistent';

export interface PeopleRecord {
  readonly governed: readonly Person[];
  readonly groups: Readonly<Record<string, number>>;
}

export class People {
  readonly #known = new Map<number, Person>();
  #governed: SiteDocument['governed'] = {};
  #groups = new Map<string, number>();
  /** Whether the last look-up found every governed group. If not, a missing membership proves nothing. */
  #directoryUp = false;
  readonly #met = new Set<number>();
  #meeting = 0;
  #saved = '';
  /** Whether the last survey found every user and group that the site names. */
  complete = true;

  constructor(
    private readonly accounts: Accounts,
    private readonly store: Store<PeopleRecord>,
    private readonly problems: Problems,
  ) {
    store.load((record) => {
      for (const person of record.governed) this.#known.set(person.uid, person);
      this.#groups = new Map(Object.entries(record.groups));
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

  known(user: string): Person | undefined {
    if (/^\d+$/.test(user)) return this.#known.get(Number(user));
    return [...this.#known.values()].find((person) => person.user === user);
  }

  /** The kernel has found one of this uid's processes to be governed. */
  markGoverned(uid: number): void {
    if (uid !== 0) this.#known.set(uid, { ...this.get(uid), governed: true });
  }

  /** Starts a look-up of a uid whose account is unknown, once between surveys and a few at a time. */
  meet(uid: number): Promise<Person> | undefined {
    if (this.get(uid).user !== String(uid) || this.#met.has(uid) || this.#meeting >= MAX_MEETINGS) return undefined;
    this.#met.add(uid);
    this.#meeting++;
    return this.lookUp(String(uid)).finally(() => this.#meeting--);
  }

  async find(user: string): Promise<Person> {
    return this.known(user) ?? this.lookUp(user);
  }

  /** Asks NSS afresh, and falls back on what was known. A uid needs no account. */
  async lookUp(user: string): Promise<Person> {
    const found = await this.accounts.users([user]).catch((error: unknown) => {
      if (this.known(user)) return [];
      throw new PulseError('unavailable', `could not look up the user "${user}": ${messageOf(error)}`);
    });
    for (const account of found) this.#admit(account, this.get(account.uid).governed);
    this.#save();
    const person = found[0] ? this.get(found[0].uid) : this.known(user);
    if (person) return person;
    if (/^\d{1,10}$/.test(user) && Number(user) < 2 ** 32 - 1) return this.get(Number(user));
    throw new PulseError('not-found', `there is no user "${user}"`);
  }

  /** Works out anew whom the site governs. `others` are further uids whose accounts are needed. */
  async survey(governed: SiteDocument['governed'], others: readonly number[]): Promise<void> {
    const { users = [], groups: names = [] } = (this.#governed = governed);
    // A slow directory may answer for an older site after it has answered for a newer one.
    const overtaken = (): boolean => this.#governed !== governed;
    try {
      this.#directoryUp = false;
      this.#met.clear();
      const groups = await this.accounts.groups(names);
      if (overtaken()) return;
      const missing = names.filter((name) => !groups.some((group) => group.name.toLowerCase() === name.toLowerCase()));
      const remembered = [...this.#groups].filter(([name]) => missing.includes(name));
      const spelt = (name: string): string => names.find((each) => each.toLowerCase() === name.toLowerCase()) ?? name;
      this.#groups = new Map([...remembered, ...groups.map(({ name, gid }) => [spelt(name), gid] as const)]);
      this.#directoryUp = missing.length === 0;

      const running = this.accounts.running();
      // A session keeps its groups after the account has lost them, and the kernel goes on governing it.
      const inSession = (uid: number): boolean => this.gids.some((gid) => running.get(uid)?.has(gid));
      const members = groups.flatMap((group) => group.members.slice(0, EAGER_MEMBERS));
      const uids = new Set([...this.#known.keys(), ...running.keys(), ...others]);
      const accounts = await this.accounts.users([...uids, ...members, ...users]);
      if (overtaken()) return;
      for (const account of accounts) this.#admit(account, inSession(account.uid));
      for (const uid of uids) {
        if (inSession(uid)) this.markGoverned(uid);
        else if (this.#isDeleted(uid, accounts) && !running.has(uid)) this.#known.delete(uid);
      }
      this.#save();

      const unknown = [...missing, ...users.filter((user) => !this.known(user))].join(', ');
      this.complete = unknown === '';
      if (unknown) this.problems.raise('people', `the site governs ${unknown}, which this machine cannot look up`);
      else this.problems.clear('people');
    } catch (error) {
      if (overtaken()) return;
      this.complete = false;
      this.problems.raise('people', `could not look up the governed users: ${messageOf(error)}`);
    }
  }

  #isDeleted(uid: number, found: readonly Account[]): boolean {
    const named = this.#isNamed(this.get(uid));
    return this.#directoryUp && !named && !found.some((account) => account.uid === uid);
  }

  #isNamed({ uid, user }: Pick<Person, 'uid' | 'user'>): boolean {
    return (
      this.#governed.users?.some((name) => name.toLowerCase() === user.toLowerCase() || name === `${uid}`) ?? false
    );
  }

  #admit(account: Account, stillGoverned: boolean): void {
    const { uid, user, home, gids } = account;
    const listed = this.#isNamed(account) || this.gids.some((gid) => gids.includes(gid));
    const unproven = !this.#directoryUp && this.get(uid).governed;
    // Root is never governed: it is the way back in.
    const governed = uid !== 0 && (listed || unproven || stillGoverned);
    this.#known.set(uid, { uid, user, home: home.startsWith('/') ? home : NO_HOME, governed });
  }

  #save(): void {
    const record = { governed: this.governed(), groups: Object.fromEntries(this.#groups) };
    const text = JSON.stringify(record);
    if (text === this.#saved) return;
    this.problems.attempt('save the list of governed users', () => {
      this.store.put('people', record);
      this.#saved = text;
    });
  }
}
