// The instruments. With ICOUNT=1 the guest's clock advances a nanosecond for each instruction, and jumps when idle.
import { chmodSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { asUser, sh, start } from '../support/guest.js';

/** Instructions for each operation of calls.c. */
export type Costs = Record<string, number>;

export const operations = [
  ...['connect', 'connect-many', 'sendto', 'sendto-many', 'open', 'open-etc', 'open-deep', 'open-resource'],
  ...['connect-cold', 'sendto-cold', 'open-cold'],
  ...['read', 'read-resource', 'write', 'bulk', 'exec'],
];
export const callsProgram = '/lab/src/build/bench/calls';

export const progress = (text: string) => console.error(`bench: ${text}`);
export const median = (values: number[]) => values.toSorted((a, b) => a - b)[values.length >> 1];
export const uidOf = async (user: string) => Number(await sh(['id', '-u', user]));

/** Makes what calls.c needs, and returns how to stop its sink. */
export async function setStage() {
  for (const file of ['/srv/bench/a/b/c/d/e/file', '/usr/share/bench/file', '/dev/shm/bench']) {
    mkdirSync(dirname(file), { recursive: true });
    writeFileSync(file, 'x');
    chmodSync(file, 0o666);
  }
  const sink = start([callsProgram, 'sink']);
  await sink.expect(/ready/);
  return () => sink.child.kill();
}

export async function costs(user: string, which = operations, { count = 501, wrapper = [] as string[] } = {}) {
  const lines = await sh(asUser(user, [...wrapper, callsProgram, `${count}`, ...which]));
  return Object.fromEntries(lines.split('\n').map((line) => [line.split(' ')[0], Number(line.split(' ')[1])])) as Costs;
}

/** Instructions that the one processor has spent on tasks, which leaves idle time out. */
export const busy = () => Number(/^cpu0(?: \d+){6} (\d+)/m.exec(readFileSync('/proc/schedstat', 'utf8'))?.[1]);

export async function timed(work: () => unknown) {
  const [busyBefore, before] = [busy(), performance.now()];
  await work();
  return { instructions: busy() - busyBefore, ms: performance.now() - before };
}

/** For each operation, the BPF programs that it runs: how often, and their instructions with the counter's own. */
export async function hookProfile(user: string, which: string[]) {
  const count = 4000;
  const totals = async (): Promise<{ id: number; name: string; run_cnt?: number; run_time_ns?: number }[]> =>
    JSON.parse(await sh(['bpftool', '--json', 'prog', 'show']));
  const profile: Record<string, Record<string, { runs: number; instructions: number }>> = {};
  writeFileSync('/proc/sys/kernel/bpf_stats_enabled', '1');
  let before = await totals();
  for (const operation of which) {
    await costs(user, [operation], { count });
    const after = await totals();
    profile[operation] = {};
    for (const { id, name, run_cnt = 0, run_time_ns = 0 } of after) {
      const earlier = before.find((program) => program.id === id);
      const calls = run_cnt - (earlier?.run_cnt ?? 0);
      // Starting the measuring programs runs hooks too, but far less than once a round.
      const runs = Math.round(calls / count);
      const instructions = Math.round(((run_time_ns - (earlier?.run_time_ns ?? 0)) / calls) * runs);
      if (runs > 0) profile[operation][name] = { runs, instructions };
    }
    before = after;
  }
  writeFileSync('/proc/sys/kernel/bpf_stats_enabled', '0');
  return profile;
}
