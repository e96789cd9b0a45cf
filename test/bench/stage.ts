// The files and file systems on which the benchmark works.
import { chmodSync, mkdirSync, renameSync, utimesSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { sh } from '../support/guest.js';
import { numbers } from './policies.js';

export const homes = { home: '/home/teller', ext4: '/home-ext4/teller', btrfs: '/home-btrfs/teller' };

/** Each holds a git repository, with the tree in its `src`. */
export const repositories = {
  home: `${homes.home}/work`,
  ext4: `${homes.ext4}/work`,
  btrfs: `${homes.btrfs}/work`,
  resource: '/srv/finance/public/work',
};

/** Each holds a numbered folder for every round of an operation in calls.c. */
export const newFolders = ['/dev/shm/bench/new', `${homes.ext4}/new`, `${homes.btrfs}/new`];

/** A verdict that rests on a name cannot outlive a rename, so all beneath the folder is new again, and still cached. */
export function makeNew(folder: string) {
  renameSync(folder, `${folder}.away`);
  renameSync(`${folder}.away`, folder);
}

function put(file: string, text: string) {
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(file, text);
}

/** As installers lay them out: a partition for the homes, or a subvolume called @home. */
export const mountHomes = () =>
  sh(`set -e; cd /dev/shm; truncate -s 256M ext4.img btrfs.img; mkdir /home-ext4 /home-btrfs
    mkfs.ext4 -q -b 4096 -E lazy_itable_init=1,lazy_journal_init=1 ext4.img
    mount -o loop,noatime,noinit_itable ext4.img /home-ext4
    mkfs.btrfs -q btrfs.img; disk=$(losetup --find --show btrfs.img)
    mount $disk /home-btrfs; btrfs subvolume create /home-btrfs/@home; umount /home-btrfs
    mount -o noatime,subvol=@home $disk /home-btrfs
    install -d -o teller -g teller ${homes.ext4} ${homes.btrfs}`);

export function makeFilesForCalls() {
  const many = [...'abcdefghijklmnop'].flatMap((name) =>
    ['/usr/share', '/srv', '/dev/shm'].map((top) => `${top}/bench/${name}/file`),
  );
  const fresh = newFolders.flatMap((folder) => numbers(71).map((n) => `${folder}/${n}/file`));
  for (const file of ['/usr/share/bench/file', ...many, ...fresh]) put(file, 'x');
  chmodSync('/usr/share/bench/file', 0o666);
}

/** 400 files of 0.3 to 2.4 KB, eight in each of 50 folders, which lie up to three deep. */
export async function makeTrees() {
  const beneath = (folder: string, [count, ...deeper]: number[]): string[] =>
    numbers(count ?? 0).flatMap((n) => [`${folder}/part${n}`, ...beneath(`${folder}/part${n}`, deeper)]);
  const { home, ...others } = repositories;
  for (const folder of beneath(`${home}/src`, [5, 3, 2])) {
    for (const n of numbers(8)) {
      const file = `${folder}/account${n}.txt`;
      put(file, `${file}\n${'An entry in the ledger, paid.\n'.repeat(10 * (n + 1))}`);
      // git reads any file that is as new as its index.
      utimesSync(file, 1e9, 1e9);
    }
  }
  await sh(`set -e; cd ${home}; git init -q --template=; git -c core.bigFileThreshold=1 -c core.compression=0 add .
    git -c user.name=teller -c user.email=teller@example.com commit -q -m 'Open the ledger'; chown -R teller: .
    for copy in ${Object.values(others).join(' ')}; do cp -a . $copy; done
    for copy in ${Object.values(repositories).join(' ')}; do
      git -C $copy --git-dir=.git update-index --refresh
    done; sync`);
}
