/** A word with no dot or slash may be a resource's name or a file's. Only the site can say which. */
import { existsSync } from 'node:fs';
import { isAbsolute, resolve } from 'node:path';
import { PulseError } from '../../../common/index.js';
import { FILE_EVENTS, isInHome, suggest } from '../../../policy-schema/index.js';
import type { Client } from '../../client/index.js';
import type { LaunchAuthority } from './authority.js';

export async function resourcesOf(client: Client): Promise<string[]> {
  return Object.keys((await client.call('site.get', {}))?.site.resources ?? {});
}

export const isRelative = (path: string): boolean => !isAbsolute(path) && !isInHome(path);
export const isBare = (path: string): boolean => isRelative(path) && /^[^./]+$/.test(path);

export function bareWords(authority: LaunchAuthority): string[] {
  return FILE_EVENTS.flatMap((event) => authority[event] ?? []).filter(isBare);
}

/** An entry has no predictable working directory, so each bare word in it must be one of the site's resources. */
export function checkEntryResources(authority: LaunchAuthority, resources: readonly string[]): void {
  const unknown = bareWords(authority).find((word) => !resources.includes(word));
  if (unknown === undefined) return;
  const hint = `a path must start with / or ~/; as for resources, ${suggest(unknown, resources)}`;
  throw new PulseError('bad-entry', `the entry grants "${unknown}", which is not one of the site's resources`, {
    hint,
  });
}

/** Refuses a path to read or run that does not exist, as a likely typo. A path to write need not exist yet. */
export function checkFlagPaths({ read = [], exec = [] }: LaunchAuthority, resources: readonly string[]): void {
  const missing = [...read, ...exec].find(
    (path) => /^[^~]/.test(path) && !resources.includes(path) && !existsSync(path),
  );
  if (missing === undefined) return;
  if (!isBare(missing)) throw new PulseError('no-file', `there is no ${missing}`);
  const hint = `as for resources, ${suggest(missing, resources)}`;
  throw new PulseError('no-file', `there is no file or resource "${missing}"`, { hint });
}

/** Resolves the relative paths among the flags against the current directory. */
export function withAbsolutePaths(flags: LaunchAuthority, resources: readonly string[]): LaunchAuthority {
  const resolveAll = (paths?: readonly string[]): string[] | undefined =>
    paths?.map((path) => (path !== '' && isRelative(path) && !resources.includes(path) ? resolve(path) : path));
  return { ...flags, ...Object.fromEntries(FILE_EVENTS.map((event) => [event, resolveAll(flags[event])])) };
}
