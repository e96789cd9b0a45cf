// Looking at the two services from outside, in the guest.
import { readdirSync, readFileSync } from 'node:fs';
import { sh } from './process.js';

export const units = ['pulsed', 'pulse-token'];

/** The main process first, since it is the oldest. */
export function processesOf(unit: string) {
  const listed = readFileSync(`/sys/fs/cgroup/system.slice/${unit}.service/cgroup.procs`, 'utf8');
  const started = (pid: number) => Number(readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ')[19]);
  return (listed.match(/\d+/g) ?? []).map(Number).sort((a, b) => started(a) - started(b));
}

/** Summed over both services and their children. PSS counts a page that several of them share once. */
export function footprint() {
  const total = { processes: 0, descriptors: 0, pssMb: 0, rssMb: 0 };
  for (const pid of units.flatMap(processesOf)) {
    const memory = readFileSync(`/proc/${pid}/smaps_rollup`, 'utf8');
    const megabytes = (field: string) => (Number(new RegExp(`^${field}: +(\\d+)`, 'm').exec(memory)?.[1]) * 1024) / 1e6;
    total.processes++;
    total.descriptors += readdirSync(`/proc/${pid}/fd`).length;
    total.pssMb += megabytes('Pss');
    total.rssMb += megabytes('Rss');
  }
  return total;
}

const bpfMaps = async (): Promise<{ id: number; type: string; bytes_memlock: number }[]> =>
  JSON.parse(await sh(['bpftool', '--json', 'map', 'show']));

export async function bpfFootprint() {
  const maps = await bpfMaps();
  return { maps: maps.length, mapMb: maps.reduce((sum, map) => sum + map.bytes_memlock, 0) / 1e6 };
}

/** In all hash maps. The other kinds are of fixed size, or go with their task or socket. */
export async function bpfEntries() {
  let entries = 0;
  for (const { id } of (await bpfMaps()).filter(({ type }) => type.includes('hash'))) {
    entries += JSON.parse(await sh(['bpftool', '--json', 'map', 'dump', 'id', `${id}`])).length;
  }
  return entries;
}
