/** The entry of an LDAP server that holds a site's objects, and the requests that every kind of server answers alike. */
import { Attribute, Change, EqualityFilter, OrFilter, ResultCodeError, type Client, type Entry as Row } from 'ldapts';
import { FleetError, reasonOf } from './errors.js';
import { isPolicyName } from './layout.js';
import type { LdapConnection } from './ldap-connection.js';
import { isSameVersion, STAMP_ATTRIBUTES, stampOf } from './ldap-stamps.js';
import type { DirectoryEntry } from './source.js';

const NAMES_PER_SEARCH = 100;
const PAGE = 500;
const MAX_PAGES = 2_000;
/** How many hex digits a prefix may grow by, before a server that refuses every listing is given up on. */
const MAX_SPLITS = 8;

/** Result codes, from RFC 4511. */
export const ResultCode = {
  sizeLimit: 4,
  strongerAuthentication: 8,
  referral: 10,
  adminLimit: 11,
  noSuchValue: 16,
  unknownAttribute: 17,
  valueExists: 20,
  invalidSyntax: 21,
  noSuchEntry: 32,
  wrongPassword: 49,
  noAccess: 50,
  unwilling: 53,
  entryExists: 68,
} as const;

/** What differs between kinds of server. */
export interface LdapServer {
  /** The attributes that hold an entry's content. The first is binary. */
  readonly content: readonly [string, ...string[]];
  bytesOf(name: string, row: Row): Buffer;
  connect(): LdapConnection;
  /** Logs in on a new connection, unless making it has done that. */
  bind?(client: Client): Promise<void>;
  /** The meaning of a result code, where this kind of server has its own. */
  explain(code: number): FleetError | undefined;
}

export class LdapContainer {
  readonly base: string;
  /** Counts the connections made. A server that has been restored, or another behind the same name, needs a new one. */
  connections = 0;
  #connection: LdapConnection | undefined;

  constructor(
    base: string | undefined,
    private readonly server: LdapServer,
  ) {
    if (!base) throw new FleetError('no-directory', 'an LDAP directory needs `base` in the site file');
    this.base = base;
  }

  dn(name: string): string {
    return `cn=${name},${this.base}`;
  }

  /** As `DirectorySource.changes`, by `cn`. */
  async *changes(seen: ReadonlyMap<string, string | undefined>): AsyncGenerator<[string, DirectoryEntry | null]> {
    const all = [...seen.keys()];
    for (let start = 0; start < all.length; start += NAMES_PER_SEARCH) {
      const names = all.slice(start, start + NAMES_PER_SEARCH);
      // Stamps are compared first, so that only new and changed entries are fetched in full.
      const rows = await this.find(
        names.filter((name) => seen.get(name) !== undefined),
        STAMP_ATTRIBUTES,
      );
      const changed = names.filter((name) => !isSameVersion(seen.get(name), attributesOf(rows.get(name))));
      const whole = await this.find(changed, [...STAMP_ATTRIBUTES, ...this.server.content]);
      for (const name of changed) {
        const row = whole.get(name);
        const stamp = stampOf(attributesOf(row), seen.get(name));
        yield [name, row ? { bytes: this.server.bytesOf(name, row), stamp } : null];
      }
    }
  }

  /** Splits the names in half for as long as the result exceeds the server's size limit. */
  async find(names: string[], attributes: readonly string[]): Promise<Map<string | undefined, Row>> {
    if (names.length === 0) return new Map();
    const filter = new OrFilter({ filters: names.map((value) => new EqualityFilter({ attribute: 'cn', value })) });
    const options = {
      scope: 'one' as const,
      filter,
      attributes: ['cn', ...attributes],
      explicitBufferAttributes: [this.server.content[0]],
    };
    let rows: Row[] = [];
    const search = async (client: Client): Promise<unknown> =>
      (rows = (await client.search(this.base, options)).searchEntries);
    if (!(await this.attempt(search, ...(names.length > 1 ? [ResultCode.sizeLimit] : [])))) {
      return new Map(rows.map((row) => [text(row.cn), row]));
    }
    const half = names.length >> 1;
    return new Map([
      ...(await this.find(names.slice(0, half), attributes)),
      ...(await this.find(names.slice(half), attributes)),
    ]);
  }

  /** The entries that match a filter. Undefined if they exceed the server's size limit. */
  async list(filter: string, attributes: readonly string[] = []): Promise<Row[] | undefined> {
    let rows: Row[] = [];
    const search = (paged: boolean) => async (client: Client) => {
      const options = { scope: 'one' as const, filter, attributes: ['cn', ...attributes] };
      const pages = paged
        ? client.searchPaginated(this.base, { ...options, paged: { pageSize: PAGE } })
        : [await client.search(this.base, options)];
      let count = 0;
      rows = [];
      for await (const { searchEntries } of pages) {
        if (++count > MAX_PAGES) throw new FleetError('bad-reply', 'its listing never ends');
        rows.push(...searchEntries);
      }
    };
    let limitHit = await this.attempt(search(true), ResultCode.sizeLimit, ResultCode.adminLimit);
    if (limitHit === ResultCode.adminLimit) limitHit = await this.attempt(search(false), ResultCode.sizeLimit);
    return limitHit ? undefined : rows;
  }

  /** OpenLDAP's size limit also caps a paged search, unless told otherwise. Then the names are asked for by prefix. */
  async policyNames(prefix = 'policy-'): Promise<string[]> {
    const rows = await this.list(`(cn=${prefix}*)`);
    if (rows) return [...new Set(rows.map((row) => text(row.cn) ?? '').filter(isPolicyName))];
    if (prefix.length > 'policy-'.length + MAX_SPLITS)
      throw new FleetError('bad-reply', 'it will not list even one policy');
    const names: string[] = [];
    for (const digit of '0123456789abcdef') names.push(...(await this.policyNames(prefix + digit)));
    return names;
  }

  /** Makes the container itself, which only an `ou` can be. */
  async create(): Promise<void> {
    const [, ou] = /^ou=([^,+\\]+),/i.exec(this.base) ?? [];
    if (!ou) throw this.#explain(ResultCode.noSuchEntry);
    await this.attempt((client) => client.add(this.base, { objectClass: 'organizationalUnit', ou }));
  }

  /** Sends a write that the server refuses if another desk has changed the entry since it was read. */
  async write(send: (client: Client) => Promise<unknown>): Promise<void> {
    if (await this.attempt(send, ResultCode.entryExists, ResultCode.noSuchValue, ResultCode.noSuchEntry))
      throw conflict();
  }

  async delete(name: string): Promise<void> {
    await this.attempt((client) => client.del(this.dn(name)), ResultCode.noSuchEntry);
  }

  /** Returns the result code if it is one of those expected, and 0 for success. */
  async attempt(send: (client: Client) => Promise<unknown>, ...expected: number[]): Promise<number> {
    try {
      await (await this.#connect()).request(send);
      return 0;
    } catch (error) {
      if (!(error instanceof ResultCodeError)) throw error;
      if (expected.includes(error.code)) return error.code;
      throw this.server.explain(error.code) ?? this.#explain(error.code, error);
    }
  }

  close(): void {
    this.#connection?.close();
  }

  async #connect(): Promise<LdapConnection> {
    if (this.#connection?.open) return this.#connection;
    const connection = (this.#connection = this.server.connect());
    this.connections++;
    try {
      if (this.server.bind) await connection.request(this.server.bind);
      return connection;
    } catch (error) {
      connection.close();
      throw error;
    }
  }

  #explain(code: number, cause?: unknown): FleetError {
    switch (code) {
      case ResultCode.referral:
      case ResultCode.unwilling:
        return new FleetError('unreachable', 'it is a read-only replica');
      case ResultCode.noSuchEntry:
        return new FleetError('not-prepared', `it has no entry ${this.base}, or hides it`);
      default:
        return new FleetError('bad-reply', reasonOf(cause), { cause });
    }
  }
}

export const conflict = (): FleetError =>
  new FleetError('conflict', 'someone else has just published to the same entry', { hint: 'Publish again.' });

export const values = (value: Row[string] | undefined): (Buffer | string)[] => [value ?? []].flat();
export const text = (value: Row[string] | undefined): string | undefined => values(value)[0]?.toString();

const attributesOf = (row: Row | undefined) => (type: string) => text(row?.[type]);

export function attribute(type: string, ...all: readonly (string | Uint8Array)[]): Attribute {
  return new Attribute({ type, values: all.map((value) => Buffer.from(value)) });
}

export function change(operation: Change['operation'], type: string, ...all: readonly (string | Uint8Array)[]): Change {
  return new Change({ operation, modification: attribute(type, ...all) });
}
