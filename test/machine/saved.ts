// Saved machines. Under emulation a boot takes half a minute and pulsed's start as long again; resuming takes a second.
import * as fs from 'node:fs';
import { join } from 'node:path';
import { cached } from './cache.js';
import { execute, LabError } from './host.js';
import { diskBytes } from './job.js';
import { Guest, hardwareOptions, type Hardware } from './qemu.js';

/** Where a guest starts from. Without `state` it boots. */
export interface Start {
  disk: string;
  state?: string;
}

const patienceSeconds = 900;

const savedIn = (directory: string): Start => ({
  disk: join(directory, 'root.qcow2'),
  state: join(directory, 'state'),
});

/** A disk that takes a guest's writes and leaves `backing` as it is. */
export async function overlay(backing: string, directory: string) {
  const path = join(directory, 'root.qcow2');
  const format = backing.endsWith('.qcow2') ? 'qcow2' : 'raw';
  await execute(['qemu-img', 'create', '-q', '-f', 'qcow2', '-b', backing, '-F', format, path]);
  return path;
}

/** The workstation just after boot, with its agent waiting for a job. */
export async function booted(hardware: Hardware, disk: string) {
  const disks = [disk, hardware.kernel.modules].flatMap((path) => (path ? [path, fs.statSync(path).mtimeMs] : []));
  const directory = await cached({
    kind: 'booted',
    inputs: [hardwareOptions(hardware), ...disks, await execute(['qemu-img', '--version'])],
    doing: 'booting the workstation, once, to save it for later runs',
    async make(directory) {
      const blank = join(directory, 'blank.img');
      fs.writeFileSync(blank, '');
      fs.truncateSync(blank, diskBytes);
      const media = { root: await overlay(disk, directory), job: blank, tools: blank };
      const guest = new Guest(hardware, media, savedIn(directory).state);
      await guest.supervise(patienceSeconds, () => guest.readLine('control').then(() => guest.save()));
    },
  });
  return savedIn(directory);
}

/** The same once pulsed enforces. `inputs` stands for all that the job disk installs. */
export async function enforcing(
  hardware: Hardware,
  from: Start,
  inputs: unknown[],
  disks: () => Promise<{ job: string; tools: string }>,
) {
  const directory = await cached({
    kind: 'enforcing',
    inputs: [from, fs.statSync(from.disk).mtimeMs, inputs],
    doing: 'starting PULSE',
    keptMinutes: 10,
    async make(directory) {
      const media = { ...(await disks()), root: await overlay(from.disk, directory), state: from.state };
      const guest = new Guest(hardware, media, savedIn(directory).state);
      guest.ports.stderr.on('data', (data) => (guest.console += data));
      await guest.supervise(patienceSeconds, async () => {
        guest.startJob();
        if ((await guest.readLine('control')) !== 'waiting') throw new LabError('PULSE did not start');
        await guest.save();
      });
    },
  });
  return savedIn(directory);
}
