/** pulsek's pinned maps, as pulsed uses them. */
import { randomBytes } from 'node:crypto';
import { closeSync } from 'node:fs';
import { errnoOf, KernelError } from './error.js';
import { HOLDER, LIMITS, STRUCTS, u32, u64 } from './layout.js';
import { MAPS } from './loader.js';
import { native, withDescriptor } from './native.js';

const NAMES = ['state', 'tables', 'labels', 'families', 'flows', 'answers', 'messages'] as const;
const { state: STATE, header: HEADER } = STRUCTS;

/** What a table restricts: some events, and by a path's first name some file events. */
interface Reach {
  readonly events: number;
  readonly topNames: Uint8Array;
}

function reachOf(header: Buffer): Reach {
  const topNames = Uint8Array.from(header.subarray(HEADER.topNames, HEADER.topNames + LIMITS.TOP_NAMES));
  return { events: header.readUInt32LE(HEADER.events), topNames };
}

export class Maps {
  readonly descriptors = Object.fromEntries(
    NAMES.map((name) => [name, native().openPinned(`${MAPS}/${name}`)]),
  ) as Record<(typeof NAMES)[number], number>;

  readonly #reach = new Map<number, Reach>();

  constructor() {
    for (const key of native().keys(this.descriptors.tables)) {
      const holder = key.readUInt32LE();
      const header = this.header(holder);
      if (header) this.#reach.set(holder, reachOf(header));
    }
  }

  readState(offset: number, size: number): Buffer {
    const bytes = Buffer.alloc(size);
    native().peek(this.descriptors.state, offset, bytes);
    return bytes;
  }

  writeState(offset: number, bytes: Buffer): void {
    native().poke(this.descriptors.state, offset, bytes);
  }

  /** Chosen when the maps are new. Every table and label depends on them, so they never change. */
  hashKeys(): Buffer {
    const size = LIMITS.HASH_WORDS * STRUCTS.key.size;
    if (this.readState(STATE.hashKeys, size).every((byte) => byte === 0))
      this.writeState(STATE.hashKeys, randomBytes(size));
    return this.readState(STATE.hashKeys, size);
  }

  holders(): number[] {
    return [...this.#reach.keys()];
  }

  header(holder: number): Buffer | undefined {
    const header = Buffer.alloc(HEADER.size);
    return this.#withTable(holder, (table) => native().peek(table, 0, header)) ? header : undefined;
  }

  setLeaseEnd(holder: number, end: bigint): void {
    this.#withTable(holder, (table) => this.change(() => native().poke(table, HEADER.leaseEnd, u64(end))));
  }

  /** Fills a new table, and only then switches to it. The filters let through what either table needs meanwhile. */
  publish(holder: number, bytes: Buffer, sweep: () => void): void {
    if (!this.#reach.has(holder) && holder !== HOLDER.GOVERNED) {
      this.writeState(STATE.sweeping, u32(holder));
      sweep();
    }
    const reach = reachOf(bytes);
    withDescriptor(native().createTable(LIMITS.PAGE_BYTES, bytes.length / LIMITS.PAGE_BYTES), (table) => {
      native().poke(table, 0, bytes);
      this.#writeFilters([...this.#reach, [holder, reach]]);
      try {
        this.change(() => native().update(this.descriptors.tables, u32(holder), u32(table)));
        this.#reach.set(holder, reach);
      } catch (cause) {
        if (errnoOf(cause) !== 'E2BIG') throw cause;
        throw new KernelError('too-large', `pulsek already has rules for ${this.#reach.size} people`, { cause });
      } finally {
        this.#writeFilters([...this.#reach]);
      }
    });
  }

  withdraw(holder: number): void {
    if (!this.#reach.delete(holder)) return;
    this.change(() => native().remove(this.descriptors.tables, u32(holder)));
    this.#writeFilters([...this.#reach]);
  }

  /** So that no yes, and no way in for replies, carries over to the person's next grant. */
  forgetGrantedFlows(person: number): void {
    const { flows } = this.descriptors;
    for (const key of native().keys(flows)) {
      if (key.readUInt32LE(STRUCTS.flowKey.person) !== person) continue;
      if (native().lookup(flows, key)?.readUInt32LE(STRUCTS.flow.granted)) native().remove(flows, key);
    }
  }

  /** Makes tasks forget what they were lately allowed. If pulsed dies halfway, they just remember nothing more. */
  change(make: () => void): void {
    const odd = this.readState(STATE.epoch, 4).readUInt32LE() | 1;
    this.writeState(STATE.epoch, u32(odd));
    try {
      make();
    } finally {
      this.writeState(STATE.epoch, u32(odd + 1));
    }
  }

  close(): void {
    Object.values(this.descriptors).forEach((descriptor) => closeSync(descriptor));
  }

  /** What lets a hook return at once, for a person, an event or a path that no table concerns. */
  #writeFilters(tables: readonly (readonly [number, Reach])[]): void {
    const watched = Buffer.alloc(LIMITS.WATCHED_UIDS, Number(tables.some(([holder]) => holder === HOLDER.OTHERS)));
    const topNames = Buffer.alloc(LIMITS.TOP_NAMES);
    let events = 0;
    for (const [holder, reach] of tables) {
      if (holder < HOLDER.PULSED) watched[holder % LIMITS.WATCHED_UIDS] = 1;
      events |= reach.events;
      for (let bin = 0; bin < LIMITS.TOP_NAMES; bin++)
        topNames[bin] = (topNames[bin] ?? 0) | (reach.topNames[bin] ?? 0);
    }
    this.writeState(STATE.watched, watched);
    this.writeState(STATE.topNames, topNames);
    this.writeState(STATE.events, u32(events));
  }

  #withTable(holder: number, use: (table: number) => void): boolean {
    const id = native().lookup(this.descriptors.tables, u32(holder));
    if (id) withDescriptor(native().openById(id.readUInt32LE()), use);
    return id !== undefined;
  }
}
