// The parts of the guest that change seldom: the kernels and the root disk.
import { mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { place, productFiles, type Entry } from '../../daemon/setup/layout.js';
import { cache, cached, digest } from './cache.js';
import { asRoot, checkout, execute } from './host.js';
import { lock } from './locks.js';

export const installedSeries = ['6.1', '6.12'];

const scripts = 'test/machine/image';
const script = (name: string) => join(checkout, scripts, name);

/** A directory holding `vmlinux`, `initrd`, `release`, `headers` and the unpacked packages in `root`. */
export function installedKernel(series: string) {
  return cached({
    kind: `kernel-${series}`,
    inputs: [digest(`${scripts}/kernel.sh`)],
    doing: `fetching Debian's ${series} kernel and its headers`,
    async make(directory) {
      await execute([script('kernel.sh'), series, directory]);
      rmSync(join(cache, `linux-${series}`), { force: true });
      symlinkSync(directory, join(cache, `linux-${series}`));
    },
  });
}

/** One Debian tree serves every root disk and only grows, so another package costs only its own installation. */
async function debianTree() {
  const tree = join(cache, 'debian');
  const packages = readFileSync(script('packages.txt'), 'utf8').replace(/#.*/g, '').trim().split(/\s+/);
  await cached({
    kind: 'packages',
    inputs: [packages],
    doing: "installing the guest's Debian packages (about three minutes the first time)",
    make: () => execute(asRoot([script('debian.sh'), tree, ...packages])),
  });
  return tree;
}

/** Builds the Debian package into a folder, and returns its path. */
export async function buildPackage(folder: string, ...settings: string[]) {
  const deb = join(folder, 'pulse-mac.deb');
  await execute(['make', '-s', '-f', 'debian/rules', 'package', `OUT=${deb}`, `STAGE=${folder}/stage`, ...settings]);
  return deb;
}

const fingerprint = (entry: Entry) => ('script' in entry ? entry.script : digest(relative(checkout, entry.from)));

/**
 * The workstation, with PULSE installed from its package. It is made again when the installation itself would go
 * differently. Files that have changed in the checkout since then are put in `changes`, and summed up by `version`.
 */
export async function workstation(changes: string) {
  const kernels = Promise.all(installedSeries.map(installedKernel));
  const installation = ['debian', 'kernel/module', 'daemon/setup/system/sysusers.conf', 'package-lock.json'];
  const directory = await cached({
    kind: 'root',
    inputs: [digest(scripts, ...installation), process.version],
    doing: 'building the package and installing a workstation from it',
    async make(directory) {
      const release = await lock([join(cache, 'debian.lock')], 'the Debian tree');
      try {
        const [tree, unpacked, deb] = await Promise.all([debianTree(), kernels, buildPackage(directory)]);
        const packaged = productFiles(checkout).map((entry) => [entry.path, fingerprint(entry)]);
        writeFileSync(join(directory, 'packaged.json'), JSON.stringify(Object.fromEntries(packaged)));
        await execute(asRoot(['unshare', '--mount', script('disk.sh'), tree, directory, deb, ...unpacked]));
        rmSync(deb);
      } finally {
        release();
      }
    },
  });
  await kernels;
  const packaged = JSON.parse(readFileSync(join(directory, 'packaged.json'), 'utf8'));
  const changed = productFiles(checkout)
    .filter(({ path }) => !path.endsWith('.d.ts'))
    .filter((entry) => packaged[entry.path] !== fingerprint(entry));
  mkdirSync(changes);
  place(changed, changes);
  return { root: join(directory, 'root.img'), version: changed.map(fingerprint) };
}
