// The parts of the guest that change seldom: the kernels and the root disk.
import { mkdirSync, readFileSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { cache, cached, digest } from './cache.js';
import { asRoot, checkout, execute } from './host.js';
import { lock } from './locks.js';

export const kernelSeries = ['6.1', '6.12'];

const scripts = 'test/machine/image';
const script = (name: string) => join(checkout, scripts, name);

/** A directory holding `vmlinux`, `initrd`, `release`, `headers` and the unpacked packages in `root`. */
export function kernel(series: string) {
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

/** A directory holding pulsek.ko for that kernel, and a module index that lists it. */
export async function kernelModule(series: string) {
  const root = join(await kernel(series), 'root');
  const release = readFileSync(join(root, '../release'), 'utf8').trim();
  return cached({
    kind: `module-${series}`,
    inputs: [digest('kernel/module'), root],
    doing: `building pulsek.ko for ${series}`,
    async make(out) {
      await execute(['make', '-C', 'kernel/module', `RELEASE=${release}`, `ROOT=${root}`, `OUT=${out}`]);
      const index = `m=t/lib/modules/${release}; mkdir -p $m/updates/dkms; cp pulsek.ko $m/updates/dkms
        ln -s ${root}/lib/modules/${release}/kernel ${root}/lib/modules/${release}/modules.builtin* $m
        depmod -b t ${release}; cp $m/modules.dep* .; rm -r t`;
      await execute(['sh', '-ec', index], { cwd: out });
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

export async function rootDisk() {
  const kernels = Promise.all(kernelSeries.map(kernel));
  const directory = await cached({
    kind: 'root',
    inputs: [digest(scripts, 'dist/test/machine/image'), process.version],
    doing: "making the workstation's disk",
    async make(directory) {
      const release = await lock([join(cache, 'debian.lock')], 'the Debian tree');
      try {
        const [tree, unpacked] = await Promise.all([debianTree(), kernels]);
        mkdirSync(join(directory, 'work'));
        const args = [tree, directory, process.execPath, ...unpacked];
        await execute(asRoot(['unshare', '--mount', script('disk.sh'), ...args]));
      } finally {
        release();
      }
    },
  });
  await kernels;
  return join(directory, 'root.img');
}
