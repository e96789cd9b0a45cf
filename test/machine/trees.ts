// Debian's root trees, from which disks are made and in which programs are compiled for them.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { archive, type Codename } from './archive.js';
import { cache, cached } from './cache.js';
import { asRoot, checkout, execute } from './host.js';
import { lock } from './locks.js';

const trees = {
  bookworm: { name: 'debian', title: 'Debian 12', list: 'test/machine/debian/bookworm.txt' },
  trixie: { name: 'debian-13', title: 'Debian 13', list: 'test/machine/debian/trixie.txt' },
};

const packagesIn = (list: string) => readFileSync(join(checkout, list), 'utf8').replace(/#.*/g, '').trim().split(/\s+/);

async function locked<T>(codename: Codename, mode: 'exclusive' | 'shared', work: (tree: string) => Promise<T>) {
  const { name, title } = trees[codename];
  const release = await lock([join(cache, `${name}.lock`)], `the ${title} tree`, mode);
  try {
    return await work(join(cache, name));
  } finally {
    release();
  }
}

/** One tree serves every checkout and only grows, so another package costs only its own installation. */
export async function growTree(codename: Codename) {
  const { name, title, list } = trees[codename];
  const packages = packagesIn(list);
  await cached({
    kind: name.replace('debian', 'packages'),
    inputs: [packages],
    doing: `installing packages of ${title} (a few minutes the first time)`,
    async make() {
      const { sources } = await archive(codename);
      const script = join(checkout, 'test/machine/debian/tree.sh');
      await locked(codename, 'exclusive', (tree) => execute(asRoot([script, tree, codename, sources, ...packages])));
    },
  });
}

/** Lends a release's tree to `work`, which must not change it. */
export async function withTree<T>(codename: Codename, work: (tree: string) => Promise<T>) {
  await growTree(codename);
  return locked(codename, 'shared', work);
}
