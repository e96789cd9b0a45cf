// Runs a script in the lab, from cached parts.
import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Readable } from 'node:stream';
import { cached, digest } from './cache.js';
import { driveOptions } from './drives.js';
import { checkout, execute, LabError } from './host.js';
import { workstation } from './image.js';
import { jobDisk, toolsDisk } from './job.js';
import { debian13, displayModules, kernel, oldest, type Kernel } from './kernels.js';
import { takeSlot } from './locks.js';
import { Guest, kvmIsUsable, type Hardware } from './qemu.js';
import { booted, enforcing, overlay, type Start } from './saved.js';
import { serveScreen } from './screen.js';
import type { Software } from './trees.js';

export interface Run {
  /** Without a script, the run is a console on this terminal. */
  script?: string;
  kernel?: string;
  /** The checkout's files are in place, but there is no bank and nothing is started. */
  bare?: boolean;
  /** A larger workstation, with these programs and twice the memory. */
  software?: Software;
  /** For GNOME: shows the screen through VNC, at this port of the loopback address. */
  vncPort?: number;
  /** Two USB sticks, a phone and an SD card are plugged in. */
  drives?: boolean;
  icount?: boolean;
  cpus?: number;
  append?: string;
  seconds?: number;
  environment?: Record<string, string>;
  /** Folders that the guest finds in /lab/job, by name. */
  extras?: Record<string, string>;
  /** Where the contents of the guest's /lab/out are put. */
  out?: string;
  /** Called when the guest's turn comes. The wait for it is then not announced. */
  onSlot?: () => void;
  stdout?: (data: Buffer) => void;
  stderr?: (data: Buffer) => void;
}

/** Passes a stream on until the mark, a rare byte followed by random ones, and resolves there. */
function relay(stream: Readable, mark: Buffer, write: (data: Buffer) => void) {
  return new Promise<void>((resolve) => {
    let held = Buffer.alloc(0);
    stream.on('data', function onData(chunk: Buffer) {
      const data = Buffer.concat([held, chunk]);
      const end = data.indexOf(mark);
      const last = data.lastIndexOf(mark[0]);
      const begun = last >= 0 && mark.indexOf(data.subarray(last)) === 0;
      const cut = end >= 0 ? end : begun ? last : data.length;
      write(data.subarray(0, cut));
      held = data.subarray(cut);
      if (end < 0) return;
      stream.off('data', onData);
      resolve();
    });
  });
}

/** Answers the guest's agent after each boot, until it reports the script's exit status. */
async function converse(guest: Guest, resumed: boolean) {
  for (let line = resumed ? 'waiting' : await guest.readLine('control'); ; line = await guest.readLine('control')) {
    const finished = /^finished (\d+)$/.exec(line);
    if (finished) return Number(finished[1]);
    guest.startJob();
  }
}

/**
 * The bank, issued in a guest with the real commands. Stored formats keep opening, so a change of code does not
 * call for a new one. A new day does, which keeps its expiry dates in the distance.
 */
export function bank() {
  const inputs = ['test/machine/guest/bank.sh', 'test/machine/guest/issue-bank.sh', 'policy-schema/examples/bank'];
  return cached({
    kind: 'bank',
    inputs: [digest(...inputs), new Date().toDateString(), process.env.REISSUE],
    doing: "founding the bank and issuing its staff's tokens",
    async make(out) {
      let log = '';
      const record = (data: Buffer) => (log += data);
      const script = join(checkout, inputs[1]);
      const status = await runInLab({ script, bare: true, out, seconds: 900, stdout: record, stderr: record });
      if (status !== 0) throw new LabError(`the bank could not be issued (BARE=1 runs without it):\n${log}`);
    },
  });
}

/** Returns the script's exit status. Anything else that ends the run, a hang or a crash included, is an error. */
export async function runInLab(run: Run): Promise<number> {
  const scratch = fs.mkdtempSync(join(tmpdir(), 'pulse-lab-'));
  const clean = () => fs.rmSync(scratch, { recursive: true, force: true });
  process.on('exit', clean);
  try {
    return await runWithScratch(run, scratch);
  } finally {
    clean();
    process.off('exit', clean);
  }
}

function hardwareFor({ icount = false, cpus, append = '', software }: Run, kernel: Kernel): Hardware {
  const kvm = !icount && kvmIsUsable();
  const [megabytes, display] = [software ? 4096 : 2048, software === 'gnome'];
  return { kernel, cpus: icount ? 1 : (cpus ?? (kvm ? 2 : 1)), megabytes, icount, kvm, display, append };
}

async function runWithScratch(run: Run, scratch: string) {
  const changed = join(scratch, 'changed');
  const series = run.kernel ?? oldest;
  const [{ directory, root, version }, tools, chosen] = await Promise.all([
    workstation(series === debian13 ? 'trixie' : (run.software ?? 'bookworm'), changed),
    toolsDisk(),
    series === debian13 ? undefined : kernel(series),
  ]);
  const hardware = hardwareFor(run, chosen ?? { directory });
  const issued = run.bare ? undefined : await bank();

  const mark = `\x1e${randomBytes(8).toString('hex')}`;
  const extras = { changed, ...(issued && { bank: issued }) };
  const environment = { LAB_KERNEL: series, LAB_BARE: run.bare ? '1' : '', LAB_END_MARK: mark };
  const job = await jobDisk(join(scratch, 'run'), {
    script: run.script,
    environment: { ...run.environment, ...environment },
    extras: { ...run.extras, ...extras, ...(hardware.display && { display: await displayModules() }) },
  });

  const releaseSlot = await takeSlot({ quietly: run.onSlot !== undefined });
  run.onSlot?.();
  try {
    let start: Start = run.append || run.drives ? { disk: root } : await booted(hardware, root);
    if (start.state && issued) {
      const inputs = [version, digest('test/machine/guest/prepare.sh', join(issued, 'bank.tar'))];
      const saving = { environment: { ...environment, LAB_SAVING: '1' }, extras };
      const disks = async () => ({ job: await jobDisk(join(scratch, 'saving'), saving), tools });
      start = await enforcing(hardware, start, inputs, disks);
    }
    const media = {
      root: await overlay(start.disk, scratch),
      job,
      tools,
      state: start.state,
      interactive: !run.script,
      vncPort: run.vncPort,
      devices: run.drives ? driveOptions(scratch) : [],
    };
    const guest = new Guest(hardware, media);
    const files: Buffer[] = [];
    guest.ports.files.on('data', (data) => files.push(data));
    const output = (['stdout', 'stderr'] as const).map((name) =>
      relay(guest.ports[name], Buffer.from(mark), run[name] ?? ((data) => process[name].write(data))),
    );
    const out = run.out ?? join(checkout, 'build/lab/out');
    const [status] = await guest.supervise(run.seconds, () =>
      Promise.race([Promise.all([converse(guest, !!start.state), ...output]), serveScreen(guest, out)]),
    );
    if (files.length > 0) await unpack(Buffer.concat(files), out, scratch);
    return status;
  } finally {
    releaseSlot();
  }
}

async function unpack(archive: Buffer, out: string, scratch: string) {
  fs.mkdirSync(out, { recursive: true });
  fs.writeFileSync(join(scratch, 'out.tar'), archive);
  await execute(['tar', '-xf', join(scratch, 'out.tar'), '--no-same-owner', '--no-overwrite-dir', '-C', out]);
}
