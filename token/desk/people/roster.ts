/**
 * Everyone on record, with what needs attention first. Verifying a policy takes milliseconds, so a long list is ordered
 * by what the policies say, the part that is shown is verified at once, and the rest in the background.
 */
import { statSync } from 'node:fs';
import { digestOf, type PolicyDocument } from '../../../policy-schema/index.js';
import type { Desk } from '../folder.js';
import { DAY, now } from '../validity.js';
import { Findings } from './findings.js';
import { currentPolicy, type HeldPolicy, type Holder, Holders } from './holders.js';
import { inSlices } from './slices.js';
import { readStaff, type StaffMember } from './staff.js';

/** In the order of the list. A `stopped` policy is refused before its end, for another reason than its holder's revocation. */
const STANDINGS = ['expiring', 'stopped', 'expired', 'no-policy', 'no-token', 'not-begun', 'valid', 'revoked'] as const;
export type Standing = (typeof STANDINGS)[number];

export interface Person extends StaffMember {
  readonly standing: Standing;
  /** The name of their policy. `role` is the one that the staff list expects. */
  readonly policy?: string;
  readonly signer?: string;
  readonly until?: number;
  /** The end of their appointment, if they are an officer in office. */
  readonly officerUntil?: number;
  readonly problem?: string;
}

interface Entry {
  readonly member: StaffMember;
  readonly holder?: Holder;
  readonly searchable: string;
}

const SOON = 14 * DAY;

const folded = (text: string): string => text.normalize('NFKD').replace(/\p{M}/gu, '').toLowerCase();
const endOf = ({ until = Infinity, officerUntil = Infinity }: Person): number =>
  Math.min(until, officerUntil, Number.MAX_VALUE);

/** Of those that have expired, the latest come first. */
function byUrgency(a: Person, b: Person): number {
  const sooner = a.standing === 'expired' ? endOf(b) - endOf(a) : endOf(a) - endOf(b);
  return STANDINGS.indexOf(a.standing) - STANDINGS.indexOf(b.standing) || sooner || (a.user < b.user ? -1 : 1);
}

export class Roster {
  readonly #holders = new Holders();
  #entries = new Map<string, Entry>();
  #findings!: Findings;
  #stamps = { files: '', trust: '' };
  #isVerifying = false;

  /** Takes in what has changed in the desk folder. Call it before the other methods. */
  refresh(desk: Desk): this {
    const changedAt = (name: 'records' | 'staff.json'): string => {
      const { mtimeMs, size, ino } = statSync(desk.path(name), { throwIfNoEntry: false }) ?? {};
      return [mtimeMs, size, ino].join();
    };
    const files = [changedAt('records'), changedAt('staff.json'), desk.records.ledger.head()?.digest].join();
    const trust = [desk.signedSite(), ...desk.trust.revocations.map(({ bytes }) => bytes)].map(digestOf).join();
    if (files !== this.#stamps.files) this.#readEntries(desk);
    if (trust !== this.#stamps.trust) this.#findings = new Findings(desk.trust);
    this.#stamps = { files, trust };
    return this;
  }

  /** Those whose account, name or role has every word of `search`. Pass any that are to be shown through `verified`. */
  list(search = ''): Person[] {
    const words = folded(search).split(/\s+/).filter(Boolean);
    const found = [...this.#entries.values()].filter(({ searchable }) =>
      words.every((word) => searchable.includes(word)),
    );
    const time = now();
    return found.map((entry) => this.#person(entry, time)).sort(byUrgency);
  }

  verified(user: string): Person | undefined {
    const entry = this.#entries.get(user);
    const policy = entry?.holder && currentPolicy(entry.holder);
    if (policy) this.#findings.verify(policy);
    return entry && this.#person(entry);
  }

  /** The same object for everyone who has the same policy. */
  documentOf(user: string): PolicyDocument | undefined {
    const holder = this.#entries.get(user)?.holder;
    return holder && (currentPolicy(holder)?.document as PolicyDocument | undefined);
  }

  get unverified(): number {
    return this.#pending().length;
  }

  readAhead(desk: Desk, signal: AbortSignal): Promise<void> {
    return this.#holders.readAhead(desk.records, signal);
  }

  async verifyRest(signal: AbortSignal): Promise<void> {
    if (this.#isVerifying) return;
    this.#isVerifying = true;
    try {
      for (let pending = this.#pending(); pending.length > 0 && !signal.aborted; pending = this.#pending()) {
        await inSlices(pending, signal, (policy) => this.#findings.verify(policy));
      }
    } finally {
      this.#isVerifying = false;
    }
  }

  #readEntries(desk: Desk): void {
    const staff = readStaff(desk);
    const holders = new Map(this.#holders.read(desk.records).map((holder) => [holder.user, holder]));
    this.#entries = new Map();
    for (const user of new Set([...holders.keys(), ...staff.keys()])) {
      const [member, holder] = [staff.get(user) ?? { user }, holders.get(user)];
      const searchable = folded([user, member.name, member.role, holder?.policies.at(-1)?.name].join(' '));
      this.#entries.set(user, { member, holder, searchable });
    }
  }

  #pending(): HeldPolicy[] {
    const time = now();
    const policies = [...this.#entries.values()].map(({ holder }) => holder && currentPolicy(holder, time));
    return policies.filter(
      (policy): policy is HeldPolicy => policy !== undefined && this.#findings.isDue(policy, time),
    );
  }

  /** It runs for everyone at each search, so it makes one object of one shape, and spreads none. */
  #person({ member: { user, name, role }, holder }: Entry, time = now()): Person {
    const held = holder && currentPolicy(holder, time);
    const office = holder && this.#findings.endOfOffice(holder, time);
    const finding = held && this.#findings.outcomeOf(held);
    const until = typeof finding === 'number' ? finding : held?.until;
    const revocation = held && this.#findings.revocationOf(held);
    const problem = revocation ?? (typeof finding === 'string' ? finding : undefined);
    let standing: Standing = Math.min(until ?? Infinity, office ?? Infinity) < time + SOON ? 'expiring' : 'valid';
    if (!holder) standing = 'no-token';
    else if (!held || until === undefined) standing = office ? standing : 'no-policy';
    else if (revocation) standing = 'revoked';
    else if (until <= time) standing = 'expired';
    else if (held.notBefore > time) standing = 'not-begun';
    else if (problem) standing = 'stopped';
    return {
      user,
      name,
      role,
      standing,
      policy: held?.name,
      signer: held?.signer,
      until,
      officerUntil: office,
      problem,
    };
  }
}
