/** Which USB devices may be tokens, and which of pcscd's readers each is. */
import { setTimeout as sleep } from 'node:timers/promises';
import { pause, until } from '../deadline.js';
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
  private readerOf = new Map<string, string>();

  constructor(
    private readonly pcsc: Pcsc,
    private readonly onChange: () => void,
  ) {}

  async list(): Promise<Device[]> {
    const devices = await this.attached();
    const cards = devices.filter(({ ccid }) => ccid.length > 0);
    // pcscd is asked only if it could change the answer, so that its troubles do not become ours.
    const plain = cards.every((card) => isPlain(card, cards));
    const { loose = [], unpaired = [] } = (plain ? undefined : await this.pairing().catch(() => undefined)) ?? {};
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
    const start = performance.now();
    for (let relist = RELIST_MS; ; await pause(signal, 50)) {
      const pairing = await until(signal, this.pairing());
      const seen = this.seen.get(id);
      if (!seen) throw new TokenError('removed');
      if (!pairing || pairing.readerOf.has(id)) return pairing?.readerOf.get(id);
      if (pairing.loose.length > 0 && pairing.unpaired.includes(id)) throw new TokenError('unsupported');
      const waited = performance.now() - start;
      if ((seen.passedOver ||= waited > READER_PATIENCE_MS)) return undefined;
      if (waited > relist) {
        this.pcsc.distrustListing();
        relist = waited + RELIST_MS;
      }
    }
  }

  private async pairing(): Promise<Pairing | undefined> {
    const cards = (await this.attached()).filter(({ ccid }) => ccid.length > 0);
    const names = await this.pcsc.readers();
    const pairing = names && pairReaders(cards, names, this.readerOf);
    // A restarted pcscd numbers its readers anew.
    this.readerOf = pairing?.readerOf ?? new Map<string, string>();
    return pairing;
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
