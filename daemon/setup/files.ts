/**
 * Completes an npm installation by copying it to INSTALL_DIR. Logins then run only files that root owns, and keep
 * working whatever npm or a Node version manager later does to the original.
 */
import { rmSync } from 'node:fs';
import { writeDurably } from '../../common/index.js';
import { INSTALL_DIR, launcher, manifestOf, place, productFiles, runtimeFiles } from './layout.js';
import { SetupError, type System } from './system.js';

/** Lists the files that setup has installed. The Debian package has no such record, because dpkg keeps its own. */
const RECORD = `${INSTALL_DIR}/installed.json`;

export function isPackaged(system: System): boolean {
  return system.has(`${INSTALL_DIR}/package.json`) && !system.has(RECORD);
}

function recorded(system: System): string[] {
  const text = system.read(RECORD);
  if (text === undefined) return [];
  try {
    const { version, files } = JSON.parse(text) as { version: number; files: string[] };
    if (version === 1 && files.every((file) => file.startsWith('/'))) return files;
  } catch {
    // Refused below, like a record from a later version.
  }
  throw new SetupError('record', `${RECORD} is damaged, or comes from a later PULSE`, {
    hint: `Use ${INSTALL_DIR}/bin/pulsectl, or delete ${INSTALL_DIR} and run setup again.`,
  });
}

export function installFiles(system: System, tree: string): void {
  const before = recorded(system);
  const onPath = (name: string): boolean => ['/usr/bin', '/usr/local/bin'].some((bin) => system.has(`${bin}/${name}`));
  const commands = Object.keys(manifestOf(tree).bin)
    .filter((name) => !onPath(name) || before.includes(`/usr/local/bin/${name}`))
    .map((name) => launcher('/usr/local/bin', name, tree));
  const entries = [...runtimeFiles(tree), ...productFiles(tree), ...commands];
  const after = new Set(entries.map(({ path }) => path));
  const record = (files: Iterable<string>): void =>
    writeDurably(system.path(RECORD), JSON.stringify({ version: 1, files: [...files] }), { mode: 0o644 });

  // The record comes first, so that an interrupted run can be undone.
  system.require('install', '-d', system.path(INSTALL_DIR));
  record(new Set([...before, ...after]));
  place(entries, system.root, { live: true });
  for (const path of before.filter((path) => !after.has(path))) rmSync(system.path(path), { force: true });
  record(after);
  system.run('sync');
}

export function removeFiles(system: System): void {
  if (!system.has(RECORD)) return;
  for (const path of recorded(system)) rmSync(system.path(path), { force: true });
  rmSync(system.path(INSTALL_DIR), { recursive: true });
}
