/** The tables in force: builds them, and rebuilds one when the files that it names are rearranged. */
import { readFileSync } from 'node:fs';
import { withSnapshots } from './btrfs/copies.js';
import { type SnapshotCall, Snapshots } from './btrfs/snapshots.js';
import type { PersonRules } from './enforcer.js';
import { Mounts } from './host/mounts.js';
import { DigestCache } from './host/digests.js';
import { Disks } from './host/disks.js';
import { HostView } from './host/view.js';
import { RESTRICTS, STRUCTS, u32 } from './layout.js';
import type { Programs } from './loader.js';
import type { Maps } from './maps.js';
import { bootTime } from './native.js';
import type { FileView } from './tables/file-view.js';
import { PathHash } from './tables/hash.js';
import { buildTable, type Legend } from './tables/table.js';

export const HOST_MOUNTINFO = '/proc/1/mountinfo';
const HOST_ROOT = '/proc/1/root';
/** How long the rules of a replaced table are kept, for messages that are still on their way. */
const GRACE_NS = 5_000_000_000n;

interface Applied {
  readonly person: PersonRules;
  readonly view: HostView;
  readonly generation: bigint;
}

export class TablesInForce {
  readonly #maps: Maps;
  readonly #programs: Programs;
  readonly #hash: PathHash;
  readonly #failed: (error: Error) => void;
  readonly #digests = new DigestCache();
  readonly #snapshots = new Snapshots(HOST_ROOT);
  readonly #applied = new Map<number, Applied>();
  readonly #legends = new Map<bigint, { legend: Legend; retired?: bigint }>();
  #mounts = readMounts();
  #turn = 0;
  #systemDisks: bigint[] | undefined;

  /** `failed` is called when a table could not be rebuilt. The old one stays. */
  constructor(maps: Maps, programs: Programs, failed: (error: Error) => void) {
    this.#failed = failed;
    this.#maps = maps;
    this.#programs = programs;
    this.#hash = new PathHash(maps.hashKeys());
    this.#followSnapshots();
    this.#followLookUps();
  }

  /** `leaseEnd` is asked for last, so that the time spent building does not come out of the lease. */
  apply(tableId: number, person: PersonRules, leaseEnd: () => bigint): void {
    const view = new HostView({ root: HOST_ROOT, mounts: this.#mounts, digests: this.#digests }, tableId);
    const generation = bootTime();
    const files: FileView = {
      addAliases: (marks, ceilingsKnown) =>
        withSnapshots(view.addAliases(marks, ceilingsKnown), this.#mounts, this.#snapshots.volumes),
      program: (rule) => view.program(rule),
      isDirectory: (path) => view.isDirectory(path),
    };
    const { bytes, ...legend } = buildTable(person, { tableId, generation, hash: this.#hash, files });
    if (legend.rules.some(({ programChildren }) => programChildren))
      this.#maps.writeState(STRUCTS.state.recordsLineage, u32(1));
    if (bytes.readUInt32LE(STRUCTS.header.events) & RESTRICTS.DRIVES) this.systemDisks();
    if (person.lookUps) this.#programs.redirectLookUps(true);
    bytes.writeBigUInt64LE(leaseEnd(), STRUCTS.header.leaseEnd);
    this.#maps.publish(tableId, bytes, () => this.#programs.labelTasks());
    this.#retire(tableId);
    this.#applied.set(tableId, { person, view, generation });
    this.#legends.set(generation, { legend });
    this.#followLookUps();
  }

  /** Found and given to the kernel once, so that what is mounted later cannot pass for a part of the system. */
  systemDisks(): readonly bigint[] {
    if (!this.#systemDisks) {
      const found = new Disks().ofSystem();
      this.#maps.setSystemDisks(found);
      this.#systemDisks = found;
    }
    return this.#systemDisks;
  }

  remove(tableId: number): void {
    this.#maps.withdraw(tableId);
    this.#retire(tableId);
    this.#followLookUps();
  }

  leaseEnd(tableId: number): bigint {
    return this.#maps.header(tableId)?.readBigUInt64LE(STRUCTS.header.leaseEnd) ?? 0n;
  }

  /** Empty for a table that an earlier daemon built. */
  legendOf(generation: bigint): Legend {
    return this.#legends.get(generation)?.legend ?? { rules: [], forebears: [] };
  }

  mountsChanged(): void {
    this.#mounts = readMounts();
    this.#followSnapshots();
    this.#refresh([...this.#applied]);
  }

  expectSnapshot(call: SnapshotCall): void {
    this.#attempt(() => this.#snapshots.expect(call, this.#mounts));
    this.#followSnapshots();
  }

  /** Looks at a few tables in turn, so that the cost at rest does not grow with the number of people. */
  poll(): void {
    const count = (offset: number): number => this.#maps.readState(offset, 4).readUInt32LE();
    const { snapshotsMade, btrfsMoves } = STRUCTS.state;
    if (this.#snapshots.mayHaveChanged({ made: count(snapshotsMade), moved: count(btrfsMoves) }))
      this.#followSnapshots();
    const applied = [...this.#applied];
    if (this.#turn >= applied.length) this.#turn = 0;
    this.#refresh(applied.slice(this.#turn, (this.#turn += 8)));
    for (const [generation, { retired }] of this.#legends) {
      if (retired !== undefined && bootTime() - retired > GRACE_NS) this.#legends.delete(generation);
    }
  }

  #followLookUps(): void {
    const events = this.#maps.readState(STRUCTS.state.events, 4).readUInt32LE();
    this.#programs.redirectLookUps((events & RESTRICTS.LOOK_UPS) !== 0);
  }

  #followSnapshots(): void {
    this.#attempt(() => this.#snapshots.refresh(this.#mounts) && this.#refresh([...this.#applied], true));
  }

  #refresh(tables: [number, Applied][], allStale = false): void {
    for (const [tableId, { person, view }] of tables) {
      this.#attempt(() => {
        if (allStale || view.isStale(this.#mounts, 16)) this.apply(tableId, person, () => this.leaseEnd(tableId));
      });
    }
  }

  #attempt(work: () => unknown): void {
    try {
      work();
    } catch (error) {
      this.#failed(error as Error);
    }
  }

  #retire(tableId: number): void {
    const kept = this.#legends.get(this.#applied.get(tableId)?.generation ?? 0n);
    if (kept) kept.retired = bootTime();
    this.#applied.delete(tableId);
  }
}

function readMounts(): Mounts {
  return new Mounts(readFileSync(HOST_MOUNTINFO, 'utf8'));
}
