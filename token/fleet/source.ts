/** The interfaces that each kind of directory implements. layout.ts describes the names of the entries. */
import type { SiteDocument } from '../../policy-schema/index.js';

/** The `directory` section of the site file. */
export type DirectorySettings = NonNullable<SiteDocument['directory']>;

export interface LdapAccount {
  readonly dn: string;
  readonly password: string;
}

export interface DirectoryEntry {
  readonly bytes: Buffer;
  /** A version mark, such as an ETag, that changes whenever the bytes do. Absent if the server has no reliable one. */
  readonly stamp?: string;
}

/** One server, for reading. It is not trusted: the caller verifies all that it returns. */
export interface DirectorySource {
  /**
   * Given names, each with the stamp last seen for it if any, yields those that have changed. A name that the
   * server lacks comes with null.
   */
  changes(seen: ReadonlyMap<string, string | undefined>): AsyncIterable<[string, DirectoryEntry | null]>;
  /** Rejects the requests in progress. A later request connects again. */
  close(): void;
}

/** One LDAP server or folder, for publishing. */
export interface DirectoryStore extends DirectorySource {
  /** Creates the base entry or folder and its empty index, if they are missing. */
  prepare(): Promise<void>;
  /** Fails with `conflict` if the entry no longer holds `former`, if the store can detect that. */
  put(name: string, bytes: Uint8Array, former?: Uint8Array): Promise<void>;
  /** Adds a revocation list to the index, after `put` has stored it. */
  announce(list: string): Promise<void>;
  /** Takes a list out of the index and deletes it. */
  withdraw(list: string): Promise<void>;
  policyNames(): Promise<string[]>;
}

/** How long a server may stay silent in the middle of a request. */
export const IDLE_TIMEOUT_MS = 10_000;
/** How long one request may take in all, even if the server keeps sending. */
export const REQUEST_TIMEOUT_MS = 60_000;

export function fetchAll(source: DirectorySource, names: Iterable<string>): ReturnType<DirectorySource['changes']> {
  return source.changes(new Map([...names].map((name) => [name, undefined])));
}

export async function fetchOne(source: DirectorySource, name: string): Promise<Buffer | undefined> {
  for await (const [, entry] of fetchAll(source, [name])) return entry?.bytes;
  return undefined;
}
