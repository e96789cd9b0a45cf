// The two read-only disks of a run: the checkout with the script, and the checkout's node_modules.
import * as fs from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { cached, digest } from './cache.js';
import { checkout, execute } from './host.js';

/** A resumed guest must find disks of the size that it was saved with. They are sparse. */
export const diskBytes = 2 ** 31;

async function makeDisk(folder: string, image: string) {
  fs.writeFileSync(image, '');
  fs.truncateSync(image, diskBytes);
  await execute(['mke2fs', '-q', '-t', 'ext4', '-O', '^has_journal', '-E', 'lazy_itable_init=1', '-d', folder, image]);
  return image;
}

export async function toolsDisk() {
  const directory = await cached({
    kind: 'tools',
    inputs: [digest('node_modules/.package-lock.json'), process.version],
    doing: 'packing node_modules for the guest',
    async make(directory) {
      const folder = join(directory, 'tools');
      await execute(['rsync', '-a', '--chmod=a+rX', '--mkpath', 'node_modules/', join(folder, 'node_modules')]);
      await makeDisk(folder, join(directory, 'tools.img'));
      fs.rmSync(folder, { recursive: true });
    },
  });
  return join(directory, 'tools.img');
}

export interface Job {
  script?: string;
  environment: Record<string, string>;
  /** Folders that the guest finds in /lab/job, by name. */
  extras: Record<string, string>;
}

const quote = (text: string) => `'${text.replaceAll("'", `'\\''`)}'`;

export async function jobDisk(scratch: string, { script, environment, extras }: Job) {
  const folder = join(scratch, 'job');
  const copy = (from: string, to: string, ...options: string[]) =>
    execute(['rsync', '-a', '--chmod=a+rX', '--mkpath', ...options, `${from}/`, join(folder, to)]);

  const leftOut = [
    '/.git',
    '/node_modules',
    '/.tap',
    '/build/lab/out',
    '/build/logs',
    '/build/deb',
    '/build/bench/*/', // results, which the run on another kernel replaces meanwhile
    '*.tgz',
    '*.deb',
    '.tsbuildinfo',
  ];
  await copy(checkout, 'src', ...leftOut.map((pattern) => `--exclude=${pattern}`));
  fs.symlinkSync('/lab/tools/node_modules', join(folder, 'src/node_modules'));
  for (const [name, from] of Object.entries(extras)) await copy(from, name);
  if (script) await copy(dirname(script), 'run', '--exclude=/node_modules', '--exclude=/.git');
  else fs.mkdirSync(join(folder, 'run'));

  const variables = Object.entries({ ...environment, LAB_SCRIPT: script ? basename(script) : '' });
  fs.writeFileSync(join(folder, 'environment'), variables.map(([name, value]) => `${name}=${quote(value)}\n`).join(''));
  return makeDisk(folder, join(scratch, 'job.img'));
}
