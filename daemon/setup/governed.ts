import type { SiteDocument } from '../../policy-schema/index.js';
import type { System } from './system.js';

/** Matches as pulsed does, which may not be running: by any spelling of a name, and a user also by uid. */
export function isGoverned(system: System, site: SiteDocument | undefined, user: string): boolean {
  const { users = [], groups = [] } = site?.governed ?? {};
  const includesAny = (names: readonly string[], found: readonly string[]): boolean =>
    names.some((name) => found.some((each) => each.toLowerCase() === name.toLowerCase()));
  const id = (flag: string): string[] => system.run('id', flag, '--', user).stdout.split(/\s/).filter(Boolean);
  const idsIn = (database: string, names: readonly string[]): string[] =>
    (names.length > 0 ? system.run('getent', database, '--', ...names).stdout.split('\n') : []).flatMap(
      (line) => line.split(':')[2] ?? [],
    );
  return (
    includesAny([...users, ...idsIn('passwd', users)], [user, ...id('-u')]) ||
    includesAny(groups, id('-Gn')) ||
    includesAny(idsIn('group', groups), id('-G'))
  );
}
