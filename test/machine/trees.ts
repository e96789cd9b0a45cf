// Debian's root trees, from which disks are made and in which programs are compiled for them.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { archive, type Codename } from './archive.js';
import { cache, cached } from './cache.js';
import { asRoot, checkout, execute, LabError } from './host.js';
import { lock } from './locks.js';

/** Large sets of programs, each of which has a copy of Debian 12's tree to itself. */
export const softwareSets = ['office', 'gnome', 'domain'] as const;
export type Software = (typeof softwareSets)[number];
export type Tree = Codename | Software;

const trees = {
  bookworm: { name: 'debian', title: 'Debian 12' },
  trixie: { name: 'debian-13', title: 'Debian 13' },
  office: { name: 'debian-office', title: 'Debian 12 with office programs' },
  gnome: { name: 'debian-gnome', title: 'Debian 12 with GNOME' },
  domain: { name: 'debian-domain', title: 'Debian 12 with Samba and SSSD' },
};

const isSoftware = (tree: string): tree is Software => softwareSets.includes(tree as Software);

export function softwareNamed(name: string) {
  if (isSoftware(name)) return name;
  throw new LabError(`there is no software called ${name}; SOFTWARE may be one of ${softwareSets.join(', ')}`);
}

/** The files that list a tree's packages. */
export const packageLists = (tree: Tree) =>
  [...(isSoftware(tree) ? ['bookworm'] : []), tree].map((name) => `test/machine/debian/${name}.txt`);

const packagesIn = (list: string) => readFileSync(join(checkout, list), 'utf8').replace(/#.*/g, '').trim().split(/\s+/);

async function locked<T>(tree: Tree, mode: 'exclusive' | 'shared', work: (folder: string) => Promise<T>) {
  const { name, title } = trees[tree];
  const release = await lock([join(cache, `${name}.lock`)], `the tree of ${title}`, mode);
  try {
    return await work(join(cache, name));
  } finally {
    release();
  }
}

async function copyOfBookworm(folder: string) {
  const copy = 'rm -rf "$2.partial" && cp -a "$1" "$2.partial" && mv "$2.partial" "$2"';
  await withTree('bookworm', (original) => execute(asRoot(['sh', '-c', copy, 'sh', original, folder])));
}

/** One tree serves every checkout and only grows, so another package costs only its own installation. */
export async function growTree(tree: Tree) {
  const { name, title } = trees[tree];
  const codename = isSoftware(tree) ? 'bookworm' : tree;
  const packages = packageLists(tree).flatMap(packagesIn);
  // A script beside the list adjusts the tree once its packages are in.
  const finish = join(checkout, `test/machine/debian/${tree}.sh`);
  const finishing = existsSync(finish) ? [readFileSync(finish, 'utf8')] : [];
  await cached({
    kind: name.replace('debian', 'packages'),
    inputs: [packages, ...finishing],
    doing: `installing packages of ${title} (a few minutes the first time)`,
    async make() {
      const { sources } = await archive(codename);
      const script = join(checkout, 'test/machine/debian/tree.sh');
      await locked(tree, 'exclusive', async (folder) => {
        if (isSoftware(tree) && !existsSync(folder)) await copyOfBookworm(folder);
        await execute(asRoot([script, folder, codename, sources, ...packages]));
        const inside = join(checkout, 'test/machine/debian/inside.sh');
        for (const text of finishing) await execute(asRoot([inside, folder, 'sh', '-ec', text]));
      });
    },
  });
}

/** Lends a tree to `work`, which must not change it. */
export async function withTree<T>(tree: Tree, work: (folder: string) => Promise<T>) {
  await growTree(tree);
  return locked(tree, 'shared', work);
}
