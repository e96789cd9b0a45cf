/** Which USB devices may be tokens, and by which road each is reached. */
import { BUSY_PATIENCE_MS, pause, until } from '../deadline.js';
import { TokenError } from '../errors.js';
import type { Device } from '../token.js';
import type { Pcsc } from './pcsc.js';
import { isPlain, looseId, pairReaders, type Pairing } from './readers.js';
import { attachedIds, describe, fidoNode, isAttached, type UsbDevice } from './sysfs.js';

/** How long a new device may take to get its names and its HID driver, before it is listed without them. */
const SETTLE_MS = 3_000;
const READER_PATIENCE_MS = 2 * BUSY_PATIENCE_MS;
const RELIST_MS = 2_000;

export interface Attached extends UsbDevice {
  hidraw?: string;
}

export class Inventory {
  private readonly seen = new Map<string, { settled: Promise<unknown>; device?: Attached }>();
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

  /** The device's reader, once pcscd has noticed it; undefined when pcscd is not running. */
  async reader(signal: AbortSignal, id: string): Promise<string | undefined> {
    const start = performance.now();
    for (let relist = RELIST_MS; ; await pause(signal, 50)) {
      if (!isAttached(id)) throw new TokenError('removed');
      const pairing = await until(signal, this.pairing());
      if (!pairing || pairing.readerOf.has(id)) return pairing?.readerOf.get(id);
      if (pairing.loose.length > 0 && pairing.unpaired.includes(id)) throw new TokenError('unsupported');
      const waited = performance.now() - start;
      if (waited > READER_PATIENCE_MS)
        throw new TokenError('unavailable', { detail: 'pcscd has no driver for this token' });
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
    for (const id of ids) if (!this.seen.has(id)) this.admit(id);
    await Promise.all([...this.seen.values()].map(({ settled }) => settled));
    const devices = [...this.seen.values()].flatMap(({ device }) => device ?? []);
    return devices.filter(({ hidraw, ccid }) => hidraw || ccid.length > 0);
  }

  private admit(id: string): void {
    const patience = AbortSignal.timeout(SETTLE_MS);
    const settle = async (): Promise<void> => {
      const device: Attached = await describe(id);
      const giveUp = performance.now() + 10 * SETTLE_MS;
      while (fidoNode(device) === undefined && isAttached(id) && performance.now() < giveUp) {
        if (patience.aborted) entry.device = device;
        await new Promise((resolve) => setTimeout(resolve, 50));
      }
      device.hidraw = fidoNode(device) ?? undefined;
      entry.device = device.hidraw || device.ccid.length > 0 ? device : undefined;
      if (patience.aborted) this.onChange();
    };
    const entry: { settled: Promise<unknown>; device?: Attached } = {
      settled: until(patience, settle()).catch(() => undefined),
    };
    this.seen.set(id, entry);
  }
}

export function publicPart({ id, name, serial }: Device): Device {
  return { id, name, ...(serial !== undefined && { serial }) };
}
