/** One server of the directory: what it held at the last poll, and whether that can be relied on. */
import {
  byAdmissionOrder,
  readRevocationList,
  type RevocationList,
  TrustError,
  type TrustErrorCode,
} from '../../policy-schema/index.js';
import { FleetError, reasonOf } from './errors.js';
import { INDEX, nameOf, parseIndex, parseListName, SITE, type ListName } from './layout.js';
import { fetchAll, type DirectoryEntry, type DirectorySource } from './source.js';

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
/** A list that was valid when it was published is refused with these codes once its signer has left office. */
const SIGNER_GONE: readonly TrustErrorCode[] = ['revoked', 'expired', 'second-signature'];
/** A refused object is offered again after this long, because its start date or the site file it needs may have come. */
const RETRY_MS = 30_000;
/** The most bytes of revocation lists that one poll buffers for sorting. The rest are left for the next poll. */
const MAX_BUFFERED_BYTES = 64 << 20;

/** What all of a workstation's servers have delivered so far. Each server is compared with it. */
export class SharedState {
  /** Counts the site files accepted. A new one can change whether any other object is valid, so all are offered again. */
  epoch = 0;
  site: Buffer | undefined;
  /** The names of the revocation lists that were accepted. */
  readonly lists = new Set<string>();
  /** The serial of each signer's newest list. */
  readonly newest = new Map<string, number>();

  /** `heartbeat` is the site's, in seconds. */
  constructor(
    readonly admit: (object: Uint8Array) => Promise<unknown>,
    readonly heartbeat = Infinity,
  ) {}
}

/** What came of an entry when it was last fetched. */
interface Fetched {
  readonly stamp: string | undefined;
  /** When to offer it again although it has not changed. */
  readonly until: number;
  readonly epoch: number;
  /** Why it shows that the replica is stale or forged. */
  readonly fault?: string;
}

export class Replica {
  readonly #fetched = new Map<string, Fetched>();
  #lists: ListName[] = [];

  constructor(
    private readonly source: DirectorySource,
    private readonly shared: SharedState,
  ) {}

  /**
   * Delivers whatever is new among the site file, the revocation lists and these policies. Returns why the replica
   * cannot be called current, if there is a reason, and throws if it could not be read. One bad object never holds
   * up the others.
   */
  async sync(policies: readonly string[]): Promise<string | undefined> {
    const names = [SITE, INDEX, ...policies];
    const seen = new Map(names.map((name) => [name, this.#stillValid(name)?.stamp]));
    const changed: [string, DirectoryEntry | null][] = [];
    for await (const [name, entry] of this.source.changes(seen)) {
      if (name === SITE) await this.#offerSite(entry);
      else if (name === INDEX) this.#readIndex(entry);
      else changed.push([name, entry]);
    }
    await this.#deliverLists();
    for (const [name, entry] of changed) await this.#offerPolicy(name, entry);

    const relevant = new Set([...names, ...this.#lists.map(({ name }) => name)]);
    for (const name of this.#fetched.keys()) if (!relevant.has(name)) this.#fetched.delete(name);
    return (
      [...this.#fetched.values()].find(({ fault }) => fault)?.fault ?? this.#missingList() ?? this.#missedHeartbeat()
    );
  }

  async #deliverLists(): Promise<void> {
    const wanted = this.#lists
      .map(({ name }) => name)
      .filter((name) => !this.shared.lists.has(name) && !this.#stillValid(name));
    const waiting: { name: string; entry: DirectoryEntry; list: RevocationList }[] = [];
    let bytes = 0;
    try {
      for await (const [name, entry] of fetchAll(this.source, wanted)) {
        const list = entry && listIn(entry);
        if (list) waiting.push({ name, entry, list });
        else await this.#offerList(parseListName(name), entry);
        if ((bytes += entry?.bytes.length ?? 0) > MAX_BUFFERED_BYTES)
          throw new FleetError('bad-reply', 'its revocation lists are too large to take in one poll');
      }
    } finally {
      for (const { name, entry } of waiting.sort((a, b) => byAdmissionOrder(a.list, b.list)))
        await this.#offerList(parseListName(name), entry);
    }
  }

  /** The last fetch of this entry, unless it is due to be offered again. */
  #stillValid(name: string): Fetched | undefined {
    const last = this.#fetched.get(name);
    return last?.epoch === this.shared.epoch && last.until > performance.now() ? last : undefined;
  }

  #remember(name: string, entry: DirectoryEntry | null, refusal?: unknown, fault?: string): void {
    // A failure of the workstation's own, such as pulsed restarting, is tried again at the next poll.
    const retryMs = refusal === undefined ? Infinity : refusal instanceof TrustError ? RETRY_MS : 0;
    this.#fetched.set(name, {
      stamp: entry?.stamp,
      until: performance.now() + retryMs,
      epoch: this.shared.epoch,
      fault,
    });
  }

  /** Returns the refusal, if there is one. */
  async #offer(name: string, entry: DirectoryEntry | null): Promise<unknown> {
    try {
      if (!entry) throw new FleetError('bad-reply', 'it is missing');
      if (nameOf(entry.bytes) !== name) throw new TrustError('wrong-type', 'another object is in its place');
      await this.shared.admit(entry.bytes);
      return undefined;
    } catch (error) {
      return error instanceof FleetError && entry ? new TrustError('wrong-type', error.message) : error;
    }
  }

  async #offerSite(entry: DirectoryEntry | null): Promise<void> {
    const refusal = await this.#offer(SITE, entry);
    if (entry && !refusal && !this.shared.site?.equals(entry.bytes)) {
      if (this.shared.site) this.shared.epoch++;
      this.shared.site = entry.bytes;
    }
    this.#remember(SITE, entry, refusal, refusal ? `its site file is no good: ${reasonOf(refusal)}` : undefined);
  }

  #readIndex(entry: DirectoryEntry | null): void {
    try {
      if (!entry) throw new FleetError('bad-reply', 'it has no index of revocation lists');
      this.#lists = parseIndex(entry.bytes);
      this.#remember(INDEX, entry);
    } catch (error) {
      this.#remember(INDEX, entry, error, reasonOf(error));
    }
  }

  async #offerList({ name, signer, serial }: ListName, entry: DirectoryEntry | null): Promise<void> {
    const refusal = await this.#offer(name, entry);
    if (!refusal) {
      this.shared.lists.add(name);
      this.shared.newest.set(signer, Math.max(serial, this.shared.newest.get(signer) ?? 0));
      return void this.#fetched.delete(name);
    }
    const harmless =
      hasCode(refusal, SIGNER_GONE) || (hasCode(refusal, ['superseded']) && this.#has(signer, serial + 1));
    this.#remember(name, entry, refusal, harmless ? undefined : `a revocation list is no good: ${reasonOf(refusal)}`);
  }

  /** Only a forged policy is the server's fault. One that has expired, or was replaced at a desk, is not. */
  async #offerPolicy(name: string, entry: DirectoryEntry | null): Promise<void> {
    const refusal = entry ? await this.#offer(name, entry) : undefined;
    this.#remember(
      name,
      entry,
      refusal,
      hasCode(refusal, FORGERY) ? `a policy is no good: ${reasonOf(refusal)}` : undefined,
    );
  }

  #has(signer: string, serial: number): boolean {
    return this.#lists.some((list) => list.signer === signer && list.serial >= serial);
  }

  /** A list's serial is the time when it was signed, which is the only evidence of freshness that a server cannot forge. */
  #missedHeartbeat(): string | undefined {
    const { lists, heartbeat } = this.shared;
    const newest = this.#lists.findLast(({ name }) => lists.has(name))?.serial ?? 0;
    return Date.now() / 1000 - newest > heartbeat
      ? 'its newest revocation list is older than the heartbeat'
      : undefined;
  }

  #missingList(): string | undefined {
    const offered = new Map(this.#lists.map(({ signer, serial }) => [signer, serial]));
    const behind = [...this.shared.newest].some(([signer, serial]) => (offered.get(signer) ?? 0) < serial);
    return behind ? 'it lacks a revocation list that has been published' : undefined;
  }
}

/** Parses a list without verifying it, only to decide the order in which lists are offered. */
function listIn({ bytes }: DirectoryEntry): RevocationList | undefined {
  try {
    return readRevocationList(bytes);
  } catch {
    return undefined;
  }
}

function hasCode(error: unknown, codes: readonly TrustErrorCode[]): boolean {
  return error instanceof TrustError && codes.includes(error.code);
}
