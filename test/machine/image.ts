// The guest's root disk, which changes seldom.
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { place, productFiles, type InstalledFile } from '../../daemon/setup/layout.js';
import { cached, digest } from './cache.js';
import { asRoot, checkout, execute } from './host.js';
import { kernel, oldest } from './kernels.js';
import { growTree, packageLists, withTree, type Tree } from './trees.js';

const scripts = 'test/machine/image';
const installation = ['debian', 'kernel/module', 'daemon/setup/system/sysusers.conf', 'package-lock.json'];

/** What `buildPackage` builds from, for the key of a cached package. */
export const packageSources = [
  'common',
  'policy-schema',
  'kernel',
  'daemon',
  'token',
  'firmware-sim',
  'debian',
  'build.js',
  'package.json',
];

/** Builds the Debian package into a folder, and returns its path. */
export async function buildPackage(folder: string, ...settings: string[]) {
  const deb = join(folder, 'pulse-mac.deb');
  await execute(['make', '-s', '-f', 'debian/rules', 'package', `OUT=${deb}`, `STAGE=${folder}/stage`, ...settings]);
  return deb;
}

const fingerprint = (entry: InstalledFile) =>
  'script' in entry ? entry.script : digest(relative(checkout, entry.from));

async function makeDisk(tree: Tree, directory: string, kernels: string[]) {
  const login = join(directory, 'login');
  await execute(['cc', '-O2', '-Wall', '-Wextra', '-Werror', '-o', login, `${scripts}/login.c`, '-lpam']);
  const deb = await buildPackage(directory);
  const packaged = productFiles(checkout).map((entry) => [entry.path, fingerprint(entry)]);
  writeFileSync(join(directory, 'packaged.json'), JSON.stringify(Object.fromEntries(packaged)));
  const script = join(checkout, scripts, 'disk.sh');
  await withTree(tree, (folder) => execute(asRoot(['unshare', '--mount', script, folder, directory, ...kernels])));
  rmSync(deb);
}

/**
 * The workstation, with PULSE installed from its package. It is made again when the installation itself would go
 * differently. Files that have changed in the checkout since then are put in `changes`, and summed up by `version`.
 *
 * Debian 12 has the oldest kernel installed. Debian 13 has its own, and `directory` holds what boots that.
 */
export async function workstation(tree: Tree, changes: string) {
  const [installed] = await Promise.all([tree === 'trixie' ? undefined : kernel(oldest), growTree(tree)]);
  const kernels = installed ? [join(installed.directory, 'root')] : [];
  const directory = await cached({
    kind: `root-${tree}`,
    inputs: [
      digest(scripts, ...packageLists(tree), 'test/machine/kernel/boot.sh', ...installation),
      kernels,
      process.version,
    ],
    doing: 'building the package and installing a workstation from it',
    make: (directory) => makeDisk(tree, directory, kernels),
  });
  const packaged = JSON.parse(readFileSync(join(directory, 'packaged.json'), 'utf8'));
  const changed = productFiles(checkout)
    .filter(({ path }) => !path.endsWith('.d.ts'))
    .filter((entry) => packaged[entry.path] !== fingerprint(entry));
  mkdirSync(changes);
  place(changed, changes);
  return { directory, root: join(directory, 'root.img'), version: changed.map(fingerprint) };
}
