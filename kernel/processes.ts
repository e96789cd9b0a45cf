/** What the kernel knows of a process. */
import { existsSync, readFileSync } from 'node:fs';
import { readProcessStat } from '../common/index.js';
import type { ProcessId, ProcessStatus } from './enforcer.js';
import { KernelError } from './error.js';
import { TABLE_ID, LABEL, processKey, STRUCTS, TABLE, u32, u64 } from './layout.js';
import type { Maps } from './maps.js';
import { bootTime, native, withDescriptor } from './native.js';

const TICK_NS = 10_000_000n;

function ofProcess<Result>(pid: number, read: () => Result): Result {
  try {
    return read();
  } catch (cause) {
    throw new KernelError('no-process', `there is no process ${pid}`, { cause });
  }
}

export function identify(pid: number): ProcessId {
  const { started } = ofProcess(pid, () => readProcessStat(pid));
  // Once the tick in which it started is over, no later process can have both its pid and its start time.
  if (bootTime() / TICK_NS > BigInt(started)) return { pid, started };
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10);
  return identify(pid);
}

function isRunning(process: ProcessId): boolean {
  try {
    return identify(process.pid).started === process.started;
  } catch {
    return false;
  }
}

export function statusOf(maps: Maps, pid: number): ProcessStatus {
  const process = identify(pid);
  const uid = Number(/^Uid:\s+(\d+)/m.exec(ofProcess(pid, () => readFileSync(`/proc/${pid}/status`, 'latin1')))?.[1]);
  const label = withDescriptor(
    ofProcess(pid, () => native().openProcess(pid)),
    (handle) => native().lookup(maps.descriptors.labels, u32(handle)),
  );
  if (!isRunning(process)) throw new KernelError('no-process', `there is no process ${pid}`);

  const flags = label?.readUInt32LE(STRUCTS.identity.flags) ?? 0;
  const person = label && flags & (LABEL.GOVERNED | LABEL.CONFINED) ? label.readUInt32LE(STRUCTS.identity.person) : uid;
  const tableFlags = person < TABLE_ID.PULSED ? (maps.header(person)?.readUInt32LE(STRUCTS.header.flags) ?? 0) : 0;
  return {
    person,
    governed: (flags & LABEL.GOVERNED) !== 0 || (tableFlags & TABLE.GOVERNED) !== 0,
    confined: (flags & LABEL.CONFINED) !== 0 || familyOf(maps, process)?.confined === true,
  };
}

function familyOf(maps: Maps, process: ProcessId): { members: bigint; confined: boolean } | undefined {
  const family = native().lookup(maps.descriptors.families, u64(processKey(process)));
  return (
    family && {
      members: family.readBigInt64LE(STRUCTS.family.members),
      confined: family.readBigUInt64LE(STRUCTS.family.confined) !== 0n,
    }
  );
}

/** Tracking a process again keeps its count of members, and can add a confinement but never lift one. */
export function track(maps: Maps, process: ProcessId, confined: boolean): void {
  const family = familyOf(maps, process);
  if (family && (family.confined || !confined)) return;
  native().update(maps.descriptors.families, u64(processKey(process)), u64(family?.members ?? 0n, BigInt(confined)));
  noteFamilies(maps);
}

export function familyAlive(maps: Maps, process: ProcessId): boolean {
  // The order matters: once the process has exited, it can no longer fork a member that the count would miss.
  return isRunning(process) || (familyOf(maps, process)?.members ?? 0n) > 0n;
}

export function untrack(maps: Maps, process: ProcessId): void {
  maps.change(() => native().remove(maps.descriptors.families, u64(processKey(process))));
  noteFamilies(maps);
}

/** With no family tracked, fork and exec skip their look-up. */
export function noteFamilies(maps: Maps): void {
  maps.writeState(STRUCTS.state.hasFamilies, u32(Number(native().keys(maps.descriptors.families).length > 0)));
}

/** A call that is already asleep in a resource has passed its hook. Restarting the call runs the hook again. */
export function restartSleepers(maps: Maps, person: number): void {
  for (const { thread, process } of maps.takeSleepers(person)) {
    if (isRunning(process) && existsSync(`/proc/${process.pid}/task/${thread}`)) native().restartSystemCall(thread);
  }
}
