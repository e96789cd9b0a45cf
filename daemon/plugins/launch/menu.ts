/**
 * `pulsectl menu`. Desktops know nothing of X-Pulse-* keys, so an entry is shadowed by a wrapper with the same id,
 * whose commands go through `pulsectl run`. Menus and file managers then use it with no change of their own.
 */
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
import type { Authority } from './authority.js';
import { type Entry, formatEntry, MAIN_GROUP, writeString } from './entry.js';
import { expandExec, quoteWord, targetCode } from './exec.js';
import { isPulseKey, readAuthority, WRAPS, writeAuthority } from './keys.js';
import { anchored, bareWords, checkFlagWords, resourcesOf } from './words.js';

interface Scope {
  readonly system?: boolean;
}

interface Slot {
  readonly wrapper: string;
  /** Where an entry of the person's own waits while a wrapper has its place. */
  readonly kept: string;
}

export async function addToMenu(names: readonly string[], options: Authority & Scope): Promise<void> {
  const directories = directoriesOf(options);
  if (names.length === 0 && writeAuthority(options).length > 0) {
    throw new UsageError('name the entries that these flags are for');
  }
  const authority = await authorityOf(options);
  const chosen = names.length > 0 ? names.map(checkedId) : entriesWhere(directories, wantsWrapping).map(([id]) => id);
  if (chosen.length === 0) tell('No other installed entry has X-Pulse-* keys.');

  for (const id of chosen) {
    const { wrapper, kept } = slotOf(id, directories);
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
  }
}

export function removeFromMenu(names: readonly string[], scope: Scope): void {
  for (const id of names.map(checkedId)) {
    const { wrapper, kept } = slotOf(id, directoriesOf(scope));
    const source = existsSync(wrapper) ? textOf(readEntry(wrapper), WRAPS) : undefined;
    if (source === undefined) {
      const hint = '"pulsectl menu list" shows those that were; one in everyone\'s menu needs --system';
      throw new PulseError('no-entry', `${id} was not added to this menu`, { hint });
    }
    if (source === kept) renameSync(kept, wrapper);
    else rmSync(wrapper);
    tell(`${id} starts as it did before.`);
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

function wrap(source: string, destination: string, wrapper: string, authority: Authority): Entry {
  const entry = readEntry(source);
  const main = entry.get(MAIN_GROUP) as Map<string, string>;
  for (const [group, keys] of entry) {
    const action = /^Desktop Action (.+)$/.exec(group)?.[1];
    if (keys !== main && (action === undefined || !keys.has('Exec'))) continue;

    // A fault should show now, and not as a click that does nothing.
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
async function authorityOf(flags: Authority): Promise<Authority> {
  const resources = bareWords(flags).length > 0 ? await withClient({ name: 'launch' }, resourcesOf) : [];
  // A path may have come to exist by the time of a launch. A misspelt resource will not.
  checkFlagWords({ read: bareWords({ read: flags.read, exec: flags.exec }) }, resources);
  return anchored(flags, resources);
}

function directoriesOf({ system }: Scope): string[] {
  if (system && process.geteuid?.() !== 0) throw new PulseError('forbidden', "only root may change everyone's menu");
  return system ? ['/usr/local/share', '/usr/share'] : dataDirectories();
}

/** A desktop passes over a folder that it cannot read, and would start the application without its wrapper. */
function makeFolder(path: string, { system }: Scope): void {
  if (system) makePublicFolder(path);
  else mkdirSync(path, { recursive: true });
}

function slotOf(id: string, [first = '']: readonly string[]): Slot {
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
      // Menus pass over what they cannot read, too.
      return false;
    }
  });
}
