/** Which USB devices may be tokens, and which of pcscd's readers each is. */
import { setTimeout as sleep } from 'node:timers/promises';
import { MACHINE_TIMEOUT_MS, pause, until, within } from '../deadline.js';
import { TokenError } from '../errors.js';
import type { Device } from '../token.js';
import type { Pcsc } from './pcsc.js';
import { isPlain, looseId, pairReaders, type Pairing } from './readers.js';
import { attachedIds, describe, fidoNode, isAttached, type UsbDevice } from './sysfs.js';

/** How long a new device may take to get its names and its HID driver, before it is listed without them. */
const SETTLE_MS = 3_000;
/** How long it is still watched, so that `onChange` can tell of a late driver. */
const LATE_MS = 30_000;
const READER_PATIENCE_MS = 8_000;
const RELIST_MS = 2_000;

export interface Attached extends UsbDevice {
  hidraw?: string;
}

interface Seen {
  settled?: Promise<unknown>;
  device?: UsbDevice;
  /** pcscd was waited for once and did not take the device. */
  passedOver?: boolean;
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
    // pcscd is asked only if it could change the answer, so that its troubles do not become ours.
    const doubtful = cards.filter((card) => !isPlain(card, cards)).map(({ id }) => id);
    const ask = (): Promise<Pairing | undefined> =>
      within({}, MACHINE_TIMEOUT_MS, ({ signal }) => this.noticed(signal, doubtful)).catch(() => undefined);
    const { loose = [], unpaired = [] } = (doubtful.length > 0 ? await ask() : undefined) ?? {};
    return [
      ...devices.filter(({ id, hidraw }) => hidraw || loose.length === 0 || !unpaired.includes(id)).map(publicPart),
      ...loose.map((name) => ({ id: looseId(name, unpaired), name })),
    ];
  }

  async find(id: string): Promise<Attached> {
    const device = (await this.attached()).find((candidate) => candidate.id === id);
    if (!device) throw new TokenError('removed');
    return device;
  }

  /** The device's reader, once pcscd has noticed it; undefined when pcscd is not running or has no driver for it. */
  async reader(signal: AbortSignal, id: string): Promise<string | undefined> {
    const pairing = await this.noticed(signal, [id]);
    if (!this.seen.has(id)) throw new TokenError('removed');
    if (pairing && pairing.loose.length > 0 && pairing.unpaired.includes(id)) throw new TokenError('unsupported');
    return pairing?.readerOf.get(id);
  }

  /** The pairing, once pcscd has a reader for each of these devices or has had its time to make one. */
  private async noticed(signal: AbortSignal, ids: string[]): Promise<Pairing | undefined> {
    const start = performance.now();
    for (let relist = RELIST_MS; ; await pause(signal, 50)) {
      const pairing = await until(signal, this.pairing());
      if (!pairing) return undefined;
      const { readerOf, loose, unpaired } = pairing;
      const awaited = ids
        .filter((id) => !readerOf.has(id) && !(unpaired.includes(id) && loose.length >= unpaired.length))
        .flatMap((id) => this.seen.get(id) ?? []);
      const waited = performance.now() - start;
      for (const seen of awaited) seen.passedOver ||= waited > READER_PATIENCE_MS;
      if (awaited.every(({ passedOver }) => passedOver)) return pairing;
      if (waited > relist) {
        this.pcsc.distrustListing();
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

  private async attached(): Promise<Attached[]> {
    const ids = attachedIds();
    for (const id of this.seen.keys()) if (!ids.includes(id)) this.seen.delete(id);
    for (const id of ids) if (!this.seen.has(id)) this.seen.set(id, this.admit(id));
    await Promise.all([...this.seen.values()].map(({ settled }) => settled));
    return [...this.seen.values()]
      .flatMap(({ device }) => (device ? { ...device, hidraw: fidoNode(device) ?? undefined } : []))
      .filter(({ hidraw, ccid }) => hidraw || ccid.length > 0);
  }

  private admit(id: string): Seen {
    const seen: Seen = {};
    const start = performance.now();
    const settle = async (): Promise<void> => {
      const device = (seen.device = await describe(id));
      while (fidoNode(device) === undefined && isAttached(id) && performance.now() - start < LATE_MS) await sleep(50);
      if (performance.now() - start > SETTLE_MS / 2) this.onChange();
    };
    seen.settled = Promise.race([settle(), sleep(SETTLE_MS)]);
    return seen;
  }
}

export function publicPart({ id, name, serial }: Device): Device {
  return { id, name, ...(serial !== undefined && { serial }) };
}
