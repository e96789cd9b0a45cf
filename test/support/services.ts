// Measures the processes and BPF maps of the two services, in the guest.
import { readdirSync, readFileSync } from 'node:fs';
import { sh } from './process.js';

export const units = ['pulsed', 'pulse-token'];

/** The services run short commands, which may end between being listed and being read. */
function ofEachStillThere<Found>(pids: number[], read: (pid: number) => Found) {
  return pids.flatMap((pid) => {
    try {
      return [read(pid)];
    } catch (error) {
      if (['ENOENT', 'ESRCH'].includes((error as NodeJS.ErrnoException).code ?? '')) return [];
      throw error;
    }
  });
}

/** The main process first, since it is the oldest. */
export function processesOf(unit: string) {
  const listed = readFileSync(`/sys/fs/cgroup/system.slice/${unit}.service/cgroup.procs`, 'utf8');
  const started = (pid: number) => Number(readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ')[19]);
  return ofEachStillThere((listed.match(/\d+/g) ?? []).map(Number), (pid) => ({ pid, since: started(pid) }))
    .sort((a, b) => a.since - b.since)
    .map(({ pid }) => pid);
}

/** Summed, by default over both services and their children. PSS counts a page that several of them share once. */
export function footprint(pids = units.flatMap(processesOf)) {
  const each = ofEachStillThere(pids, (pid) => ({
    memory: readFileSync(`/proc/${pid}/smaps_rollup`, 'utf8'),
    descriptors: readdirSync(`/proc/${pid}/fd`).length,
  }));
  const kilobytes = (memory: string, field: string) =>
    Number(new RegExp(`^${field}: +(\\d+)`, 'm').exec(memory)?.[1] ?? 0);
  const megabytes = (field: string) => each.reduce((sum, { memory }) => sum + kilobytes(memory, field) * 1024, 0) / 1e6;
  return {
    processes: each.length,
    descriptors: each.reduce((sum, { descriptors }) => sum + descriptors, 0),
    pssMb: megabytes('Pss'),
    rssMb: megabytes('Rss'),
  };
}

const bpfMaps = async (): Promise<{ id: number; type: string; bytes_memlock: number }[]> =>
  JSON.parse(await sh(['bpftool', '--json', 'map', 'show']));

export async function bpfFootprint() {
  const maps = await bpfMaps();
  return { maps: maps.length, mapMb: maps.reduce((sum, map) => sum + map.bytes_memlock, 0) / 1e6 };
}

/** Counts the entries of all hash maps. Other maps have a fixed size, or are freed with their task or socket. */
export async function bpfEntries() {
  let entries = 0;
  for (const { id } of (await bpfMaps()).filter(({ type }) => type.includes('hash'))) {
    entries += JSON.parse(await sh(['bpftool', '--json', 'map', 'dump', 'id', `${id}`])).length;
  }
  return entries;
}
