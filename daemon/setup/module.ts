/** pulsek.ko, through DKMS. PULSE works without it, so a failure here is reported and never fatal. */
import { createHash } from 'node:crypto';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { INSTALL_DIR, manifestOf, place } from './layout.js';
import type { System } from './system.js';

const SOURCES = `${INSTALL_DIR}/kernel/module`;

/** The DKMS version holds a hash of the sources, so an upgrade that does not change them rebuilds nothing. */
function versionOf(system: System): string {
  const hash = createHash('sha256');
  for (const name of system.list(SOURCES)) hash.update(name).update(readFileSync(system.path(`${SOURCES}/${name}`)));
  return `${manifestOf(system.path(INSTALL_DIR)).version.split('.')[0]}.${hash.digest('hex').slice(0, 8)}`;
}

export function isModuleBuilt(system: System, release: string): boolean {
  return system.list(`/lib/modules/${release}/updates/dkms`).some((name) => name.startsWith('pulsek.ko'));
}

/** Builds for every kernel that has headers. Returns the releases for which that failed. */
export function installModule(system: System): string[] {
  if (!system.has('/usr/sbin/dkms')) return [system.release];
  const version = versionOf(system);
  const folder = `/usr/src/pulsek-${version}`;
  removeModule(system, version);

  const files = system
    .list(SOURCES)
    .map((name) => ({ path: `${folder}/${name}`, from: system.path(`${SOURCES}/${name}`) }));
  place(files, system.root);
  const settings = system.read(`${folder}/dkms.conf`) ?? '';
  writeFileSync(system.path(`${folder}/dkms.conf`), settings.replace(/^(PACKAGE_VERSION=).*/m, `$1"${version}"`));

  return system
    .list('/lib/modules')
    .filter((release) => system.has(`/lib/modules/${release}/build`))
    .filter((release) => !isModuleBuilt(system, release))
    .filter((release) => !system.run('dkms', 'install', `pulsek/${version}`, '-k', release).ok);
}

export function removeModule(system: System, except?: string): void {
  for (const name of system.list('/usr/src')) {
    const version = /^pulsek-(.+)/.exec(name)?.[1];
    if (version === undefined || version === except) continue;
    system.run('dkms', 'remove', `pulsek/${version}`, '--all');
    rmSync(system.path(`/usr/src/${name}`), { recursive: true });
  }
}
