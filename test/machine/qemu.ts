// One QEMU process and the ports through which the host talks to its guest.
import { spawn, type ChildProcess } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { accessSync, constants, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import type { Duplex } from 'node:stream';
import { LabError } from './host.js';
import type { Kernel } from './kernels.js';

/** What a saved guest and a resumed one must have in common. */
export interface Hardware {
  kernel: Kernel;
  cpus: number;
  megabytes: number;
  icount: boolean;
  kvm: boolean;
  /** A screen, a pointer, and the port through which a test works them. */
  display: boolean;
  /** More words for the kernel's command line. */
  append: string;
}

export interface Media {
  root: string;
  job: string;
  tools: string;
  /** A saved machine to resume. */
  state?: string;
  /** Connects the serial console to this terminal. */
  interactive?: boolean;
  /** Shows the screen through VNC, at this port of the loopback address. */
  vncPort?: number;
  /** QEMU's options for further devices. */
  devices?: string[];
}

/** Some virtual machines offer a /dev/kvm without hardware virtualisation behind it, and a stock kernel hangs there. */
export function kvmIsUsable() {
  try {
    accessSync('/dev/kvm', constants.R_OK | constants.W_OK);
  } catch {
    return false;
  }
  return /^flags.*\b(vmx|svm)\b/m.test(readFileSync('/proc/cpuinfo', 'utf8'));
}

const guestPorts = ['control', 'stdout', 'stderr', 'files'] as const;
const channels = [...guestPorts, 'console', 'monitor', 'screen'] as const;
type LinePort = 'control' | 'monitor' | 'screen';

export const screenSize = { width: 1024, height: 640 };
export const firstVncPort = 5900;

const displayDevices = [
  `bochs-display,xres=${screenSize.width},yres=${screenSize.height}`,
  'virtio-tablet-pci',
  'virtserialport,chardev=screen,name=screen',
];

export function hardwareOptions({ kernel, cpus, megabytes, icount, kvm, display, append }: Hardware) {
  const commandLine = [
    'console=ttyS0 quiet rw mitigations=off nokaslr cryptomgr.notests no_timer_check tsc=reliable nowatchdog',
    'init_on_alloc=0 reboot=t systemd.show_status=error systemd.default_timeout_start_sec=300',
    'modprobe.blacklist=kvm_amd,kvm_intel,ccp,ata_piix,ata_generic,psmouse,floppy,pcspkr,i2c_piix4',
    // QEMU reuses translated code only at the same address, so random layouts make every program start from nothing.
    'norandmaps',
    ...(kernel.append ? [kernel.append] : []),
    append,
  ];
  return [
    ['-nodefaults', '-no-user-config', '-display', 'none', '-nic', 'none'],
    ['-machine', 'pc,usb=off,vmport=off', '-m', `${megabytes}`, '-smp', `${cpus}`],
    kvm ? ['-accel', 'kvm', '-cpu', 'host'] : ['-accel', 'tcg', '-cpu', 'qemu64,+rdrand'],
    icount ? ['-icount', 'shift=0,sleep=off'] : [],
    [
      '-kernel',
      join(kernel.directory, 'vmlinux'),
      '-initrd',
      join(kernel.directory, 'initrd'),
      '-append',
      commandLine.join(' '),
    ],
    // A machine is paused to be saved, and should not come back paused.
    ['-global', 'migration.store-global-state=off'],
    ['-device', 'virtio-serial-pci,max_ports=8'],
    ...guestPorts.map((name) => ['-device', `virtserialport,chardev=${name},name=${name}`]),
    ...(display ? displayDevices.map((device) => ['-device', device]) : []),
  ].flat();
}

function mediaOptions({ root, job, tools, state, interactive, vncPort, devices = [] }: Media, { modules }: Kernel) {
  const drive = (path: string, options: string) => [
    '-drive',
    `file=${path.replaceAll(',', ',,')},if=virtio,${options}`,
  ];
  return [
    drive(root, 'format=qcow2,cache=unsafe'),
    ...[job, tools, ...(modules ? [modules] : [])].map((path) => drive(path, 'format=raw,readonly=on')),
    ...channels.map((name, index) => ['-chardev', `socket,id=${name},fd=${3 + index}`]),
    devices,
    ['-mon', 'chardev=monitor,mode=control'],
    interactive ? ['-serial', 'mon:stdio'] : ['-serial', 'chardev:console'],
    vncPort ? ['-vnc', `127.0.0.1:${vncPort - firstVncPort}`] : [],
    state ? ['-incoming', 'exec:cat "$LAB_STATE"'] : [],
  ].flat();
}

export class Guest {
  readonly ports: Record<(typeof channels)[number], Duplex>;
  /** Rejects when the guest dies or panics. Race it against anything that is awaited from the guest. */
  readonly lost: Promise<never>;
  console = '';
  private readonly qemu: ChildProcess;
  private readonly exited: Promise<unknown>;
  private readonly lines: Record<LinePort, AsyncIterator<string>>;
  private negotiated = false;

  constructor(hardware: Hardware, media: Media, saveTo?: string) {
    const terminal = media.interactive ? 'inherit' : 'ignore';
    const command = ['qemu-system-x86_64', ...hardwareOptions(hardware), ...mediaOptions(media, hardware.kernel)];
    this.qemu = spawn('setpriv', ['--pdeathsig', 'KILL', ...command], {
      stdio: [terminal, terminal, 'pipe', ...channels.map(() => 'pipe' as const)],
      env: { ...process.env, LAB_STATE: media.state, LAB_SAVE_TO: saveTo },
    });
    const streams = this.qemu.stdio.slice(3) as Duplex[];
    for (const stream of streams) stream.on('error', () => stream.destroy());
    this.ports = Object.fromEntries(channels.map((name, index) => [name, streams[index]])) as Guest['ports'];
    const linesOf = (input: Duplex) => createInterface({ input })[Symbol.asyncIterator]();
    const { control, monitor, screen } = this.ports;
    this.lines = { control: linesOf(control), monitor: linesOf(monitor), screen: linesOf(screen) };

    this.exited = once(this.qemu, 'exit');
    this.lost = new Promise((_, reject) => {
      const record = (data: Buffer) => {
        this.console = (this.console + data).slice(-65536);
        if (this.console.includes('end Kernel panic')) reject(new LabError("the guest's kernel panicked"));
      };
      this.ports.console.on('data', record);
      this.qemu.stderr?.on('data', record);
      this.exited.then(() => reject(new LabError('the guest stopped without a result')), reject);
    });
    this.lost.catch(() => {});
  }

  async readLine(port: LinePort): Promise<string> {
    const { done, value } = await Promise.race([this.lines[port].next(), this.lost]);
    return done ? this.lost : value;
  }

  /** Runs one command of QEMU's monitor. Calls must not overlap. */
  async command(name: string, parameters: object = {}) {
    if (!this.negotiated) {
      this.negotiated = true;
      await this.command('qmp_capabilities');
    }
    this.ports.monitor.write(`${JSON.stringify({ execute: name, arguments: parameters })}\n`);
    for (;;) {
      const reply = JSON.parse(await this.readLine('monitor'));
      if (reply.error) throw new LabError(`QEMU refused ${name}: ${reply.error.desc}`);
      if (reply.return) return;
    }
  }

  /** Writes the running machine to the file that the constructor was given. */
  async save() {
    await this.command('migrate-set-capabilities', { capabilities: [{ capability: 'events', state: true }] });
    await this.command('migrate-set-parameters', { 'max-bandwidth': 2 ** 34 });
    // Under emulation QEMU misses some of a running guest's writes, and would save corrupt memory.
    await this.command('stop');
    await this.command('migrate', { uri: 'exec:cat >"$LAB_SAVE_TO"' });
    for (;;) {
      const line = await this.readLine('monitor');
      const { data } = JSON.parse(line);
      if (data?.status === 'failed') throw new LabError(`QEMU could not save the guest: ${line}`);
      if (data?.status === 'completed') break;
    }
  }

  /** Answers the agent, which is waiting, with the time and some entropy. */
  startJob() {
    this.ports.control.write(`${Date.now() / 1000 + 1} ${randomBytes(32).toString('hex')}\n`);
  }

  /** Waits for `work`, and stops the guest whatever happens. A failure carries the end of the console. */
  async supervise<T>(seconds: number | undefined, work: () => Promise<T>) {
    let timer;
    const late = new Promise<never>((_, reject) => {
      const error = new LabError(`the guest had not finished after ${seconds} seconds; TIMEOUT=SECONDS allows more`);
      if (seconds) timer = setTimeout(reject, seconds * 1000, error);
    });
    try {
      return await Promise.race([work(), late, this.lost]);
    } catch (error) {
      if (error instanceof LabError && this.console) error.message += `\nIts console:\n${this.console.slice(-8000)}`;
      throw error;
    } finally {
      clearTimeout(timer);
      await this.stop();
    }
  }

  private async stop() {
    this.qemu.kill('SIGTERM');
    const force = setTimeout(() => this.qemu.kill('SIGKILL'), 20_000);
    await this.exited;
    clearTimeout(force);
  }
}
