/** One server of the directory: what it held at the last look, and whether that can be relied on. */
import {
  byAdmissionOrder,
  readRevocationList,
  type RevocationList,
  TrustError,
  type TrustErrorCode,
} from '../../policy-schema/index.js';
import { FleetError, reasonOf } from './errors.js';
import { INDEX, nameOf, parseIndex, parseListName, SITE, type ListName } from './layout.js';
import { fetchAll, type Entry, type Source } from './source.js';

/** No honest publisher puts such an object in the directory. */
const FORGERY: readonly TrustErrorCode[] = [
  'malformed',
  'too-large',
  'wrong-type',
  'bad-signature',
  'user-not-verified',
  'unknown-signer',
  'wrong-organisation',
];
/** A list that was good when it was published can come to be refused for these. */
const OUTLIVED: readonly TrustErrorCode[] = ['revoked', 'expired'];
/** A refusal may pass: a policy's first day comes, or the site file that it needs. */
const RECONSIDER_MS = 30_000;
/** Of lists that wait to be put in order. The rest are left for the next look. */
const MOST_WAITING_BYTES = 64 << 20;

/** What the replicas of one workstation have delivered between them. */
export class Knowledge {
  /** Counts the site files accepted. A new one can change what any other object is worth. */
  epoch = 0;
  site: Buffer | undefined;
  readonly lists = new Set<string>();
  /** The serial of each signer's newest list. */
  readonly newest = new Map<string, number>();

  /** `heartbeat` is the site's, in seconds. */
  constructor(
    readonly admit: (object: Uint8Array) => Promise<unknown>,
    readonly heartbeat = Infinity,
  ) {}
}

interface Look {
  readonly stamp: string | undefined;
  /** When to offer it again although it has not changed. */
  readonly until: number;
  readonly epoch: number;
  /** Why it shows that the replica is stale or forged. */
  readonly fault?: string;
}

export class Replica {
  readonly #looks = new Map<string, Look>();
  #lists: ListName[] = [];

  constructor(
    private readonly source: Source,
    private readonly known: Knowledge,
  ) {}

  /**
   * Delivers whatever is new among the site file, the revocation lists and these policies. Returns why the replica
   * cannot be called current, if there is a reason, and throws if it could not be read. One bad object never holds
   * up the others.
   */
  async pass(policies: readonly string[]): Promise<string | undefined> {
    const names = [SITE, INDEX, ...policies];
    const seen = new Map(names.map((name) => [name, this.#standing(name)?.stamp]));
    const changed: [string, Entry | null][] = [];
    for await (const [name, entry] of this.source.changes(seen)) {
      if (name === SITE) await this.#offerSite(entry);
      else if (name === INDEX) this.#readIndex(entry);
      else changed.push([name, entry]);
    }
    await this.#deliverLists();
    for (const [name, entry] of changed) await this.#offerPolicy(name, entry);

    const relevant = new Set([...names, ...this.#lists.map(({ name }) => name)]);
    for (const name of this.#looks.keys()) if (!relevant.has(name)) this.#looks.delete(name);
    return [...this.#looks.values()].find(({ fault }) => fault)?.fault ?? this.#missingList() ?? this.#silence();
  }

  async #deliverLists(): Promise<void> {
    const wanted = this.#lists
      .map(({ name }) => name)
      .filter((name) => !this.known.lists.has(name) && !this.#standing(name));
    const waiting: { name: string; entry: Entry; list: RevocationList }[] = [];
    let bytes = 0;
    try {
      for await (const [name, entry] of fetchAll(this.source, wanted)) {
        const list = entry && listIn(entry);
        if (list) waiting.push({ name, entry, list });
        else await this.#offerList(parseListName(name), entry);
        if ((bytes += entry?.bytes.length ?? 0) > MOST_WAITING_BYTES)
          throw new FleetError('bad-reply', 'its revocation lists are too large to take at one look');
      }
    } finally {
      for (const { name, entry } of waiting.sort((a, b) => byAdmissionOrder(a.list, b.list)))
        await this.#offerList(parseListName(name), entry);
    }
  }

  #standing(name: string): Look | undefined {
    const look = this.#looks.get(name);
    return look?.epoch === this.known.epoch && look.until > performance.now() ? look : undefined;
  }

  #note(name: string, entry: Entry | null, refusal?: unknown, fault?: string): void {
    // A failure of the workstation's own, such as pulsed restarting, is tried again at the next look.
    const patience = refusal === undefined ? Infinity : refusal instanceof TrustError ? RECONSIDER_MS : 0;
    this.#looks.set(name, { stamp: entry?.stamp, until: performance.now() + patience, epoch: this.known.epoch, fault });
  }

  /** Returns the refusal, if there is one. */
  async #offer(name: string, entry: Entry | null): Promise<unknown> {
    try {
      if (!entry) throw new FleetError('bad-reply', 'it is missing');
      if (nameOf(entry.bytes) !== name) throw new TrustError('wrong-type', 'another object is in its place');
      await this.known.admit(entry.bytes);
      return undefined;
    } catch (error) {
      return error instanceof FleetError && entry ? new TrustError('wrong-type', error.message) : error;
    }
  }

  async #offerSite(entry: Entry | null): Promise<void> {
    const refusal = await this.#offer(SITE, entry);
    if (entry && !refusal && !this.known.site?.equals(entry.bytes)) {
      if (this.known.site) this.known.epoch++;
      this.known.site = entry.bytes;
    }
    this.#note(SITE, entry, refusal, refusal ? `its site file is no good: ${reasonOf(refusal)}` : undefined);
  }

  #readIndex(entry: Entry | null): void {
    try {
      if (!entry) throw new FleetError('bad-reply', 'it has no index of revocation lists');
      this.#lists = parseIndex(entry.bytes);
      this.#note(INDEX, entry);
    } catch (error) {
      this.#note(INDEX, entry, error, reasonOf(error));
    }
  }

  async #offerList({ name, signer, serial }: ListName, entry: Entry | null): Promise<void> {
    const refusal = await this.#offer(name, entry);
    if (!refusal) {
      this.known.lists.add(name);
      this.known.newest.set(signer, Math.max(serial, this.known.newest.get(signer) ?? 0));
      return void this.#looks.delete(name);
    }
    const harmless = hasCode(refusal, OUTLIVED) || (hasCode(refusal, ['superseded']) && this.#has(signer, serial + 1));
    this.#note(name, entry, refusal, harmless ? undefined : `a revocation list is no good: ${reasonOf(refusal)}`);
  }

  /** A policy may have expired, or been replaced token to token, and nothing be wrong with the replica. */
  async #offerPolicy(name: string, entry: Entry | null): Promise<void> {
    const refusal = entry ? await this.#offer(name, entry) : undefined;
    this.#note(
      name,
      entry,
      refusal,
      hasCode(refusal, FORGERY) ? `a policy is no good: ${reasonOf(refusal)}` : undefined,
    );
  }

  #has(signer: string, serial: number): boolean {
    return this.#lists.some((list) => list.signer === signer && list.serial >= serial);
  }

  /** A list's serial is the time of its signing, and so the one proof of freshness that a server cannot make up. */
  #silence(): string | undefined {
    const { lists, heartbeat } = this.known;
    const newest = this.#lists.findLast(({ name }) => lists.has(name))?.serial ?? 0;
    return Date.now() / 1000 - newest > heartbeat
      ? 'its newest revocation list is older than the heartbeat'
      : undefined;
  }

  #missingList(): string | undefined {
    const offered = new Map(this.#lists.map(({ signer, serial }) => [signer, serial]));
    const behind = [...this.known.newest].some(([signer, serial]) => (offered.get(signer) ?? 0) < serial);
    return behind ? 'it lacks a revocation list that has been published' : undefined;
  }
}

/** Unverified, and good only for choosing the order. */
function listIn({ bytes }: Entry): RevocationList | undefined {
  try {
    return readRevocationList(bytes);
  } catch {
    return undefined;
  }
}

function hasCode(error: unknown, codes: readonly TrustErrorCode[]): boolean {
  return error instanceof TrustError && codes.includes(error.code);
}
