// The lab's kernels. Each is fetched when it is first asked for.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { archive, type Codename } from './archive.js';
import { cached, digest } from './cache.js';
import { asRoot, checkout, execute, LabError } from './host.js';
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
export const [oldest] = kernelSeries;
export const oldestAndNewest = [oldest, 'newest'];

/** In place of a kernel, this names another guest: a small Debian 13 with that release's own kernel. */
export const debian13 = 'debian-13';

export function checkKernelName(name: string | undefined, names = kernelSeries) {
  if (name && !names.includes(name)) throw new LabError(`KERNEL must be one of ${names.join(', ')}`);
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
async function fetchKernel(source: Source) {
  const followed = source.series ? undefined : await (newest ??= choose(source));
  const directory = await cached({
    kind: `kernel-${source.codename}-${source.series ?? 'newest'}`,
    inputs: [digest('test/machine/kernel/unpack.sh', 'test/machine/kernel/boot.sh'), followed?.name],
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

/** The oldest kernel's driver for QEMU's screen, with the modules that it needs. `unpack.sh` leaves them out. */
export async function displayModules() {
  const source = sources[oldest];
  const { release } = await fetchKernel(source);
  return cached({
    kind: 'display',
    inputs: [release.name, digest('test/machine/kernel/display.sh')],
    doing: `fetching the display driver of Linux ${release.name}`,
    make: async (out) =>
      execute([script('display.sh'), out, release.packages[0]], { env: (await archive(source.codename)).env }),
  });
}

export interface Kernel {
  /** Holds `vmlinux` and `initrd`. */
  directory: string;
  /** A disk with its modules, unless it is installed on the root disk. */
  modules?: string;
  append?: string;
}

/** Runs one of the scripts that work in a layer over a Debian tree. */
const inLayer = (codename: Codename, name: string, ...args: string[]) =>
  withTree(codename, (tree) => execute(asRoot(['unshare', '--mount', script(name), tree, ...args])));

/** For a kernel whose headers Debian has withdrawn. */
function headersFromSource({ codename, series }: Source, release: Release, directory: string) {
  return cached({
    kind: `headers-${series}`,
    inputs: [release.name, digest('test/machine/kernel/headers.sh')],
    doing: `preparing the headers of Linux ${release.name} from its source`,
    async make(out) {
      const record = await execute(['apt-cache', 'show', release.packages[0]], { env: (await archive(codename)).env });
      const version = /^Version: (.+)/m.exec(record)?.[1] ?? '';
      await inLayer(codename, 'headers.sh', out, release.name, version, directory);
    },
  });
}

/** One of `kernelSeries`, ready to boot the Debian 12 workstation. */
export async function kernel(name: string): Promise<Kernel> {
  const source = sources[name];
  const { directory, release } = await fetchKernel(source);
  if (name === oldest) return { directory };
  const root = join(directory, 'root');
  const modules = await cached({
    kind: `modules-${name}`,
    inputs: [directory, digest('kernel/module', 'test/machine/kernel/modules.sh')],
    doing: `building pulsek.ko for Linux ${release.name}`,
    async make(out) {
      const headers = release.hasHeaders ? root : await headersFromSource(source, release, directory);
      await inLayer(source.codename, 'modules.sh', out, release.name, root, headers);
    },
  });
  return { directory, modules: join(modules, 'modules.img'), append: source.append };
}
