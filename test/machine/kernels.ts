// The lab's kernels. Each is fetched when it is first asked for.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { archive, type Codename } from './archive.js';
import { cached, digest } from './cache.js';
import { asRoot, checkout, execute, LabError } from './host.js';
import { installedKernel, installedSeries } from './image.js';
import { latestRelease, type Release } from './releases.js';
import { withTree } from './trees.js';

interface Source {
  codename: Codename;
  /** Without one, it follows Debian. */
  series?: string;
  append?: string;
}

const sources: Record<string, Source> = {
  '6.1': { codename: 'bookworm', series: '6.1' },
  '6.12': { codename: 'bookworm', series: '6.12' },
  '6.18': { codename: 'trixie', series: '6.18' },
  // As desktops boot it.
  newest: { codename: 'trixie', append: 'preempt=full' },
};

/** What KERNEL may be, oldest first. */
export const kernelSeries = Object.keys(sources);
export const oldestAndNewest = [kernelSeries[0], 'newest'];

export function checkKernelName(name: string | undefined) {
  if (name && !kernelSeries.includes(name)) throw new LabError(`KERNEL must be one of ${kernelSeries.join(', ')}`);
}

const script = (name: string) => join(checkout, 'test/machine/kernel', name);

async function choose({ codename, series }: Source) {
  const release = latestRelease(await (await archive(codename)).kernelPackages(), series);
  if (!release) throw new LabError(`this machine's mirror offers no Linux ${series ?? 'kernel'} for ${codename}`);
  return release;
}

/** Asked once, so that all the suites of a run have the same kernel. */
let newest: Promise<Release> | undefined;

/** Its directory holds `vmlinux`, `initrd` and the unpacked packages in `root`. */
export async function fetchKernel(source: Source) {
  const followed = source.series ? undefined : await (newest ??= choose(source));
  const directory = await cached({
    kind: `kernel-${source.codename}-${source.series ?? 'newest'}`,
    inputs: [digest('test/machine/kernel/unpack.sh'), followed?.name],
    doing: `fetching Debian's Linux ${followed?.name ?? source.series}`,
    async make(directory) {
      const release = followed ?? (await choose(source));
      const { env } = await archive(source.codename);
      await execute([script('unpack.sh'), directory, release.name, ...release.packages], { env });
      writeFileSync(join(directory, 'release.json'), JSON.stringify(release));
    },
  });
  const release: Release = JSON.parse(readFileSync(join(directory, 'release.json'), 'utf8'));
  return { directory, release };
}

export interface Kernel {
  /** Holds `vmlinux` and `initrd`. */
  directory: string;
  /** A disk with its modules, unless it is installed on the root disk. */
  modules?: string;
  append?: string;
}

/** One of `kernelSeries`, ready to boot the workstation. */
export async function kernel(name: string): Promise<Kernel> {
  if (installedSeries.includes(name)) return { directory: await installedKernel(name) };
  const source = sources[name];
  const { directory, release } = await fetchKernel(source);
  const root = join(directory, 'root');
  const modules = await cached({
    kind: `modules-${name}`,
    inputs: [directory, digest('kernel/module', 'test/machine/kernel/modules.sh')],
    doing: `building pulsek.ko for Linux ${release.name}`,
    make: (out) =>
      withTree(source.codename, (tree) =>
        execute(asRoot(['unshare', '--mount', script('modules.sh'), tree, out, release.name, root, root])),
      ),
  });
  return { directory, modules: join(modules, 'modules.img'), append: source.append };
}
