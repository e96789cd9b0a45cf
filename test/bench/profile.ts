// Where an operation's instructions go, by kernel function.
import { readFileSync, writeFileSync } from 'node:fs';
import { asUser, sh } from '../support/guest.js';
import { callsProgram, type Costs } from './meter.js';
import { programs, repeat } from './programs.js';

/** By operation, and then by function: instructions for each round. */
export type Profile = Record<string, Record<string, number>>;

const instructionsSampled = 3e8;
const sampler = '/lab/src/build/bench/sample';

export const profiled = {
  teller: process.env.PROFILE?.split(',') ?? [
    ...['loop', 'grep-btrfs', 'grep-resource'],
    ...['connect-many', 'sendto-many', 'open-near-many', 'read'],
  ],
  visitor: process.env.PROFILE ? [] : ['connect'],
  large: process.env.PROFILE ? [] : ['connect-many'],
};

/** Lines of an address and a name. Addresses are of one width, so they sort as text. */
function symbols() {
  return readFileSync('/proc/kallsyms', 'latin1')
    .split(/[\t\n]/)
    .filter((line) => /^\w+ [tT] /.test(line))
    .sort();
}

function functionAt(sorted: string[], address: string) {
  let [low, high] = [0, sorted.length];
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if (sorted[middle].slice(0, address.length) <= address) low = middle;
    else high = middle;
  }
  return sorted[low]
    .split(' ')[2]
    .replace(/^bpf_prog_[0-9a-f]{16}_/, 'BPF ')
    .replace(/^bpf_trampoline_.*/, 'trampolines');
}

/** A program's cost includes its own code. An operation's does not include the loop that repeats it. */
async function sample(user: string, name: string, rounds: number) {
  // Each new process starts a timer of its own, which would find every one of the loop's at the same points.
  const whom = name === 'loop' ? 'machine' : 'family';
  const sampled = (command: string[]) => [sampler, whom, ...asUser(user, command)];
  if (name in programs) return (await repeat([name], rounds, 0, sampled)).printed.trim().split('\n');
  const samples = await sh(sampled([callsProgram, 'spin', `${rounds}`, name]));
  return samples.split('\n').filter((address) => address.startsWith('ffff'));
}

/** Shares out each operation's measured cost among the kernel functions in which a timer finds it. */
export async function profile(user: string, costs: Costs, operations: string[]): Promise<Profile> {
  if (operations.length === 0) return {};
  // Otherwise the kernel, finding its interrupts slow, takes fewer.
  writeFileSync('/proc/sys/kernel/perf_cpu_time_max_percent', '0');
  const sorted = symbols();
  const found: Profile = {};
  for (const operation of operations) {
    const addresses = await sample(user, operation, Math.ceil(instructionsSampled / costs[operation]));
    const hits = new Map<string, number>();
    for (const address of addresses) hits.set(address, (hits.get(address) ?? 0) + 1);
    const shares = (found[operation] = {});
    for (const [address, count] of hits) {
      const name = address.startsWith('ffff') ? functionAt(sorted, address) : 'user space';
      shares[name] = (shares[name] ?? 0) + (count * costs[operation]) / addresses.length;
    }
  }
  return found;
}
