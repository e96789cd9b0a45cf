/** Opens a directory by its URL. A protocol's code is loaded only at a site that uses it. */
import { FolderStore } from './folder.js';
import type { DirectorySettings, DirectorySource, DirectoryStore, LdapAccount } from './source.js';

/** Uses the URL parser, as the site file's check does, so the scheme may be in either case. */
export const isHttps = (url: string): boolean => new URL(url).protocol === 'https:';

export const isLdap = (place: string): boolean => /^ldaps?:\/\//i.test(place);

export async function openSource(url: string, directory: DirectorySettings): Promise<DirectorySource> {
  if (isHttps(url)) return new (await import('./https.js')).HttpsSource(url, directory);
  return new (await import('./ldap.js')).LdapStore(url, directory);
}

/** `place` is an LDAP URL or a folder. */
export async function openStore(
  place: string,
  directory: Pick<DirectorySettings, 'base' | 'ca'>,
  account?: LdapAccount,
): Promise<DirectoryStore> {
  return isLdap(place) ? new (await import('./ldap.js')).LdapStore(place, directory, account) : new FolderStore(place);
}
