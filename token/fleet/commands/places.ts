/** Which directory a command means, and by whose trust it is read. */
import { UsageError } from '../../../common/index.js';
import type { Trust } from '../../../policy-schema/index.js';
import type { Sitting } from '../../desk/sitting.js';
import { FleetError } from '../errors.js';
import { FolderStore } from '../folder.js';
import type { Account } from '../ldap.js';
import type { Summary } from '../publish.js';
import type { Store } from '../source.js';

export const isLdap = (place: string): boolean => /^ldaps?:\/\//i.test(place);

export const cells = ({ type, subject, serial }: Summary): string[] => [type, subject, `serial ${serial}`];

/** A workstation's trust will do where there is no desk, as on the networked machine that carries a desk's files. */
export function trustOf(sitting: Sitting): Trust {
  return sitting.anyTrust() ?? sitting.desk.trust;
}

export function placesOf({ site }: Trust, given: string | undefined, option: string): string[] {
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

/** Tries the places in order, passing over those that are down or read-only. */
export async function atFirst<T>(
  sitting: Sitting,
  places: string[],
  account: Account | undefined,
  work: (store: Store) => Promise<T>,
): Promise<T> {
  const [place, ...others] = places as [string, ...string[]];
  const { directory = {} } = trustOf(sitting).site;
  const store = isLdap(place)
    ? new (await import('../ldap.js')).LdapStore(place, directory, account)
    : new FolderStore(place);
  sitting.terminal.signal.addEventListener('abort', () => store.close());
  try {
    return await work(store);
  } catch (error) {
    if (sitting.terminal.signal.aborted) throw new FleetError('cancelled', 'cancelled; what was published stays');
    if (!(error instanceof FleetError)) throw error;
    const located = new FleetError(error.code, `${place}: ${error.message}`, { hint: error.hint });
    if (error.code !== 'unreachable' || others.length === 0) throw located;
    sitting.terminal.say(located.message);
  } finally {
    store.close();
  }
  return atFirst(sitting, others, account, work);
}
