/** The native binding, loaded at first use so that importing this folder works where it was never built. */
import { closeSync } from 'node:fs';
import { createRequire } from 'node:module';
import type { Socket } from 'node:net';
import { fileURLToPath } from 'node:url';
import { KernelError } from './error.js';

export interface Credentials {
  readonly pid: number;
  readonly uid: number;
  readonly gid: number;
}

/** Every failure is an Error whose `code` is the errno's name. The caller closes each descriptor that it is given. */
interface Binding {
  /** Loads the programs that are `wanted`. If it fails, the message's later lines are libbpf's and the verifier's. */
  load(
    object: string,
    mapDirectory: string,
    wanted: (program: string) => boolean,
    previousLabels?: number,
  ): Record<string, number>;
  attachHook(program: number): number;
  attachCgroup(program: number, cgroup: number, hook: string): number;
  run(program: number): number;
  iterate(program: number): void;
  pin(object: number, path: string): void;
  openPinned(path: string): number;

  createTable(pageBytes: number, pages: number): number;
  openById(id: number): number;
  lookup(map: number, key: Buffer): Buffer | undefined;
  update(map: number, key: Buffer, value: Buffer): void;
  remove(map: number, key: Buffer): void;
  keys(map: number): Buffer[];
  peek(array: number, offset: number, into: Buffer): void;
  poke(array: number, offset: number, bytes: Buffer): void;

  watchRing(ring: number, heard: (messages: Buffer[]) => void): () => void;
  watchMounts(mountinfo: number, changed: () => void): () => void;

  peerCredentials(socket: number): Credentials;
  sendDatagram(path: string, data: Buffer): void;
  probeLoopback(port: number): void;
  openNetlink(protocol: number): number;
  openProcess(pid: number): number;
  ioctl(descriptor: number, request: number, argument: Buffer): void;
  restartSystemCall(thread: number): void;
  readClock(clock: number): bigint;
}

export function builtFile(name: string): string {
  return fileURLToPath(new URL(`../../build/kernel/${name}`, import.meta.url));
}

let binding: Binding | undefined;

export function native(): Binding {
  try {
    return (binding ??= createRequire(import.meta.url)(builtFile('pulsek.node')) as Binding);
  } catch (cause) {
    const [reason] = (cause as Error).message.split('\n');
    throw new KernelError('not-built', `PULSE's native binding cannot be loaded: ${reason}`, {
      hint: 'install the Debian package, or run `pulsectl setup` to build it',
      cause,
    });
  }
}

/** Lends a descriptor to a function and then closes it. */
export function withDescriptor<Result>(descriptor: number, use: (descriptor: number) => Result): Result {
  try {
    return use(descriptor);
  } finally {
    closeSync(descriptor);
  }
}

/** Who connected, as the kernel recorded it at the time. */
export function peerCredentials(socket: Socket): Credentials {
  return native().peerCredentials((socket as unknown as { _handle: { fd: number } | null })._handle?.fd ?? -1);
}

/** Sends to a UNIX datagram socket without waiting. */
export function sendDatagram(path: string, data: Buffer): void {
  native().sendDatagram(path, data);
}

const CLOCK_REALTIME = 0;
const CLOCK_BOOTTIME = 7;
const CLOCK_TAI = 11;

/** Nanoseconds since boot, time asleep included. */
export function bootTime(): bigint {
  return native().readClock(CLOCK_BOOTTIME);
}

/** BPF can read only TAI, which is this many seconds ahead of the wall clock. */
export function taiOffset(): number {
  return Math.round(Number(native().readClock(CLOCK_TAI) - native().readClock(CLOCK_REALTIME)) / 1e9);
}
