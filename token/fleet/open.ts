/** Opens a directory by its URL. A protocol's code is loaded only at a site that uses it. */
import type { Identity } from '../kerberos/context.js';
import { FolderStore } from './folder.js';
import type { DirectorySettings, DirectorySource, DirectoryStore, LdapAccount } from './source.js';

type LdapSettings = Pick<DirectorySettings, 'kind' | 'base' | 'ca'>;

/** Uses the URL parser, as the site file's check does, so the scheme may be in either case. */
export const isHttps = (url: string): boolean => new URL(url).protocol === 'https:';

export const isLdap = (place: string): boolean => /^ldaps?:\/\//i.test(place);

/** At a desk, the person's own ticket opens Active Directory. Root on a workstation needs none. */
export const AT_DESK: readonly Identity[] = ['caller', 'machine'];

/** `identities` are those to try with Active Directory. */
export async function openSource(
  url: string,
  directory: DirectorySettings,
  identities: readonly Identity[] = ['machine'],
): Promise<DirectorySource> {
  if (isHttps(url)) return new (await import('./https.js')).HttpsSource(url, directory);
  return openLdap(url, directory, identities);
}

/** `place` is an LDAP URL or a folder. An `account` is always OpenLDAP's, which a site may be moving away from. */
export async function openStore(
  place: string,
  directory: LdapSettings,
  account?: LdapAccount,
): Promise<DirectoryStore> {
  return isLdap(place) ? openLdap(place, directory, AT_DESK, account) : new FolderStore(place);
}

async function openLdap(
  url: string,
  directory: LdapSettings,
  identities: readonly Identity[],
  account?: LdapAccount,
): Promise<DirectoryStore> {
  return directory.kind === 'active-directory' && !account
    ? new (await import('./active-directory.js')).ActiveDirectoryStore(url, directory, identities)
    : new (await import('./ldap.js')).LdapStore(url, directory, account);
}
