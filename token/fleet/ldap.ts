/** A directory in LDAP: one `pulseEntry` for each name, straight under the site's base. */
import { Attribute, Change, EqualityFilter, OrFilter, ResultCodeError, type Client, type Entry as Row } from 'ldapts';
import { FleetError, reasonOf } from './errors.js';
import { formatIndex, INDEX, isPolicyName } from './layout.js';
import { LdapConnection } from './ldap-connection.js';
import { isSameVersion, STAMP_ATTRIBUTES, stampOf } from './ldap-stamps.js';
import type { DirectorySettings, DirectoryEntry, DirectoryStore, LdapAccount } from './source.js';

const OBJECT = 'pulseObject';
const LISTS = 'pulseList';
const NAMES_PER_SEARCH = 100;
const PAGE = 500;
const MAX_PAGES = 2_000;

/** Result codes, from RFC 4511. */
const ResultCode = {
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

export class LdapStore implements DirectoryStore {
  readonly #url: URL;
  readonly #base: string;
  #connection: LdapConnection | undefined;

  constructor(
    url: string,
    private readonly directory: Pick<DirectorySettings, 'base' | 'ca'>,
    private readonly account?: LdapAccount,
  ) {
    if (!directory.base) throw new FleetError('no-directory', 'an LDAP directory needs `base` in the site file');
    this.#url = new URL(url);
    this.#base = directory.base;
  }

  async *changes(seen: ReadonlyMap<string, string | undefined>): AsyncGenerator<[string, DirectoryEntry | null]> {
    const all = [...seen.keys()];
    for (let start = 0; start < all.length; start += NAMES_PER_SEARCH) {
      const names = all.slice(start, start + NAMES_PER_SEARCH);
      // Stamps are compared first, so that only new and changed entries are fetched in full.
      const rows = await this.#find(
        names.filter((name) => seen.get(name) !== undefined),
        STAMP_ATTRIBUTES,
      );
      const changed = names.filter((name) => !isSameVersion(seen.get(name), attributesOf(rows.get(name))));
      const whole = await this.#find(changed, [...STAMP_ATTRIBUTES, OBJECT, LISTS]);
      for (const name of changed) yield [name, toEntry(name, whole.get(name), seen.get(name))];
    }
  }

  async prepare(): Promise<void> {
    const [, unit] = /^ou=([^,+\\]+),/i.exec(this.#base) ?? [];
    const addIndex = (client: Client): Promise<void> => client.add(this.#dn(INDEX), entry(INDEX));
    const expected = unit ? [ResultCode.entryExists, ResultCode.noSuchEntry] : [ResultCode.entryExists];
    if ((await this.#attempt(addIndex, ...expected)) !== ResultCode.noSuchEntry) return;
    await this.#attempt((client) => client.add(this.#base, { objectClass: 'organizationalUnit', ou: unit as string }));
    await this.#attempt(addIndex, ResultCode.entryExists);
  }

  /** Deleting the former value in the same request makes the server refuse if another desk has changed it. */
  async put(name: string, bytes: Uint8Array, former?: Uint8Array): Promise<void> {
    const replace = (client: Client): Promise<void> =>
      client.modify(this.#dn(name), [
        ...(former?.length ? [change('delete', OBJECT, former)] : []),
        change(former?.length ? 'add' : 'replace', OBJECT, bytes),
      ]);
    const add = (client: Client): Promise<void> =>
      client.add(this.#dn(name), [...entry(name), attribute(OBJECT, bytes)]);
    if (
      await this.#attempt(
        former ? replace : add,
        ResultCode.entryExists,
        ResultCode.noSuchValue,
        ResultCode.noSuchEntry,
      )
    ) {
      throw new FleetError('conflict', 'someone else has just published to the same entry', { hint: 'Publish again.' });
    }
  }

  async announce(list: string): Promise<void> {
    await this.#attempt((client) => client.modify(this.#dn(INDEX), change('add', LISTS, list)), ResultCode.valueExists);
  }

  async withdraw(list: string): Promise<void> {
    await this.#attempt(
      (client) => client.modify(this.#dn(INDEX), change('delete', LISTS, list)),
      ResultCode.noSuchValue,
    );
    await this.#attempt((client) => client.del(this.#dn(list)), ResultCode.noSuchEntry);
  }

  /** OpenLDAP's size limit also caps a paged search, unless told otherwise. Then the names are asked for by prefix. */
  async policyNames(prefix = 'policy-'): Promise<string[]> {
    let names: string[] = [];
    const search = (paged: boolean) => async (client: Client) => {
      const options = { scope: 'one' as const, filter: `(cn=${prefix}*)`, attributes: ['cn'] };
      const pages = paged
        ? client.searchPaginated(this.#base, { ...options, paged: { pageSize: PAGE } })
        : [await client.search(this.#base, options)];
      let count = 0;
      for await (const { searchEntries } of pages) {
        if (++count > MAX_PAGES) throw new FleetError('bad-reply', 'its listing never ends');
        names.push(...searchEntries.map((row) => text(row.cn) ?? '').filter(isPolicyName));
      }
    };
    let limitHit = await this.#attempt(search(true), ResultCode.sizeLimit, ResultCode.adminLimit);
    if (limitHit === ResultCode.adminLimit) limitHit = await this.#attempt(search(false), ResultCode.sizeLimit);
    if (!limitHit) return [...new Set(names)];
    if (prefix.length > 'policy-'.length + 8) throw new FleetError('bad-reply', 'it will not list even one policy');
    names = [];
    for (const digit of '0123456789abcdef') names.push(...(await this.policyNames(prefix + digit)));
    return names;
  }

  close(): void {
    this.#connection?.close();
  }

  /** Splits the names in half for as long as the result exceeds the server's size limit. */
  async #find(names: string[], attributes: readonly string[]): Promise<Map<string | undefined, Row>> {
    if (names.length === 0) return new Map();
    const filter = new OrFilter({ filters: names.map((value) => new EqualityFilter({ attribute: 'cn', value })) });
    const options = {
      scope: 'one' as const,
      filter,
      attributes: ['cn', ...attributes],
      explicitBufferAttributes: [OBJECT],
    };
    let rows: Row[] = [];
    const search = async (client: Client): Promise<unknown> =>
      (rows = (await client.search(this.#base, options)).searchEntries);
    if (!(await this.#attempt(search, ...(names.length > 1 ? [ResultCode.sizeLimit] : [])))) {
      return new Map(rows.map((row) => [text(row.cn), row]));
    }
    const half = names.length >> 1;
    return new Map([
      ...(await this.#find(names.slice(0, half), attributes)),
      ...(await this.#find(names.slice(half), attributes)),
    ]);
  }

  /** Returns the result code if it is one of those expected, and 0 for success. */
  async #attempt(send: (client: Client) => Promise<unknown>, ...expected: number[]): Promise<number> {
    try {
      await (await this.#connect()).request(send);
      return 0;
    } catch (error) {
      if (!(error instanceof ResultCodeError)) throw error;
      if (expected.includes(error.code)) return error.code;
      throw this.#explain(error);
    }
  }

  async #connect(): Promise<LdapConnection> {
    if (this.#connection?.open) return this.#connection;
    const connection = (this.#connection = new LdapConnection(this.#url, this.directory.ca));
    const { account } = this;
    try {
      if (account) await connection.request((client) => client.bind(account.dn, account.password));
      return connection;
    } catch (error) {
      connection.close();
      throw error;
    }
  }

  #dn(name: string): string {
    return `cn=${name},${this.#base}`;
  }

  #explain(cause: ResultCodeError): FleetError {
    switch (cause.code) {
      case ResultCode.wrongPassword:
        return new FleetError('denied', `it does not accept the password of ${this.account?.dn}`);
      case ResultCode.noAccess:
      case ResultCode.strongerAuthentication:
        return new FleetError('denied', `it does not let ${this.account?.dn ?? 'anyone'} do that under ${this.#base}`);
      case ResultCode.referral:
      case ResultCode.unwilling:
        return new FleetError('unreachable', 'it is a read-only replica');
      case ResultCode.noSuchEntry:
        return new FleetError('not-prepared', `it has no entry ${this.#base}, or hides it`);
      case ResultCode.unknownAttribute:
      case ResultCode.invalidSyntax:
        return new FleetError('not-prepared', "it lacks PULSE's schema", {
          hint: 'See `pulse-token fleet schema --help`.',
        });
      default:
        return new FleetError('bad-reply', reasonOf(cause), { cause });
    }
  }
}

const values = (value: Row[string] | undefined): (Buffer | string)[] => [value ?? []].flat();
const text = (value: Row[string] | undefined): string | undefined => values(value)[0]?.toString();

const attributesOf = (row: Row | undefined) => (type: string) => text(row?.[type]);

function toEntry(name: string, row: Row | undefined, former: string | undefined): DirectoryEntry | null {
  if (!row) return null;
  const bytes =
    name === INDEX ? formatIndex(values(row[LISTS]).map(String)) : Buffer.from(values(row[OBJECT])[0] ?? '');
  return { bytes, stamp: stampOf(attributesOf(row), former) };
}

function attribute(type: string, value: string | Uint8Array): Attribute {
  return new Attribute({ type, values: [Buffer.from(value)] });
}

function entry(name: string): Attribute[] {
  return [attribute('objectClass', 'pulseEntry'), attribute('cn', name)];
}

function change(operation: Change['operation'], type: string, value: string | Uint8Array): Change {
  return new Change({ operation, modification: attribute(type, value) });
}
