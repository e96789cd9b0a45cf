/** Finds one of the domain's controllers that answers, and asks it something as the workstation's own account. */
import { Resolver } from 'node:dns/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Client } from 'ldapts';
import type { SiteDocument } from '../../policy-schema/index.js';
import { FleetError, isLdap } from '../fleet/index.js';
import { LdapConnection } from '../fleet/ldap-connection.js';
import { sealedByKerberos } from '../fleet/ldap-kerberos.js';

/** A controller that has not accepted the connection by then is taken to be out of reach. */
const DIAL_TIMEOUT_MS = 2000;
/** How long a controller has to itself, before the next is asked as well. */
const HEAD_START_MS = 1000;
const MAX_CONTROLLERS = 3;

export interface Controller {
  readonly host: string;
  readonly address: string;
}

export type DomainSite = Pick<SiteDocument, 'directory'> & Required<Pick<SiteDocument, 'domain'>>;

/** Those that the site names as its directory, or else those that DNS does. */
async function controllersOf({ domain, directory }: DomainSite): Promise<URL[]> {
  const named = directory?.kind === 'active-directory' ? directory.urls.filter(isLdap) : [];
  if (named.length > 0) return named.map((url) => new URL(url));
  const resolver = new Resolver({ timeout: DIAL_TIMEOUT_MS / 2, tries: 1 });
  const records = await resolver.resolveSrv(`_ldap._tcp.dc._msdcs.${domain.realm}`);
  // DNS is not trusted to name a host of some other domain, which Kerberos might vouch for too.
  const own = records.filter(({ name }) => /^[\w.-]+$/.test(name) && name.toUpperCase().endsWith(`.${domain.realm}`));
  if (own.length === 0) throw new FleetError('unreachable', `DNS names no controller of ${domain.realm}`);
  return own.sort((a, b) => a.priority - b.priority).map(({ name, port }) => new URL(`ldap://${name}:${port}`));
}

/** Returns the first answer. With none, it rejects with the failure that says most. */
export async function askController<T>(
  site: DomainSite,
  ask: (client: Client, controller: Controller) => Promise<T>,
  protection = sealedByKerberos(['machine']),
): Promise<T> {
  const answered = new AbortController();
  async function attempt(url: URL): Promise<T> {
    answered.signal.throwIfAborted();
    const connection = new LdapConnection(url, protection, DIAL_TIMEOUT_MS);
    answered.signal.addEventListener('abort', () => connection.close());
    return connection.request((client) =>
      ask(client, { host: url.hostname, address: connection.address ?? url.hostname }),
    );
  }

  const attempts: Promise<T>[] = [];
  for (const [index, url] of (await controllersOf(site)).slice(0, MAX_CONTROLLERS).entries()) {
    const headStart = sleep(index * HEAD_START_MS, undefined, { signal: answered.signal });
    const earlierFailed = Promise.any(attempts).then(
      () => headStart,
      () => undefined,
    );
    attempts.push(Promise.race([headStart, earlierFailed]).then(() => attempt(url)));
  }
  try {
    return await Promise.any(attempts);
  } catch (error) {
    const failures: unknown[] = (error as AggregateError).errors;
    throw failures.find((each) => each instanceof FleetError && each.code !== 'unreachable') ?? failures[0];
  } finally {
    answered.abort();
  }
}
