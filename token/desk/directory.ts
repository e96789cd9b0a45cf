/** Finding the directory that the desk publishes to or inspects. A place is an LDAP URL or a folder. */
import { UsageError } from '../../common/index.js';
import type { SiteDocument } from '../../policy-schema/index.js';
import { type DirectoryStore, FleetError, isLdap, type LdapAccount, openStore } from '../fleet/index.js';
import type { DeskUi } from './ui.js';

/** The place that was given, or else the site's LDAP servers. `option` is how a message asks for one. */
export function placesOf(site: SiteDocument, given: string | undefined, option: string): string[] {
  if (given !== undefined && !isLdap(given) && given.includes('://')) {
    throw new UsageError(
      `${option} takes an LDAP URL or a folder`,
      'For HTTPS, give the folder that the server serves.',
    );
  }
  const places = given === undefined ? (site.directory?.urls.filter(isLdap) ?? []) : [given];
  if (places.length === 0) throw new UsageError(`the site names no LDAP server, so give ${option}`);
  return places;
}

/** Does `work` at the first of the places that is neither down nor read-only. */
export async function atFirstReachable<T>(
  ui: DeskUi,
  site: SiteDocument,
  places: string[],
  account: LdapAccount | undefined,
  work: (store: DirectoryStore) => Promise<T>,
): Promise<T> {
  const [place, ...others] = places as [string, ...string[]];
  const store = await openStore(place, site.directory ?? {}, account);
  ui.signal.addEventListener('abort', () => store.close());
  try {
    return await work(store);
  } catch (error) {
    if (ui.signal.aborted) throw new FleetError('cancelled', 'cancelled; what was published stays');
    if (!(error instanceof FleetError)) throw error;
    const located = new FleetError(error.code, `${place}: ${error.message}`, { hint: error.hint });
    if (error.code !== 'unreachable' || others.length === 0) throw located;
    ui.note(located.message);
  } finally {
    store.close();
  }
  return atFirstReachable(ui, site, others, account, work);
}
