import type { SiteDocument } from '../../policy-schema/index.js';

export type Directory = NonNullable<SiteDocument['directory']>;

export interface Entry {
  readonly bytes: Buffer;
  /** Changes whenever the bytes do. Absent if the server gives nothing that is sure to. */
  readonly stamp?: string;
}

/** One server, for reading. Nothing that it says is believed. */
export interface Source {
  /**
   * Given names, each with the stamp last seen for it if any, yields those that have changed. A name that the
   * server lacks comes with null.
   */
  changes(seen: ReadonlyMap<string, string | undefined>): AsyncIterable<[string, Entry | null]>;
  /** Fails whatever is under way. A later request connects again. */
  close(): void;
}

/** One place, for publishing. */
export interface Store extends Source {
  /** Makes the place and its empty index, if they are missing. */
  prepare(): Promise<void>;
  /** Fails with `conflict` if the entry no longer holds `former`, where the place can tell. */
  put(name: string, bytes: Uint8Array, former?: Uint8Array): Promise<void>;
  /** Enters a list that has been put in the index. */
  announce(list: string): Promise<void>;
  /** Takes a list out of the index and deletes it. */
  withdraw(list: string): Promise<void>;
  policyNames(): Promise<string[]>;
}

/** How long a server may stay silent in the middle of a request. */
export const PATIENCE_MS = 10_000;
/** How long one request may take in all, however steadily the server trickles. */
export const REQUEST_LIMIT_MS = 60_000;

/** By the parser that checked the site file, to which the case of a scheme means nothing. */
export const isHttps = (url: string): boolean => new URL(url).protocol === 'https:';

/** The protocol's code is loaded only at a site that uses it. */
export async function openSource(url: string, directory: Directory): Promise<Source> {
  if (isHttps(url)) return new (await import('./https.js')).HttpsSource(url, directory);
  return new (await import('./ldap.js')).LdapStore(url, directory);
}

export function fetchAll(source: Source, names: Iterable<string>): ReturnType<Source['changes']> {
  return source.changes(new Map([...names].map((name) => [name, undefined])));
}

export async function fetchOne(source: Source, name: string): Promise<Buffer | undefined> {
  for await (const [, entry] of fetchAll(source, [name])) return entry?.bytes;
  return undefined;
}
