/** Keeps track of the snapshots on the host's btrfs file systems, those still being made included. */
import { existsSync, openSync, readlinkSync, readSync } from 'node:fs';
import { posix } from 'node:path';
import { stringAt } from '../btf/elf.js';
import type { Mounts } from '../host/mounts.js';
import { bootTime, withDescriptor } from '../native.js';
import { placeOf, Volume } from './copies.js';
import { listSubvolumes, type Subvolume } from './subvolumes.js';

/** How long a snapshot may take to appear after its ioctl has begun. */
const MAKING_NS = 120_000_000_000n;
const SNAP_CREATE_V2 = 0x9417;
const ARGUMENT = { size: 4096, source: 0, name: 8, nameInV2: 56 };

/** The ioctl with which root is about to make a snapshot. */
export interface SnapshotCall {
  readonly pid: number;
  readonly request: number;
  readonly argument: bigint;
  readonly directory: string;
}

/** pulsek's counters of the operations that can give a snapshot a new path. */
export interface Changes {
  readonly made: number;
  readonly moved: number;
}

export class Snapshots {
  readonly #root: string;
  #expected: { device: string; subvolume: Subvolume; until: bigint }[] = [];
  #volumes = new Map<string, Volume>();
  #fingerprint = '[]';
  #changes: Changes = { made: 0, moved: 0 };
  #watchUntil = 0n;

  /** `root` is a prefix that leads to the host's root. */
  constructor(root: string) {
    this.#root = root;
  }

  /** By device. */
  get volumes(): ReadonlyMap<string, Volume> {
    return this.#volumes;
  }

  /** Makes the next `refresh` treat the snapshot as if it existed already. */
  expect({ pid, request, argument, directory }: SnapshotCall, mounts: Mounts): void {
    const bytes = Buffer.alloc(ARGUMENT.size);
    withDescriptor(openSync(`/proc/${pid}/mem`, 'r'), (memory) => readSync(memory, bytes, 0, bytes.length, argument));
    const path = posix.join(directory, stringAt(bytes, request === SNAP_CREATE_V2 ? ARGUMENT.nameInV2 : ARGUMENT.name));
    const source = placeOf(mounts, readlinkSync(`/proc/${pid}/fd/${bytes.readInt32LE(ARGUMENT.source)}`));
    const target = placeOf(mounts, path);
    if (!source || source.device !== target?.device || existsSync(this.#root + path)) return;
    // The source may be newer than the last listing.
    const volume = new Volume([], listSubvolumes(this.#root + directory));
    const parentUuid = volume.subvolumeAt(source.inner)?.uuid ?? 'unknown';
    const subvolume = { path: target.inner, uuid: `expected at ${path}`, parentUuid, readOnly: true };
    this.#expected.push({ device: target.device, subvolume, until: bootTime() + MAKING_NS });
  }

  mayHaveChanged(changes: Changes): boolean {
    const before = this.#changes;
    this.#changes = changes;
    if (changes.made !== before.made) this.#watchUntil = bootTime() + MAKING_NS;
    return changes.moved !== before.moved || bootTime() < this.#watchUntil || this.#expected.length > 0;
  }

  /** Lists the subvolumes again, and says whether tables must be rebuilt. */
  refresh(mounts: Mounts): boolean {
    const btrfs = mounts.ofType('btrfs');
    const visible = btrfs.filter((mount) => mounts.holding(mount.point) === mount);
    const points = new Map(visible.map(({ device, point }) => [device, point]));
    const listed = new Map([...points].map(([device, point]) => [device, listSubvolumes(this.#root + point)]));
    this.#expected = this.#expected.filter(
      ({ device, subvolume, until }) =>
        bootTime() < until && listed.get(device)?.every(({ path }) => path !== subvolume.path),
    );
    for (const { device, subvolume } of this.#expected) listed.get(device)?.push(subvolume);

    const on = (device: string): typeof btrfs => btrfs.filter((mount) => mount.device === device);
    this.#volumes = new Map([...listed].map(([device, subvolumes]) => [device, new Volume(on(device), subvolumes)]));
    const before = this.#fingerprint;
    this.#fingerprint = JSON.stringify([...listed].map(([device, subvolumes]) => [on(device), subvolumes]));
    return this.#fingerprint !== before;
  }
}
