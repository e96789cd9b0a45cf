/** Asks the site's domain, if it has one, about the account that is logging in. */
import { readFile } from 'node:fs/promises';
import { logonName, type SiteDocument } from '../../policy-schema/index.js';
import type { DomainAccount } from '../domain/accounts.js';
import type { DomainSite } from '../domain/controllers.js';

/** Rejects if no controller answers, and gives nothing if the domain does not know the account. */
export type AccountQuery = () => Promise<DomainAccount | undefined>;

/** What the service takes from the machine, so that tests can replace it. */
export interface DomainAccess {
  isLocal(user: string): Promise<boolean>;
  lookUp(site: DomainSite, logonName: string): Promise<DomainAccount | undefined>;
}

export const systemDomain: DomainAccess = {
  isLocal: async (user) => `\n${await readFile('/etc/passwd', 'utf8')}`.includes(`\n${user}:`),
  // The LDAP client is loaded only at a site that has a domain.
  lookUp: async (site, name) => (await import('../domain/accounts.js')).lookUpAccount(site, name),
};

/** Undefined for an account that is not the domain's. A local one is not, even if the domain has the same name. */
export async function queryFor(
  user: string,
  { domain, directory }: SiteDocument,
  access: DomainAccess,
): Promise<AccountQuery | undefined> {
  const name = domain && logonName(user, domain);
  if (!domain || name === undefined || (await access.isLocal(user))) return undefined;
  return () => access.lookUp({ domain, directory }, name);
}
