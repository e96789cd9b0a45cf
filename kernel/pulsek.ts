/** The enforcer, over the real kernel. */
import { closeSync, existsSync, openSync } from 'node:fs';
import type { Address, Drive } from '../policy-schema/index.js';
import {
  ASK_TIMEOUT_MS,
  type Enforcer,
  type TableOwner,
  type Listener,
  type PersonRules,
  type ProcessId,
  type ProcessStatus,
} from './enforcer.js';
import { KernelError } from './error.js';
import { Disks } from './host/disks.js';
import { HOST_MOUNTINFO, TablesInForce } from './in-force.js';
import { TABLE_ID, LIMITS, processKey, STRUCTS, u32, u64 } from './layout.js';
import { MAPS, Programs, removePins } from './loader.js';
import { Maps } from './maps.js';
import { addressOf, Message } from './messages.js';
import { bootTime, native, taiOffset } from './native.js';
import { destroyConnection, ModuleLink } from './netlink.js';
import * as processes from './processes.js';
import { KernelResolvers } from './resolvers.js';
import { runSelfTest } from './self-test.js';
import { openSockets } from './sockets.js';
import { checkKernel } from './requirements.js';
import { copyFamilies, previousHashKeys } from './upgrade.js';

const { state: STATE } = STRUCTS;
const POLL_MS = 1000;
const SHARED: ReadonlyMap<TableOwner, number> = new Map([
  ['others', TABLE_ID.OTHERS],
  ['governed', TABLE_ID.GOVERNED],
]);

export interface EnforcerOptions {
  /** If false, pulsek.ko is not used even when it is loaded. */
  readonly module?: boolean;
}

/** Loads pulsek, or adopts the one in the kernel, and runs the self-test. Throws with the cause otherwise. */
export function openEnforcer(listener: Listener, { module = true }: EnforcerOptions = {}): Enforcer {
  const problems = checkKernel();
  if (problems.length > 0) throw new KernelError('unsupported-kernel', problems.join('; '));
  const link = module ? ModuleLink.open() : undefined;
  try {
    return new Pulsek(listener, link);
  } catch (error) {
    link?.close();
    throw error;
  }
}

/** Ends all enforcement. It needs no daemon. */
export function unloadEnforcer(): void {
  try {
    // The kernel takes a moment to detach programs, and with no tables they allow everything meanwhile.
    if (!existsSync(`${MAPS}/tables`)) return;
    const maps = new Maps();
    maps.writeState(STATE.governedGroupCount, u32(0));
    for (const tableId of maps.tableIds()) maps.withdraw(tableId);
    maps.close();
  } finally {
    removePins();
  }
}

function tableIdOf(owner: TableOwner): number {
  const key = SHARED.get(owner) ?? Number(owner);
  if (typeof owner === 'number' && !(key >= 0 && key < TABLE_ID.PULSED))
    throw new KernelError('bad-rule', `${owner} is not a uid`);
  return key;
}

function after(ms: number): bigint {
  return ms > 0 ? bootTime() + BigInt(Math.round(ms * 1e6)) : 0n;
}

class Pulsek implements Enforcer {
  readonly resolvers: KernelResolvers;
  readonly #listener: Listener;
  readonly #programs: Programs;
  readonly #maps: Maps;
  readonly #tables: TablesInForce;
  readonly #onClose: (() => void)[];
  readonly #link: ModuleLink | undefined;
  #dropped: bigint;
  #closed = false;
  #upgrading: boolean;
  #hasTables = false;

  constructor(listener: Listener, link: ModuleLink | undefined) {
    this.#listener = listener;
    this.#link = link;
    this.#programs = new Programs(link !== undefined, (previous) => {
      const maps = new Maps();
      maps.hashKeys(previous === undefined ? undefined : (size) => previousHashKeys(previous, size));
      if (previous) copyFamilies(previous, maps.descriptors.families);
      processes.noteFamilies(maps);
      maps.writeState(STATE.takingOver, u32(Number(previous !== undefined)));
      maps.writeState(STATE.pulsed, u64(processKey(processes.identify(process.pid))));
      maps.writeState(STATE.taiOffset, u32(taiOffset()));
      maps.close();
    });
    const maps = (this.#maps = new Maps());
    this.resolvers = new KernelResolvers(maps);
    this.resolvers.releaseAll();
    const tables = (this.#tables = new TablesInForce(maps, this.#programs, (error) => listener.error(error)));
    // Without the module, no call could wait for this program to be attached.
    if (!link || maps.readState(STATE.egressFiltered, 4).readUInt32LE() || existsSync('/proc/net/sctp'))
      this.#attachEgressFilter();
    this.#upgrading = this.#programs.upgrading;
    if (this.#upgrading) this.#takeOverLabels();
    else this.#programs.retireOthers();
    tables.remove(TABLE_ID.PULSED); // left behind if the last daemon died in its self-test
    runSelfTest((rules) => (rules ? tables.apply(TABLE_ID.PULSED, rules, () => 0n) : tables.remove(TABLE_ID.PULSED)));

    this.#dropped = this.#droppedSoFar();
    const mountinfo = openSync(HOST_MOUNTINFO, 'r');
    const poll = setInterval(() => this.#poll(), POLL_MS);
    this.#onClose = [
      native().watchRing(maps.descriptors.messages, (batch) =>
        batch.forEach((bytes) => this.#handleMessage(new Message(bytes))),
      ),
      native().watchMounts(mountinfo, () => tables.mountsChanged()),
      () => closeSync(mountinfo),
      () => clearInterval(poll),
      () => this.resolvers.releaseAll(),
      () => maps.close(),
      () => link?.close(),
    ];
  }

  get blockingAsk(): boolean {
    return this.#link !== undefined;
  }

  apply(owner: TableOwner, rules: PersonRules, leaseMs: number): void {
    this.#changeLease(tableIdOf(owner), leaseMs, (key) => this.#tables.apply(key, rules, () => after(leaseMs)));
    this.#hasTables = true;
  }

  lease(uid: number, leaseMs: number): void {
    this.#changeLease(tableIdOf(uid), leaseMs, (key) => this.#maps.setLeaseEnd(key, after(leaseMs)));
  }

  leaseLeft(uid: number): number {
    return Math.max(0, Number(this.#tables.leaseEnd(tableIdOf(uid)) - bootTime()) / 1e6);
  }

  remove(owner: TableOwner): void {
    this.#changeLease(tableIdOf(owner), 0, (key) => this.#tables.remove(key));
  }

  owners(): TableOwner[] {
    return this.#maps.tableIds().map((key) => [...SHARED].find(([, shared]) => shared === key)?.[0] ?? key);
  }

  governGroups(gids: readonly number[]): void {
    if (gids.length > LIMITS.MAX_GOVERNED_GROUPS) {
      throw new KernelError('too-large', `a site can govern at most ${LIMITS.MAX_GOVERNED_GROUPS} groups`);
    }
    if (gids.length > 0) this.#maps.writeState(STATE.governedGroups, u32(...gids));
    this.#maps.writeState(STATE.governedGroupCount, u32(gids.length));
  }

  identify(pid: number): ProcessId {
    return processes.identify(pid);
  }

  statusOf(pid: number): ProcessStatus {
    return processes.statusOf(this.#maps, pid);
  }

  track(process: ProcessId, { confined }: { readonly confined: boolean }): void {
    processes.track(this.#maps, process, confined);
  }

  familyAlive(process: ProcessId): boolean {
    return processes.familyAlive(this.#maps, process);
  }

  untrack(process: ProcessId): void {
    processes.untrack(this.#maps, process);
  }

  peersInUse(uid: number): Address[] {
    const sockets = openSockets();
    const cookies = new Set(sockets.map(({ cookie }) => cookie));
    // A socket that was made under sudo is root's.
    const connected = sockets.filter((socket) => socket.uid === uid || socket.uid === 0);
    const unconnected = this.#maps.flowsOf(uid).filter(({ cookie }) => cookies.has(cookie));
    return [...connected, ...unconnected].map(({ peer }) => addressOf(peer));
  }

  drivesBeneath(node: string): Drive[] {
    return new Disks().drivesBeneath(node, this.#tables.systemDisks());
  }

  isAttached(): boolean {
    return this.#programs.attached;
  }

  close(): void {
    this.#closed = true;
    this.#onClose.splice(0).forEach((stop) => stop());
  }

  unload(): void {
    this.close();
    unloadEnforcer();
  }

  #changeLease(key: number, leaseMs: number, change: (key: number) => void): void {
    const end = this.#tables.leaseEnd(key);
    const endsGrant = end !== 0n && (leaseMs <= 0 || end < bootTime());
    change(key);
    if (!endsGrant) return;
    processes.restartSleepers(this.#maps, key);
    this.#maps.forgetGrant(key);
  }

  #handleMessage(message: Message): void {
    const { kind, person } = message;
    if (this.#closed || person === TABLE_ID.PULSED) return;
    if (kind === 'newcomer') return this.#listener.newcomer(person);
    if (kind === 'openResolver') return void this.#openResolver(message);
    if (kind === 'attachEgress' || kind === 'snapshot') {
      if (kind === 'attachEgress') this.#attachEgressFilter();
      else this.#tables.expectSnapshot(message.snapshotCall);
      if (message.ticket !== 0n) this.#link?.answer(message.ticket, true);
      return;
    }
    if (kind === 'cut') destroyConnection(message.connection);
    const report = message.report(kind === 'cut' ? 'deny' : kind, this.#tables.legendOf(message.generation));
    if (kind !== 'ask') return this.#listener.report(report);

    const deadline = after(ASK_TIMEOUT_MS);
    let answered = false;
    const answer = (allow: boolean): void => {
      if (answered || this.#closed) return;
      answered = true;
      if (message.ticket !== 0n) this.#link?.answer(message.ticket, allow);
      else if (allow && bootTime() < deadline)
        native().update(this.#maps.descriptors.answers, message.question, u64(after(ASK_TIMEOUT_MS)));
    };
    this.#listener.question({ ...report, blocking: message.ticket !== 0n, answer });
  }

  async #openResolver({ person, ticket }: Message): Promise<void> {
    await this.#listener.openResolver?.(person);
    if (ticket !== 0n && !this.#closed) this.#link?.answer(ticket, true);
  }

  #attachEgressFilter(): void {
    this.#programs.attachEgressFilter();
    this.#maps.writeState(STATE.egressFiltered, u32(1));
  }

  /** False if the kernel had no memory for some task's label. */
  #takeOverLabels(): boolean {
    this.#maps.writeState(STATE.takingOver, u32(1));
    this.#programs.takeOverLabels();
    return this.#maps.readState(STATE.takingOver, 4).readUInt32LE() === 1;
  }

  /** The earlier build goes on enforcing until this one has the daemon's tables and all of that build's labels. */
  #finishUpgrade(): void {
    if (!this.#upgrading || !this.#hasTables || !this.#programs.attached || !this.#takeOverLabels()) return;
    this.#programs.retireOthers();
    this.#maps.writeState(STATE.takingOver, u32(0));
    this.#upgrading = false;
  }

  #droppedSoFar(): bigint {
    return this.#maps.readState(STATE.dropped, 8).readBigUInt64LE();
  }

  #poll(): void {
    this.#finishUpgrade();
    this.#maps.writeState(STATE.taiOffset, u32(taiOffset()));
    this.#tables.poll();
    const before = this.#dropped;
    this.#dropped = this.#droppedSoFar();
    if (this.#dropped > before) this.#listener.dropped(Number(this.#dropped - before));
  }
}
