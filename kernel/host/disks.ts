/** The machine's disks, as sysfs shows them. */
import { existsSync, readdirSync, realpathSync, statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import type { Drive } from '../../policy-schema/index.js';
import { textOf } from '../requirements.js';
import { type Mount, Mounts, unescape } from './mounts.js';

/** systemd mounts these with no line in fstab. */
const SYSTEM_POINTS = ['/', '/usr', '/var', '/home', '/boot', '/boot/efi', '/efi'];
/** With one of these options in fstab, the system starts without the file system. */
const OPTIONAL = /(^|,)(noauto|nofail|users?|x-systemd\.automount)(,|$)/;

export class Disks {
  constructor(private readonly root = '/') {}

  /** The `diskseq` of each physical disk that the system runs from, and of each soldered eMMC chip. */
  ofSystem(): bigint[] {
    const rows = (path: string): string[][] =>
      (textOf(join(this.root, path)) ?? '').split('\n').map((line) => line.trim().split(/\s+/).map(unescape));
    const required = rows('/etc/fstab').filter(
      ([source, , , options = '']) => source?.[0] !== '#' && !OPTIONAL.test(options),
    );
    const points = new Set([...SYSTEM_POINTS, ...required.map(([, point]) => point)]);
    const mounted = this.#mounts().all.filter(({ point }) => points.has(point));
    const swaps = rows('/proc/swaps').filter(([, type]) => type === 'partition');
    const devices = [
      ...mounted.flatMap((mount) => this.#devicesOf(mount)),
      ...swaps.flatMap(([node = '']) => this.#deviceAt(node)),
      ...this.#list('/sys/block').filter((disk) => textOf(join(disk, 'device/type')) === 'MMC'),
    ];
    const sequences = devices.flatMap((device) => this.#physical(device)).map(sequenceOf);
    return [...new Set(sequences)];
  }

  /** The drives beneath a block device's node: the twin of drive_of_disk() in bpf/drives.h. */
  drivesBeneath(node: string, system: readonly bigint[]): Drive[] {
    const [device] = this.#deviceAt(node);
    if (device === undefined) throw new Error(`${node} is not a block device`);
    return this.#physical(device)
      .filter((disk) => !system.includes(sequenceOf(disk)))
      .flatMap((disk) => driveOf(disk) ?? []);
  }

  #mounts(): Mounts {
    return new Mounts(textOf(join(this.root, '/proc/1/mountinfo')) ?? '');
  }

  #devicesOf({ device, source, type }: Mount): string[] {
    const named = this.#numbered(device).concat(source.startsWith('/dev/') ? this.#deviceAt(source) : []);
    if (type !== 'btrfs') return named;
    const volumes = this.#list('/sys/fs/btrfs').map((volume) => entriesOf(join(volume, 'devices')));
    return volumes.find((members) => members.some((member) => named.includes(member))) ?? named;
  }

  #deviceAt(node: string): string[] {
    const stats = statSync(join(this.root, node), { bigint: true, throwIfNoEntry: false });
    if (!stats?.isBlockDevice()) return [];
    const { rdev } = stats;
    return this.#numbered(`${(rdev >> 8n) & 0xfffn}:${(rdev & 0xffn) | ((rdev >> 12n) & 0xfff00n)}`);
  }

  #numbered(number: string): string[] {
    const link = join(this.root, '/sys/dev/block', number);
    return existsSync(link) ? [realpathSync(link)] : [];
  }

  /** Goes down through partitions, LUKS, LVM, RAID and loop devices. */
  #physical(device: string, depth = 0): string[] {
    const disk = existsSync(join(device, 'partition')) ? dirname(device) : device;
    const file = textOf(join(disk, 'loop/backing_file'));
    const mount = file === undefined ? undefined : this.#mounts().holding(file);
    const beneath = mount ? this.#devicesOf(mount) : entriesOf(join(disk, 'slaves'));
    return beneath.length > 0 && depth < 32 ? beneath.flatMap((each) => this.#physical(each, depth + 1)) : [disk];
  }

  #list(folder: string): string[] {
    return entriesOf(join(this.root, folder));
  }
}

function entriesOf(folder: string): string[] {
  return existsSync(folder) ? readdirSync(folder).map((name) => realpathSync(join(folder, name))) : [];
}

function sequenceOf(disk: string): bigint {
  return BigInt(textOf(join(disk, 'diskseq')) ?? 0);
}

function driveOf(disk: string): Drive | undefined {
  let isRemovable = textOf(join(disk, 'removable')) === '1';
  for (let device = dirname(disk); device !== dirname(device); device = dirname(device)) {
    const attribute = (name: string): string | undefined => textOf(join(device, name));
    const [vendor, product, serial] = ['idVendor', 'idProduct', 'serial'].map(attribute);
    if (vendor !== undefined) return { vendor, product, ...(serial && { serial }) };
    isRemovable ||= attribute('removable') === 'removable' || basename(device) === 'mmc_host';
  }
  return isRemovable ? {} : undefined;
}
