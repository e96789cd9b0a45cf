/**
 * A directory in Active Directory's own schema: one `msDS-App-Configuration` for each name, straight under the base.
 *
 * There is no entry for the index. Controllers replicate an attribute whole, so of two lists that were announced at two
 * controllers, one would be lost. The index is made up from the lists' own entries.
 */
import { createHash } from 'node:crypto';
import type { Entry as Row } from 'ldapts';
import type { Identity } from '../kerberos/context.js';
import { FleetError } from './errors.js';
import { formatIndex, INDEX, isListName, SITE } from './layout.js';
import { LdapConnection, type Protection } from './ldap-connection.js';
import { attribute, change, conflict, LdapContainer, ResultCode, text, values } from './ldap-container.js';
import { sealedByKerberos } from './ldap-kerberos.js';
import type { DirectoryEntry, DirectorySettings, DirectoryStore } from './source.js';

const CLASS = 'msDS-App-Configuration';
const CONTENT = 'msDS-ByteArray';
const SEQUENCE_NUMBER = 'uSNChanged';
const FORMAT = 1;
/** A value may have a million bytes. */
const PART_BYTES = 900_000;
/** A deleted entry has no sequence number to find it by, so the lists are listed in full this often. */
const RELIST_MS = 60_000;

/** A `cn` may have 64 characters, and a list's name can have more. */
const cnOf = (name: string): string => name.replace(/^list-/, 'r-');
const nameOf = (cn: string): string => cn.replace(/^r-/, 'list-');

/** Values have no order, so each starts with the format's version and its own number, a byte each. */
export function toValues(bytes: Uint8Array): Buffer[] {
  return Array.from({ length: Math.ceil(bytes.length / PART_BYTES) }, (_, part) =>
    Buffer.concat([Buffer.of(FORMAT, part), bytes.subarray(part * PART_BYTES, (part + 1) * PART_BYTES)]),
  );
}

/** Values in another format give no bytes, which no verification accepts. */
export function fromValues(stored: readonly Buffer[]): Buffer {
  const parts = stored.toSorted(Buffer.compare);
  const isWhole = parts.every((value, part) => value[0] === FORMAT && value[1] === part);
  return Buffer.concat(isWhole ? parts.map((value) => value.subarray(2)) : []);
}

const valuesOf = (row: Row | undefined): Buffer[] => values(row?.[CONTENT]).map((value) => Buffer.from(value));

/** The lists that one controller had. Its sequence numbers mean nothing elsewhere, nor after it has been restored. */
interface Listing {
  readonly index: Required<DirectoryEntry>;
  readonly highest: bigint;
  readonly connection: number;
  readonly until: number;
}

export class ActiveDirectoryStore implements DirectoryStore {
  readonly #container: LdapContainer;
  #listing: Listing | undefined;

  constructor(
    address: string,
    { base }: Pick<DirectorySettings, 'base'>,
    identities: readonly Identity[],
    protection: Protection = sealedByKerberos(identities),
  ) {
    const url = new URL(address);
    this.#container = new LdapContainer(base, {
      content: [CONTENT],
      bytesOf: (_, row) => fromValues(valuesOf(row)),
      connect: () => new LdapConnection(url, protection),
      explain: (code) =>
        code === ResultCode.noAccess
          ? new FleetError('denied', `it does not let this account write under ${base}`, {
              hint: "Get an officer's ticket with kinit. `klist` shows whose you have.",
            })
          : undefined,
    });
  }

  async *changes(seen: ReadonlyMap<string, string | undefined>): AsyncGenerator<[string, DirectoryEntry | null]> {
    const entries = [...seen].filter(([name]) => name !== INDEX).map(([name, stamp]) => [cnOf(name), stamp] as const);
    for await (const [cn, entry] of this.#container.changes(new Map(entries))) {
      if (!entry && isListName(nameOf(cn))) this.#listing = undefined;
      yield [nameOf(cn), entry];
    }
    if (!seen.has(INDEX)) return;
    const stamp = seen.get(INDEX);
    const { index } = (stamp !== undefined && (await this.#unchangedListing())) || (await this.#list());
    if (index.stamp !== stamp) yield [INDEX, index];
  }

  async prepare(): Promise<void> {
    try {
      await this.#container.find([SITE], []);
    } catch (error) {
      if (!(error instanceof FleetError) || error.code !== 'not-prepared') throw error;
      await this.#container.create();
    }
  }

  /** Deleting the former values in the same request makes the controller refuse if another desk has changed them. */
  async put(name: string, bytes: Uint8Array, former?: Uint8Array): Promise<void> {
    const cn = cnOf(name);
    const dn = this.#container.dn(cn);
    if (!former) {
      const entry = [attribute('objectClass', CLASS), attribute(CONTENT, ...toValues(bytes))];
      return this.#container.write((client) => client.add(dn, entry));
    }
    const stored = valuesOf((await this.#container.find([cn], [CONTENT])).get(cn));
    if (!fromValues(stored).equals(former)) throw conflict();
    const removal = stored.length > 0 ? [change('delete', CONTENT, ...stored)] : [];
    await this.#container.write((client) =>
      client.modify(dn, [...removal, change('add', CONTENT, ...toValues(bytes))]),
    );
  }

  /** A list is in the index as soon as it is stored. */
  async announce(): Promise<void> {}

  withdraw(list: string): Promise<void> {
    return this.#container.delete(cnOf(list));
  }

  policyNames(): Promise<string[]> {
    return this.#container.policyNames();
  }

  close(): void {
    this.#container.close();
  }

  async #unchangedListing(): Promise<Listing | undefined> {
    const listing = this.#listing;
    if (!listing || performance.now() > listing.until) return undefined;
    const newer = await this.#container.list(`(&(cn=r-*)(${SEQUENCE_NUMBER}>=${listing.highest + 1n}))`);
    return newer?.length === 0 && listing.connection === this.#container.connections ? listing : undefined;
  }

  async #list(): Promise<Listing> {
    const rows = await this.#container.list('(cn=r-*)', [SEQUENCE_NUMBER]);
    if (!rows) throw new FleetError('bad-reply', 'it will not list the revocation lists');
    const numbers = rows.map((row) => BigInt(/^\d{1,20}$/.exec(text(row[SEQUENCE_NUMBER]) ?? '')?.[0] ?? 0));
    // When two controllers have each made one name, the loser is renamed, and is then no list.
    const bytes = formatIndex(rows.map((row) => nameOf(text(row.cn) ?? '')).filter(isListName));
    return (this.#listing = {
      index: { bytes, stamp: createHash('sha256').update(bytes).digest('hex') },
      highest: numbers.reduce((highest, each) => (each > highest ? each : highest), 0n),
      connection: this.#container.connections,
      until: performance.now() + RELIST_MS,
    });
  }
}
