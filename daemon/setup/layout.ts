/** Every file of an installation. The Debian package and `pulsectl setup` both install exactly these. */
import * as fs from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { PATHS, writeDurably } from '../../common/index.js';

export const INSTALL_DIR = PATHS.home;
export const UNITS = ['pulsed.service', 'pulse-token.service'];
/** The two UNITS pull this one in, so it is never enabled itself. */
export const FAILSAFE = 'pulse-failsafe.service';
export const PAM_MODULE = '/lib/x86_64-linux-gnu/security/pam_pulse.so';

/** The top of the tree that this code runs from: a checkout, an npm installation or INSTALL_DIR. */
export const thisTree = fileURLToPath(new URL('../../..', import.meta.url)).replace(/\/$/, '');

export type InstalledFile = { readonly path: string } & ({ readonly from: string } | { readonly script: string });

interface Manifest {
  readonly version: string;
  readonly bin: Record<string, string>;
  readonly files: string[];
  readonly dependencies?: Record<string, string>;
  readonly optionalDependencies?: Record<string, string>;
  readonly peerDependencies?: Record<string, string>;
}

export function manifestOf(folder: string): Manifest {
  return JSON.parse(fs.readFileSync(join(folder, 'package.json'), 'utf8')) as Manifest;
}

/** Maps paths in the source tree to the places where systemd, udev, polkit and PAM expect them. */
const SYSTEM_LOCATIONS = {
  'daemon/setup/system/units': '/lib/systemd/system',
  'daemon/setup/system/udev.rules': '/lib/udev/rules.d/70-pulse-token.rules',
  'daemon/setup/system/polkit.rules': '/usr/share/polkit-1/rules.d/70-pulse-token.rules',
  // Early in the order, because the first rule that answers decides.
  'daemon/setup/system/drives.rules': '/usr/share/polkit-1/rules.d/00-pulse-drives.rules',
  'daemon/setup/system/sysusers.conf': '/usr/lib/sysusers.d/pulse-token.conf',
  'daemon/setup/system/sysctl.conf': '/usr/lib/sysctl.d/50-pulse-mac.conf',
  'daemon/setup/system/failsafe.pam': '/usr/lib/pam.d/pulse-failsafe',
  // Late in the order, so that its warning is among the last that apt prints.
  'daemon/setup/system/kernel-postinst': '/etc/kernel/postinst.d/zz-pulse-mac',
  'token/pam/pulse.pam-config': '/usr/share/pam-configs/pulse',
  'token/page/pulse-desk.desktop': '/usr/share/applications/pulse-desk.desktop',
  'build/pam/pam_pulse.so': PAM_MODULE,
  'build/share': '/usr/share',
};

function filesIn(path: string, wanted: (name: string) => boolean = () => true): string[] {
  const stat = fs.statSync(path, { throwIfNoEntry: false });
  if (!stat?.isDirectory()) return stat ? [path] : [];
  return fs.readdirSync(path).flatMap((name) => (wanted(name) ? filesIn(join(path, name), wanted) : []));
}

function copies(from: string, to: string, wanted?: (name: string) => boolean): InstalledFile[] {
  return filesIn(from, wanted).map((file) => ({ path: join(to, relative(from, file)), from: file }));
}

/** PULSE's own files and those that integrate it with the system. The five commands are in INSTALL_DIR/bin. */
export function productFiles(tree: string): InstalledFile[] {
  const { files, bin } = manifestOf(tree);
  const isSource = (name: string): boolean => /\.tsx?$/.test(name) && !name.endsWith('.d.ts');
  return [
    ...['package.json', ...files.filter((name) => !name.startsWith('!'))].flatMap((name) =>
      copies(join(tree, name), join(INSTALL_DIR, name), (file) => !isSource(file)),
    ),
    ...Object.keys(bin).map((name) => launcher(`${INSTALL_DIR}/bin`, name, tree)),
    ...Object.entries(SYSTEM_LOCATIONS).flatMap(([from, to]) => copies(join(tree, from), to)),
    ...copies(join(tree, 'daemon/plugins/desktop'), '/etc/xdg/autostart', (name) => name.endsWith('.desktop')),
  ];
}

export function launcher(folder: string, command: string, tree: string): InstalledFile {
  const script = `#!/bin/sh\nexec ${INSTALL_DIR}/bin/node ${INSTALL_DIR}/${manifestOf(tree).bin[command]} "$@"\n`;
  return { path: join(folder, command), script };
}

/** Node, and the packages that PULSE loads at run time, which were built for this very Node. */
export function runtimeFiles(tree: string): InstalledFile[] {
  const needed = (name: string): boolean =>
    !/^(node_modules|obj\.target|\..*|.*\.(map|d\.[cm]?ts)|HID(_hidraw)?-(?!linux-x64$).*)$/.test(name);
  const packages = [...dependenciesOf(tree, new Set())].flatMap((folder) => {
    // npm may have hoisted a package above the tree.
    const inside = folder.startsWith(`${tree}/`) ? tree.length : folder.lastIndexOf('/node_modules/');
    return copies(folder, join(INSTALL_DIR, folder.slice(inside)), needed);
  });
  return [{ path: `${INSTALL_DIR}/bin/node`, from: process.execPath }, ...packages];
}

function dependenciesOf(folder: string, found: Set<string>): Set<string> {
  const { dependencies, optionalDependencies, peerDependencies } = manifestOf(folder);
  for (const name of Object.keys({ ...dependencies, ...optionalDependencies, ...peerDependencies })) {
    const dependency = findPackage(name, folder);
    if (dependency && !found.has(dependency)) dependenciesOf(dependency, found.add(dependency));
  }
  return found;
}

function findPackage(name: string, from: string): string | undefined {
  const candidate = join(from, 'node_modules', name);
  if (fs.existsSync(join(candidate, 'package.json'))) return candidate;
  return from === dirname(from) ? undefined : findPackage(name, dirname(from));
}

/**
 * Puts the entries beneath `root`. On a `live` system each file is replaced whole, since a login may be loading
 * it at this moment, and one that is already right is left alone.
 */
export function place(entries: readonly InstalledFile[], root: string, { live = false } = {}): void {
  const umask = process.umask(0o022);
  try {
    for (const entry of entries) {
      const path = join(root, entry.path);
      const data = 'script' in entry ? Buffer.from(entry.script) : fs.readFileSync(entry.from);
      const executable = 'script' in entry || (fs.statSync(entry.from).mode & 0o100 && !/\.(so|node)$/.test(path));
      const mode = executable ? 0o755 : 0o644;
      fs.mkdirSync(dirname(path), { recursive: true });
      if (!live || !fs.existsSync(path)) fs.writeFileSync(path, data, { mode });
      else if (!data.equals(fs.readFileSync(path))) writeDurably(path, data, { mode });
    }
  } finally {
    process.umask(umask);
  }
}
