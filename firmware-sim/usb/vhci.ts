// Does what `usbip attach` does: imports the device, then hands the connection to Linux's vhci-hcd.
import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { SimulatedToken } from '../token.js';
import { deviceId, fullSpeed, importReplySize, importRequest } from './usbip.js';

const controller = '/sys/devices/platform/vhci_hcd.0';
const devices = '/sys/bus/usb/devices';
const portIsFree = 4;

export interface Attachment {
  /** The name under /sys/bus/usb/devices, such as 1-1. */
  busId: string;
  usb: string;
  hidraw?: string;
}

/**
 * Sysfs entries come and go while a device is being set up. Some, such as `uevent` and `serial`, must never be read
 * here: they wait for the device's lock, which the kernel holds while it waits for this very process.
 */
function read(path: string): string {
  try {
    return readFileSync(path, 'utf8').trim();
  } catch {
    return '';
  }
}

function list(path: string): string[] {
  try {
    return readdirSync(path);
  } catch {
    return [];
  }
}

async function poll<T>(probe: () => T | undefined | false, timeoutMs: number): Promise<T | undefined> {
  for (const deadline = performance.now() + timeoutMs; ; await sleep(25)) {
    const found = probe();
    if (found || performance.now() > deadline) return found || undefined;
  }
}

/** The root hub's port n + 1 is the controller's port n. */
function busIdOf(port: number): string {
  const hubs = list(controller).filter((name) => /^usb\d+$/.test(name));
  return `${Math.min(...hubs.map((name) => Number(name.slice(3))))}-${port + 1}`;
}

/** A port is reported free a moment before its last device has gone. */
function freePorts(): number[] {
  return read(`${controller}/status`)
    .split('\n')
    .map((line) => line.split(/\s+/))
    .filter(([hub, , status]) => hub === 'hs' && Number(status) === portIsFree)
    .map(([, port]) => Number(port))
    .filter((port) => !existsSync(`${devices}/${busIdOf(port)}`));
}

/** Returns the device's bus id. */
export async function attach(tcpPort: number): Promise<string> {
  if (!existsSync(controller)) spawnSync('modprobe', ['vhci-hcd'], { env: { PATH: '/usr/sbin:/sbin' } });
  if (!existsSync(controller)) throw new Error('this kernel has no vhci-hcd module; plug tokens in inside `make lab`');
  const socket = connect({ port: tcpPort, host: '127.0.0.1', noDelay: true });
  try {
    socket.write(importRequest);
    while (socket.read(importReplySize) === null) await once(socket, 'readable');
    // From here to destroy() nothing may yield, or Node could read bytes that are meant for the kernel.
    const { fd } = (socket as unknown as { _handle: { fd: number } })._handle;
    for (const port of freePorts()) {
      try {
        writeFileSync(`${controller}/attach`, `${port} ${fd} ${deviceId} ${fullSpeed}`);
        return busIdOf(port);
      } catch (error) {
        if ((error as NodeJS.ErrnoException).code !== 'EBUSY') throw error;
      }
    }
    throw new Error('every virtual USB port is taken; unplug a token first');
  } finally {
    socket.destroy();
  }
}

/** A sysfs entry's device node, once it exists and udev, if it runs, has applied its rules. */
function whenSettled(entry: string, node: string): string | undefined {
  const settled = !existsSync('/run/udev/control') || existsSync(`/run/udev/data/c${read(`${entry}/dev`)}`);
  return settled && existsSync(node) ? node : undefined;
}

function usbNode(busId: string): string | undefined {
  const entry = `${devices}/${busId}`;
  const address = ['busnum', 'devnum'].map((name) => read(`${entry}/${name}`).padStart(3, '0'));
  return existsSync(`${entry}:1.0`) ? whenSettled(entry, `/dev/bus/usb/${address.join('/')}`) : undefined;
}

function hidrawNode(busId: string): string | undefined {
  const hidInterface = `${devices}/${busId}:1.0`;
  const hid = list(hidInterface).find((name) => name.startsWith('0003:'));
  const [hidraw] = list(`${hidInterface}/${hid}/hidraw`);
  return hidraw && whenSettled(`/sys/class/hidraw/${hidraw}`, `/dev/${hidraw}`);
}

function pcscdIsRunning(): boolean {
  return read(`/proc/${parseInt(read('/run/pcscd/pcscd.pid'))}/comm`) === 'pcscd';
}

/** Waits until programs can open the token. */
export async function awaitUsable(token: SimulatedToken, busId: string): Promise<Attachment> {
  const attachment = await poll(() => {
    if (!token.plugged) throw new Error('the token dropped out while it was being attached');
    const usb = usbNode(busId);
    const hidraw = token.hid && hidrawNode(busId);
    return usb !== undefined && (!token.hid || hidraw !== undefined) && { busId, usb, hidraw };
  }, 60_000);
  if (!attachment) throw new Error('the kernel did not set the token up; are usbhid and hid-generic available?');
  // pcscd powers a card on as it adds the reader. It never does if libccid lacks our ids, which is no fault of the token.
  if (token.ccid) await poll(() => token.ccid?.active || !token.plugged || !pcscdIsRunning(), 10_000);
  return attachment;
}

export async function awaitGone(busId: string): Promise<void> {
  await poll(() => !existsSync(`${devices}/${busId}`), 10_000);
}
