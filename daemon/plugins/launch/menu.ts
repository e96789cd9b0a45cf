/**
 * `pulsectl menu`. Desktops know nothing of X-Pulse-* keys, so an entry is shadowed by a wrapper with the same id,
 * whose commands go through `pulsectl run`. Menus and file managers then use it with no change of their own.
 */
import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import {
  makePublicFolder,
  messageOf,
  print,
  printJson,
  PulseError,
  tell,
  UsageError,
  writeDurably,
} from '../../../common/index.js';
import { withClient } from '../support.js';
import {
  dataDirectories,
  findEntry,
  idOf,
  installedEntries,
  loadApplication,
  readEntry,
  textOf,
} from './applications.js';
import type { LaunchAuthority } from './authority.js';
import { type DesktopEntry, formatEntry, MAIN_GROUP, writeString } from './entry.js';
import { expandExec, quoteWord, targetCode } from './exec.js';
import { isPulseKey, readAuthority, WRAPS, writeAuthority } from './keys.js';
import { withAbsolutePaths, bareWords, checkFlagPaths, resourcesOf } from './resource-names.js';

interface MenuScope {
  readonly system?: boolean;
}

interface WrapperPaths {
  readonly wrapper: string;
  /** Where the user's own entry is backed up when the wrapper replaces it. */
  readonly kept: string;
}

export async function addToMenu(names: readonly string[], options: LaunchAuthority & MenuScope): Promise<void> {
  const directories = directoriesOf(options);
  if (names.length === 0 && writeAuthority(options).length > 0) {
    throw new UsageError('name the entries that these flags are for');
  }
  const authority = await authorityOf(options);
  const chosen = names.length > 0 ? names.map(checkedId) : entriesWhere(directories, wantsWrapping).map(([id]) => id);
  if (chosen.length === 0) tell('No other installed entry has X-Pulse-* keys.');

  for (const id of chosen) {
    const { wrapper, kept } = wrapperPathsOf(id, directories);
    const found = findEntry(id, directories);
    const source = (found === wrapper && textOf(readEntry(found), WRAPS)) || found;
    const text = formatEntry(wrap(source, source === wrapper ? kept : source, wrapper, authority));
    makeFolder(dirname(wrapper), options);
    if (source === wrapper) {
      makeFolder(dirname(kept), options);
      writeDurably(kept, readFileSync(wrapper), { mode: 0o644 });
    }
    writeDurably(wrapper, text, { mode: 0o644 });
    tell(`${id} now starts through "pulsectl run".`);
    updateMimeCache(dirname(wrapper));
  }
}

export function removeFromMenu(names: readonly string[], scope: MenuScope): void {
  for (const id of names.map(checkedId)) {
    const { wrapper, kept } = wrapperPathsOf(id, directoriesOf(scope));
    const source = existsSync(wrapper) ? textOf(readEntry(wrapper), WRAPS) : undefined;
    if (source === undefined) {
      const hint = '"pulsectl menu list" shows those that were; one in everyone\'s menu needs --system';
      throw new PulseError('no-entry', `${id} was not added to this menu`, { hint });
    }
    if (source === kept) renameSync(kept, wrapper);
    else rmSync(wrapper);
    tell(`${id} starts as it did before.`);
    updateMimeCache(dirname(wrapper));
  }
}

export function listMenu({ json }: { json?: boolean }): void {
  const wrappers = entriesWhere(dataDirectories(), (keys) => keys.includes(WRAPS)).map(([id, file]) => {
    try {
      return { id, file, authority: loadApplication(file).authority };
    } catch (error) {
      return { id, file, problem: messageOf(error) };
    }
  });
  if (json) return printJson(wrappers);
  if (wrappers.length === 0) tell('No entry starts through "pulsectl run".');
  for (const { id, authority, problem } of wrappers) {
    const details = authority ? writeAuthority(authority).map((pair) => pair.join('=')) : [`broken: ${problem}`];
    print([id, ...details.map((detail) => `  ${detail}`)]);
  }
}

/** GLib ignores what mimeinfo.cache says of a shadowed entry, so the wrapper's own folder must list its file types. */
function updateMimeCache(folder: string): void {
  if (spawnSync('update-desktop-database', ['--quiet', folder]).status === 0) return;
  tell(`Warning: file types are not updated until "update-desktop-database ${folder}" (desktop-file-utils) succeeds.`);
}

function wrap(source: string, destination: string, wrapper: string, authority: LaunchAuthority): DesktopEntry {
  const entry = readEntry(source);
  const main = entry.get(MAIN_GROUP) as Map<string, string>;
  for (const [group, keys] of entry) {
    const action = /^Desktop Action (.+)$/.exec(group)?.[1];
    if (keys !== main && (action === undefined || !keys.has('Exec'))) continue;

    // Check the entry now, so that an error is reported here and not lost when a menu starts it.
    const application = loadApplication(source, action);
    expandExec(application, []);

    const words = ['pulsectl', 'run', '--desktop', wrapper, ...(action === undefined ? [] : ['--action', action])];
    const code = targetCode(application);
    keys.set('Exec', writeString([...words.map(quoteWord), ...(code ? ['--', code] : [])].join(' ')));
    for (const key of keys.keys()) if (isPulseKey(key)) keys.delete(key);
  }
  // With D-Bus activation a desktop would never look at Exec.
  main.delete('DBusActivatable');
  main.set(WRAPS, writeString(destination));
  for (const [key, value] of writeAuthority(authority)) main.set(key, value);
  readAuthority(main, wrapper);
  return entry;
}

/** pulsed is asked only about bare words, so that a package's installation can add its entries without it. */
async function authorityOf(flags: LaunchAuthority): Promise<LaunchAuthority> {
  const resources = bareWords(flags).length > 0 ? await withClient({ name: 'launch' }, resourcesOf) : [];
  // Check only bare words. A missing path may exist by the time of a launch, but a misspelt resource never will.
  checkFlagPaths({ read: bareWords({ read: flags.read, exec: flags.exec }) }, resources);
  return withAbsolutePaths(flags, resources);
}

function directoriesOf({ system }: MenuScope): string[] {
  if (system && process.geteuid?.() !== 0) throw new PulseError('forbidden', "only root may change everyone's menu");
  return system ? ['/usr/local/share', '/usr/share'] : dataDirectories();
}

/**
 * System folders must be world-readable, or a desktop would skip them and start the application without its wrapper.
 */
function makeFolder(path: string, { system }: MenuScope): void {
  if (system) makePublicFolder(path);
  else mkdirSync(path, { recursive: true });
}

function wrapperPathsOf(id: string, [first = '']: readonly string[]): WrapperPaths {
  return { wrapper: join(first, 'applications', id), kept: join(first, 'pulsed/applications', id) };
}

function checkedId(name: string): string {
  if (name.includes('/')) throw new UsageError(`give the name of an installed entry, not the path ${name}`);
  return idOf(name);
}

function wantsWrapping(keys: readonly string[]): boolean {
  return keys.some(isPulseKey) && !keys.includes(WRAPS);
}

function entriesWhere(directories: string[], test: (keys: string[]) => boolean): [id: string, file: string][] {
  return [...installedEntries(directories)].filter(([, file]) => {
    try {
      return test([...readEntry(file).values()].flatMap((keys) => [...keys.keys()]));
    } catch {
      // Menus skip unreadable entries too.
      return false;
    }
  });
}
