/** The `usb` package: plug events, and the bulk endpoints of a CCID interface when there is no pcscd. */
import { statSync } from 'node:fs';
import type * as Usb from 'usb';
import { retryWhileBusy, SILENCE_LIMIT_MS } from '../deadline.js';
import { TokenError } from '../errors.js';
import type { BulkPipe } from '../piv/ccid.js';
import { awaitAccess, loadNative } from './native.js';
import { attachedIds, type UsbDevice } from './sysfs.js';

/** A multiple of every bulk packet size, and more than the longest reply to a short APDU. */
const READ_SIZE = 1024;
const ABORT_REQUEST = 0x01;

/** The part of WebUSB that is used here, with the time-outs that the package adds and its types leave out. */
interface Handle {
  bus: string;
  address: number;
  open(): Promise<void>;
  close(): Promise<void>;
  claimInterface(number: number): Promise<void>;
  releaseInterface(number: number): Promise<void>;
  controlTransferOut(setup: object, data: Uint8Array): Promise<unknown>;
  transferIn(endpoint: number, length: number, timeoutMs: number): Promise<{ data?: DataView }>;
  transferOut(endpoint: number, data: Uint8Array, timeoutMs: number): Promise<unknown>;
}

/** The package may be missing, and fails on a kernel with no USB support loaded. This polls until it can be used. */
export function listenForPlugs(listener: () => void, before = attachedIds().join()): void {
  const now = attachedIds().join();
  if (now !== before) listener();
  try {
    statSync('/sys/bus/usb/devices');
    const { usb } = loadNative<typeof Usb>('usb');
    usb.addEventListener('connect', listener);
    usb.addEventListener('disconnect', listener);
  } catch {
    setTimeout(listenForPlugs, 1_000, listener, now);
  }
}

export async function openBulkPipe(signal: AbortSignal, device: UsbDevice): Promise<BulkPipe> {
  const { number = 0, takesApdus, bulkIn, bulkOut, maxApdu, voltages } = device.ccid[0] ?? {};
  if (!takesApdus || bulkIn === undefined || bulkOut === undefined) {
    throw new TokenError('unavailable', {
      detail: 'this reader works only through pcscd, which is not running or has no driver for it',
    });
  }
  await awaitAccess(signal, device.id, device.node);
  const handle = await findHandle(device);
  await handle.open().catch(failed);
  try {
    await retryWhileBusy(signal, () => handle.claimInterface(number).catch(failed));
  } catch (error) {
    await handle.close().catch(() => undefined);
    throw error;
  }
  return {
    maxApdu,
    voltages,
    async write(message) {
      await handle.transferOut(bulkOut, message, SILENCE_LIMIT_MS).catch(failed);
    },
    async read() {
      const { data } = await handle.transferIn(bulkIn, READ_SIZE, SILENCE_LIMIT_MS).catch(failed);
      if (!data) throw new TokenError('timeout');
      return Buffer.from(data.buffer, data.byteOffset, data.byteLength);
    },
    async abort(sequence) {
      const target = { requestType: 'class', recipient: 'interface', index: number } as const;
      await handle.controlTransferOut({ ...target, request: ABORT_REQUEST, value: sequence << 8 }, Buffer.of());
    },
    close: () => handle.releaseInterface(number).finally(() => handle.close()),
  };
}

async function findHandle({ node }: UsbDevice): Promise<Handle> {
  const [bus, address] = node.split('/').slice(-2).map(Number);
  const handles = (await loadNative<typeof Usb>('usb').usb.getDevices()) as unknown as Handle[];
  const handle = handles.find((candidate) => Number(candidate.bus) === bus && candidate.address === address);
  if (!handle) throw new TokenError('removed');
  return handle;
}

function failed(cause: unknown): never {
  if (/busy/i.test(`${cause}`)) throw new TokenError('busy');
  throw new TokenError(/cancel|timed? ?out/i.test(`${cause}`) ? 'timeout' : 'removed');
}
