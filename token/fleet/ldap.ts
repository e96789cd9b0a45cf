/** A directory in OpenLDAP: one `pulseEntry` for each name, straight under the site's base. */
import type { Attribute, Client } from 'ldapts';
import { FleetError } from './errors.js';
import { formatIndex, INDEX } from './layout.js';
import { LdapConnection } from './ldap-connection.js';
import { attribute, change, LdapContainer, ResultCode, values } from './ldap-container.js';
import { underTls } from './ldap-tls.js';
import type { DirectorySettings, DirectoryEntry, DirectoryStore, LdapAccount } from './source.js';

const OBJECT = 'pulseObject';
const LISTS = 'pulseList';

export class LdapStore implements DirectoryStore {
  readonly #container: LdapContainer;

  constructor(
    address: string,
    { base, ca }: Pick<DirectorySettings, 'base' | 'ca'>,
    private readonly account?: LdapAccount,
  ) {
    const url = new URL(address);
    this.#container = new LdapContainer(base, {
      content: [OBJECT, LISTS],
      bytesOf: (name, row) =>
        name === INDEX ? formatIndex(values(row[LISTS]).map(String)) : Buffer.from(values(row[OBJECT])[0] ?? ''),
      connect: () => new LdapConnection(url, underTls(url, ca)),
      bind: account && ((client) => client.bind(account.dn, account.password)),
      explain: (code) => this.#explain(code),
    });
  }

  changes(seen: ReadonlyMap<string, string | undefined>): AsyncGenerator<[string, DirectoryEntry | null]> {
    return this.#container.changes(seen);
  }

  async prepare(): Promise<void> {
    const container = this.#container;
    const addIndex = (client: Client): Promise<void> => client.add(container.dn(INDEX), entry(INDEX));
    if ((await container.attempt(addIndex, ResultCode.entryExists, ResultCode.noSuchEntry)) !== ResultCode.noSuchEntry)
      return;
    await container.create();
    await container.attempt(addIndex, ResultCode.entryExists);
  }

  /** Deleting the former value in the same request makes the server refuse if another desk has changed it. */
  put(name: string, bytes: Uint8Array, former?: Uint8Array): Promise<void> {
    const dn = this.#container.dn(name);
    const changes = former?.length
      ? [change('delete', OBJECT, former), change('add', OBJECT, bytes)]
      : [change('replace', OBJECT, bytes)];
    return this.#container.write((client) =>
      former ? client.modify(dn, changes) : client.add(dn, [...entry(name), attribute(OBJECT, bytes)]),
    );
  }

  async announce(list: string): Promise<void> {
    const index = this.#container.dn(INDEX);
    await this.#container.attempt((client) => client.modify(index, change('add', LISTS, list)), ResultCode.valueExists);
  }

  async withdraw(list: string): Promise<void> {
    const index = this.#container.dn(INDEX);
    await this.#container.attempt(
      (client) => client.modify(index, change('delete', LISTS, list)),
      ResultCode.noSuchValue,
    );
    await this.#container.delete(list);
  }

  policyNames(): Promise<string[]> {
    return this.#container.policyNames();
  }

  close(): void {
    this.#container.close();
  }

  #explain(code: number): FleetError | undefined {
    const { base } = this.#container;
    switch (code) {
      case ResultCode.wrongPassword:
        return new FleetError('denied', `it does not accept the password of ${this.account?.dn}`);
      case ResultCode.noAccess:
      case ResultCode.strongerAuthentication:
        return new FleetError('denied', `it does not let ${this.account?.dn ?? 'anyone'} do that under ${base}`);
      case ResultCode.unknownAttribute:
      case ResultCode.invalidSyntax:
        return new FleetError('not-prepared', "it lacks PULSE's schema", {
          hint: 'See `pulse-token fleet schema --help`.',
        });
      default:
        return undefined;
    }
  }
}

function entry(name: string): Attribute[] {
  return [attribute('objectClass', 'pulseEntry'), attribute('cn', name)];
}
