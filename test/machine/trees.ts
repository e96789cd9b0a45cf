// Debian's root trees, from which disks are made and in which programs are compiled for them.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { archive, type Codename } from './archive.js';
import { cache, cached } from './cache.js';
import { asRoot, checkout, execute } from './host.js';
import { lock } from './locks.js';

const trees = {
  bookworm: { name: 'debian', title: 'Debian 12', list: 'test/machine/image/packages.txt' },
  trixie: { name: 'debian-13', title: 'Debian 13', list: 'test/machine/debian/trixie.txt' },
};

/** The names in a file of packages. */
export const packagesIn = (list: string) =>
  readFileSync(join(checkout, list), 'utf8').replace(/#.*/g, '').trim().split(/\s+/);

/**
 * Lends a release's tree to `work`, which must not change it. One tree serves every checkout and only grows, so
 * another package costs only its own installation.
 */
export async function withTree<T>(codename: Codename, work: (tree: string) => Promise<T>) {
  const { name, title, list } = trees[codename];
  const tree = join(cache, name);
  const packages = packagesIn(list);
  const release = await lock([`${tree}.lock`], `the ${title} tree`);
  try {
    await cached({
      kind: name.replace('debian', 'packages'),
      inputs: [packages],
      doing: `installing packages of ${title} (a few minutes the first time)`,
      async make() {
        const { sources } = await archive(codename);
        await execute(asRoot([join(checkout, 'test/machine/debian/tree.sh'), tree, codename, sources, ...packages]));
      },
    });
    return await work(tree);
  } finally {
    release();
  }
}
