// Runs a script in the lab, from cached parts.
import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Readable } from 'node:stream';
import { cached, digest } from './cache.js';
import { checkout, execute, LabError } from './host.js';
import { kernel, workstation } from './image.js';
import { diskBytes, jobDisk, toolsDisk } from './job.js';
import { takeSlot } from './locks.js';
import { Guest, hardwareOptions, kvmIsUsable, type Hardware } from './qemu.js';

export interface Run {
  /** Without a script, the run is a console on this terminal. */
  script?: string;
  kernel?: string;
  /** The checkout's files are in place, but there is no bank and nothing is started. */
  bare?: boolean;
  icount?: boolean;
  cpus?: number;
  append?: string;
  seconds?: number;
  environment?: Record<string, string>;
  /** Folders that the guest finds in /lab/job, by name. */
  extras?: Record<string, string>;
  /** Where the contents of the guest's /lab/out are put. */
  out?: string;
  stdout?: (data: Buffer) => void;
  stderr?: (data: Buffer) => void;
}

const bootSeconds = 600;

/** Waits for `work`, and stops the guest whatever happens. A failure carries the end of the console. */
async function supervise<T>(guest: Guest, seconds: number | undefined, work: () => Promise<T>) {
  let timer;
  const late = new Promise<never>((_, reject) => {
    const error = new LabError(`the guest had not finished after ${seconds} seconds; TIMEOUT=SECONDS allows more`);
    if (seconds) timer = setTimeout(reject, seconds * 1000, error);
  });
  try {
    return await Promise.race([work(), late, guest.lost]);
  } catch (error) {
    if (error instanceof LabError && guest.console) error.message += `\nIts console:\n${guest.console.slice(-4000)}`;
    throw error;
  } finally {
    clearTimeout(timer);
    await guest.stop();
  }
}

async function overlay(backing: string, directory: string) {
  const path = join(directory, 'root.qcow2');
  const format = backing.endsWith('.qcow2') ? 'qcow2' : 'raw';
  await execute(['qemu-img', 'create', '-q', '-f', 'qcow2', '-b', backing, '-F', format, path]);
  return path;
}

/** Boots once for each root disk and kind of machine. Resuming the result takes a second or two. */
async function booted(hardware: Hardware, disk: string) {
  const directory = await cached({
    kind: 'booted',
    inputs: [hardwareOptions(hardware), disk, fs.statSync(disk).mtimeMs, await execute(['qemu-img', '--version'])],
    doing: 'booting the workstation, once, to save it for later runs',
    async make(directory) {
      const blank = join(directory, 'blank.img');
      fs.writeFileSync(blank, '');
      fs.truncateSync(blank, diskBytes);
      const media = { root: await overlay(disk, directory), job: blank, tools: blank };
      const guest = new Guest(hardware, media, join(directory, 'state'));
      await supervise(guest, bootSeconds, () => guest.readLine('control').then(() => guest.save()));
    },
  });
  return { disk: join(directory, 'root.qcow2'), state: join(directory, 'state') };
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
    guest.ports.control.write(`${Date.now() / 1000 + 1} ${randomBytes(32).toString('hex')}\n`);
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
  const series = run.kernel ?? '6.1';
  const icount = run.icount ?? false;
  const [{ root, changed }, tools] = await Promise.all([workstation(), toolsDisk()]);
  const kvm = !icount && kvmIsUsable();
  const cpus = icount ? 1 : (run.cpus ?? (kvm ? 2 : 1));
  const hardware = { kernel: await kernel(series), cpus, icount, kvm, append: run.append ?? '' };

  const extras = { ...run.extras, ...(!run.bare && { bank: await bank() }) };
  const mark = `\x1e${randomBytes(8).toString('hex')}`;
  const environment = { ...run.environment, LAB_KERNEL: series, LAB_BARE: run.bare ? '1' : '', LAB_END_MARK: mark };
  const scratch = fs.mkdtempSync(join(tmpdir(), 'pulse-lab-'));
  const clean = () => fs.rmSync(scratch, { recursive: true, force: true });
  process.on('exit', clean);
  const job = await jobDisk({ script: run.script, environment, extras, changed }, scratch);

  const releaseSlot = await takeSlot();
  try {
    const { disk, state } = icount || run.append ? { disk: root, state: undefined } : await booted(hardware, root);
    const media = { root: await overlay(disk, scratch), job, tools, state, interactive: !run.script };
    const guest = new Guest(hardware, media);
    const files: Buffer[] = [];
    guest.ports.files.on('data', (data) => files.push(data));
    const output = (['stdout', 'stderr'] as const).map((name) =>
      relay(guest.ports[name], Buffer.from(mark), run[name] ?? ((data) => process[name].write(data))),
    );
    const [status] = await supervise(guest, run.seconds, () => Promise.all([converse(guest, !!state), ...output]));

    if (files.length > 0) {
      const out = run.out ?? join(checkout, 'build/lab/out');
      fs.mkdirSync(out, { recursive: true });
      fs.writeFileSync(join(scratch, 'out.tar'), Buffer.concat(files));
      await execute(['tar', '-xf', join(scratch, 'out.tar'), '--no-same-owner', '--no-overwrite-dir', '-C', out]);
    }
    return status;
  } finally {
    releaseSlot();
    clean();
    process.off('exit', clean);
  }
}
