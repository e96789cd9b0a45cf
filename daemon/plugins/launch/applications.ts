/** Finding and reading the Desktop Entries of installed applications. */
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { homedir } from 'node:os';
import { isAbsolute, join, resolve } from 'node:path';
import { PulseError } from '../../../common/index.js';
import { type LaunchAuthority, combine } from './authority.js';
import { type DesktopEntry, EntryError, MAIN_GROUP, parseEntry, readString } from './entry.js';
import type { Executable } from './exec.js';
import { readAuthority, WRAPS } from './keys.js';

const LARGEST_ENTRY = 1 << 20;

export interface DesktopApplication extends Executable {
  readonly authority: LaunchAuthority;
  readonly directory?: string;
}

/** The XDG data directories, the person's own first. */
export function dataDirectories(): string[] {
  const { XDG_DATA_HOME = '', XDG_DATA_DIRS } = process.env;
  const own = isAbsolute(XDG_DATA_HOME) ? XDG_DATA_HOME : join(homedir(), '.local/share');
  return [own, ...(XDG_DATA_DIRS || '/usr/local/share:/usr/share').split(':').filter(isAbsolute)];
}

export const idOf = (name: string): string => (name.endsWith('.desktop') ? name : `${name}.desktop`);

/** The file that a menu shows for each desktop file id. */
export function installedEntries(directories = dataDirectories()): Map<string, string> {
  const entries = new Map<string, string>();
  for (const folder of directories.map((directory) => join(directory, 'applications'))) {
    if (!statSync(folder, { throwIfNoEntry: false })?.isDirectory()) continue;
    for (const name of readdirSync(folder, { recursive: true, encoding: 'utf8' }).sort()) {
      const id = name.replaceAll('/', '-');
      if (id.endsWith('.desktop') && !entries.has(id)) entries.set(id, join(folder, name));
    }
  }
  return entries;
}

export function findEntry(name: string, directories = dataDirectories()): string {
  const file = name.includes('/') ? resolve(name) : installedEntries(directories).get(idOf(name));
  if (file !== undefined) return file;
  const hint = 'give its name in /usr/share/applications, or a path with a "/" in it';
  throw new PulseError('no-entry', `no application has the entry ${idOf(name)}`, { hint });
}

export function readEntry(file: string): DesktopEntry {
  const stats = statSync(file, { throwIfNoEntry: false });
  if (!stats?.isFile()) throw new PulseError('no-entry', `there is no Desktop Entry at ${file}`);
  if (stats.size > LARGEST_ENTRY) throw new EntryError(file, 'an entry may have at most 1 MiB');
  return parseEntry(readFileSync(file, 'utf8'), file);
}

export function textOf(entry: DesktopEntry, key: string, group = MAIN_GROUP): string | undefined {
  const value = entry.get(group)?.get(key);
  return value ? readString(value) : undefined;
}

/**
 * Follows a wrapper to the entry that it wraps, and merges their X-Pulse-* keys. The wrapped entry is read at each
 * launch, so that package updates take effect.
 */
export function loadApplication(name: string, action?: string): DesktopApplication {
  const groups = action === undefined ? [MAIN_GROUP] : [MAIN_GROUP, `Desktop Action ${action}`];
  let authority: LaunchAuthority = {};
  const seen = new Set<string>();
  for (let file = findEntry(name); !seen.has(file);) {
    seen.add(file);
    const entry = readEntry(file);
    for (const group of groups.toReversed()) {
      authority = combine(readAuthority(entry.get(group) ?? new Map(), file), authority);
    }
    const wrapped = textOf(entry, WRAPS);
    if (wrapped === undefined) return { ...executableOf(entry, file, groups.at(-1)), authority };
    file = wrapped;
  }
  throw new EntryError(name, `its ${WRAPS} keys go round in a circle`);
}

function executableOf(entry: DesktopEntry, file: string, group = MAIN_GROUP): Omit<DesktopApplication, 'authority'> {
  if (textOf(entry, 'Type') !== 'Application') throw new EntryError(file, 'it is not of Type=Application');
  if (textOf(entry, 'Hidden') === 'true') throw new EntryError(file, 'it is marked as deleted, by Hidden=true');
  const exec = textOf(entry, 'Exec', group);
  if (exec === undefined) throw new EntryError(file, `there is no Exec in [${group}]`);
  return { file, exec, name: textOf(entry, 'Name'), icon: textOf(entry, 'Icon'), directory: textOf(entry, 'Path') };
}
