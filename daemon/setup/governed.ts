import type { SiteDocument } from '../../policy-schema/index.js';
import type { System } from './system.js';

/** Matches as pulsed does, which may not be running: names are case-insensitive, and a user may be given by uid. */
export function isGoverned(system: System, site: SiteDocument | undefined, user: string): boolean {
  const includesAny = (names: readonly string[] = [], found: readonly string[]): boolean =>
    names.some((name) => found.some((each) => each.toLowerCase() === name.toLowerCase()));
  const id = (flag: string): string[] => system.run('id', flag, '--', user).stdout.split(/\s/);
  return includesAny(site?.governed.users, [user, ...id('-u')]) || includesAny(site?.governed.groups, id('-Gn'));
}
