// The instruments. With ICOUNT=1 the guest's clock advances a nanosecond for each instruction, and jumps when idle.
import { existsSync, readFileSync } from 'node:fs';
import { asUser, sh } from '../support/guest.js';
import { makeNew, newFolders } from './stage.js';

/** Instructions for each operation of calls.c, or each program of programs.ts. */
export type Costs = Record<string, number>;

export const operations = [
  ...['connect', 'connect-many', 'connect-cold', 'sendto', 'sendto-many', 'sendto-cold'],
  ...['open', 'open-many', 'open-cold', 'open-near', 'open-near-many', 'open-resource'],
  ...['open-mount', 'open-mount-many', 'open-mount-cold', 'open-new-tmpfs', 'open-new-ext4', 'open-new-btrfs'],
  ...['read', 'read-resource', 'write', 'bulk', 'exec'],
];
export const callsProgram = '/lab/src/build/bench/calls';

/** Elsewhere the kernel charges each allocation to a cgroup, at a cost that depends on which others ran lately. */
export const inRootCgroup = ['sh', '-c', 'echo $$ > /sys/fs/cgroup/cgroup.procs && exec "$@"', 'sh'];

export const progress = (text: string) => console.error(`bench: ${text}`);
export const median = (values: number[]) => values.toSorted((a, b) => a - b)[values.length >> 1];
const upperQuartile = (values: number[]) => values.toSorted((a, b) => a - b)[Math.floor(values.length * 0.75)];
export const uidOf = async (user: string) => Number(await sh(['id', '-u', user]));

/**
 * The least median among the batches of a few runs, since a batch can find the kernel's allocators on their slow path.
 * One that is far below the rest has left its packets to ksoftirqd.
 */
export async function costs(
  user: string,
  which = operations,
  { count = 501, runs = 3, wrapper = [] as string[] } = {},
) {
  const medians: Record<string, number[]> = {};
  for (let run = 0; run < runs; run++) {
    newFolders.filter(existsSync).forEach(makeNew);
    const command = asUser(user, [...wrapper, callsProgram, `${count}`, ...which]);
    for (const line of (await sh([...inRootCgroup, ...command])).split('\n')) {
      const [operation, figure] = line.split(' ');
      (medians[operation] ??= []).push(Number(figure));
    }
  }
  const least = (figures: number[]) => Math.min(...figures.filter((figure) => figure > 0.8 * upperQuartile(figures)));
  return Object.fromEntries(Object.entries(medians).map(([operation, figures]) => [operation, least(figures)]));
}

/** Instructions that the one processor has spent on tasks, which leaves idle time out. */
export const busy = () => Number(/^cpu0(?: \d+){6} (\d+)/m.exec(readFileSync('/proc/schedstat', 'utf8'))?.[1]);

export async function timed(work: () => unknown) {
  const [busyBefore, before] = [busy(), performance.now()];
  await work();
  return { instructions: busy() - busyBefore, ms: performance.now() - before };
}
