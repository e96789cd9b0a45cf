/** Lists the USB devices that may be tokens, and finds the pcscd reader of each. */
import { setTimeout as sleep } from 'node:timers/promises';
import { abortable, MACHINE_TIMEOUT_MS, pause, withDeadline } from '../deadline.js';
import { TokenError } from '../errors.js';
import type { Device } from '../token.js';
import { driverName } from './drivers.js';
import type { Pcsc } from './pcsc.js';
import { ambiguousReaderId, isNoticed, isUnambiguous, pairReaders, possibleReaders, type Pairing } from './readers.js';
import { attachedIds, describe, fidoNode, isAttached, type UsbDevice } from './sysfs.js';

/** How long a new device may take to get its names and its HID driver, before it is listed without them. */
const SETTLE_MS = 3_000;
/** How long to keep watching for its HID driver, so that `onChange` can report one that binds late. */
const LATE_MS = 30_000;
const READER_TIMEOUT_MS = 8_000;
const RELIST_MS = 2_000;

export interface AttachedUsbDevice extends UsbDevice {
  hidraw?: string;
  driverName?: string;
}

interface Seen {
  settled?: Promise<unknown>;
  device?: AttachedUsbDevice;
  /** pcscd was waited for once and did not take the device. */
  ignoredByPcscd?: boolean;
}

export class Inventory {
  private readonly seen = new Map<string, Seen>();
  private paired?: Pairing & { stops: number };

  constructor(
    private readonly pcsc: Pcsc,
    private readonly onChange: () => void,
  ) {}

  async list(): Promise<Device[]> {
    const devices = await this.attached();
    const cards = devices.filter(({ ccid }) => ccid.length > 0);
    // pcscd is asked only if it could change the answer, so that a stuck pcscd does not delay other tokens.
    const doubtful = cards.filter((card) => !isUnambiguous(card, cards)).map(({ id }) => id);
    const ask = (): Promise<Pairing | undefined> =>
      withDeadline({}, MACHINE_TIMEOUT_MS, ({ signal }) => this.awaitReaders(signal, doubtful)).catch(() => undefined);
    const unpaired = [...((doubtful.length > 0 ? await ask() : undefined)?.ownersOf ?? [])];
    return [
      ...devices
        .filter(({ id, hidraw }) => hidraw || !unpaired.some(([, owners]) => owners.includes(id)))
        .map(toDevice),
      ...unpaired.map(([name, owners]) => ({ id: ambiguousReaderId(name, owners), name })),
    ];
  }

  async find(id: string): Promise<AttachedUsbDevice> {
    const device = (await this.attached()).find((candidate) => candidate.id === id);
    if (!device) throw new TokenError('removed');
    return device;
  }

  /** The device's reader, once pcscd has noticed it; undefined when pcscd is not running or has no driver for it. */
  async reader(signal: AbortSignal, id: string): Promise<string | undefined> {
    const pairing = await this.awaitReaders(signal, [id]);
    if (!this.seen.has(id)) throw new TokenError('removed');
    if (pairing && possibleReaders(pairing, id).length > 0) throw new TokenError('unsupported');
    return pairing?.readerOf.get(id);
  }

  /** Returns the pairing once pcscd has a reader for each of these devices, or the wait for one has timed out. */
  private async awaitReaders(signal: AbortSignal, ids: string[]): Promise<Pairing | undefined> {
    const start = performance.now();
    for (let relist = RELIST_MS; ; await pause(signal, 50)) {
      const pairing = await abortable(signal, this.pairing());
      if (!pairing) return undefined;
      const awaited = ids.filter((id) => !isNoticed(pairing, id)).flatMap((id) => this.seen.get(id) ?? []);
      const waited = performance.now() - start;
      for (const seen of awaited) seen.ignoredByPcscd ||= waited > READER_TIMEOUT_MS;
      if (awaited.every(({ ignoredByPcscd }) => ignoredByPcscd)) return pairing;
      if (waited > relist) {
        this.pcsc.invalidateListing();
        relist = waited + RELIST_MS;
      }
    }
  }

  private async pairing(): Promise<Pairing | undefined> {
    const cards = (await this.attached()).filter(({ ccid }) => ccid.length > 0);
    const names = await this.pcsc.readers();
    const { stops } = this.pcsc;
    // A restarted pcscd numbers its readers anew.
    const known = this.paired?.stops === stops ? this.paired.readerOf : undefined;
    this.paired = names && { ...pairReaders(cards, names, known), stops };
    return this.paired;
  }

  private async attached(): Promise<AttachedUsbDevice[]> {
    const ids = attachedIds();
    for (const id of this.seen.keys()) if (!ids.includes(id)) this.seen.delete(id);
    for (const id of ids) if (!this.seen.has(id)) this.seen.set(id, this.track(id));
    await Promise.all([...this.seen.values()].map(({ settled }) => settled));
    return [...this.seen.values()]
      .flatMap(({ device }) => (device ? { ...device, hidraw: fidoNode(device) ?? undefined } : []))
      .filter(({ hidraw, ccid }) => hidraw || ccid.length > 0);
  }

  private track(id: string): Seen {
    const seen: Seen = {};
    const start = performance.now();
    const settle = async (): Promise<void> => {
      const device = await describe(id);
      seen.device = { ...device, driverName: device.ccid.length > 0 ? driverName(device.model) : undefined };
      while (fidoNode(device) === undefined && isAttached(id) && performance.now() - start < LATE_MS) await sleep(50);
      if (performance.now() - start > SETTLE_MS / 2) this.onChange();
    };
    seen.settled = Promise.race([settle(), sleep(SETTLE_MS)]);
    return seen;
  }
}

export function toDevice({ id, name, serial }: Device): Device {
  return { id, name, ...(serial !== undefined && { serial }) };
}
