/** pulsek's pinned maps, as pulsed uses them. */
import { randomBytes } from 'node:crypto';
import { closeSync } from 'node:fs';
import { errnoOf, KernelError } from './error.js';
import { HOLDER, LIMITS, STRUCTS, u32, u64 } from './layout.js';
import { MAPS } from './loader.js';
import { native, withDescriptor } from './native.js';

const NAMES = ['state', 'tables', 'labels', 'families', 'answers', 'messages'] as const;
const { state: STATE, header: HEADER } = STRUCTS;

export class Maps {
  readonly descriptors = Object.fromEntries(
    NAMES.map((name) => [name, native().openPinned(`${MAPS}/${name}`)]),
  ) as Record<(typeof NAMES)[number], number>;

  /** The events that each holder's table restricts. */
  readonly #events = new Map<number, number>();

  constructor() {
    for (const key of native().keys(this.descriptors.tables)) {
      const holder = key.readUInt32LE();
      this.#events.set(holder, this.header(holder)?.readUInt32LE(HEADER.events) ?? 0);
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
    return [...this.#events.keys()];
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
    if (!this.#events.has(holder) && holder !== HOLDER.GOVERNED) {
      this.writeState(STATE.sweeping, u32(holder));
      sweep();
    }
    const events = bytes.readUInt32LE(HEADER.events);
    withDescriptor(native().createTable(LIMITS.PAGE_BYTES, bytes.length / LIMITS.PAGE_BYTES), (table) => {
      native().poke(table, 0, bytes);
      this.#writeFilters(new Map(this.#events).set(holder, events | (this.#events.get(holder) ?? 0)));
      try {
        this.change(() => native().update(this.descriptors.tables, u32(holder), u32(table)));
        this.#events.set(holder, events);
      } catch (cause) {
        if (errnoOf(cause) !== 'E2BIG') throw cause;
        throw new KernelError('too-large', `pulsek already has rules for ${this.#events.size} people`, { cause });
      } finally {
        this.#writeFilters(this.#events);
      }
    });
  }

  withdraw(holder: number): void {
    if (!this.#events.delete(holder)) return;
    this.change(() => native().remove(this.descriptors.tables, u32(holder)));
    this.#writeFilters(this.#events);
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

  /** What lets a hook return at once, for a person or an event that no table concerns. */
  #writeFilters(events: ReadonlyMap<number, number>): void {
    const watched = Buffer.alloc(LIMITS.WATCHED_UIDS, Number(events.has(HOLDER.OTHERS)));
    for (const holder of events.keys()) {
      if (holder < HOLDER.PULSED) watched[holder % LIMITS.WATCHED_UIDS] = 1;
    }
    this.writeState(STATE.watched, watched);
    this.writeState(STATE.events, u32([...events.values()].reduce((all, each) => all | each, 0)));
  }

  #withTable(holder: number, use: (table: number) => void): boolean {
    const id = native().lookup(this.descriptors.tables, u32(holder));
    if (id) withDescriptor(native().openById(id.readUInt32LE()), use);
    return id !== undefined;
  }
}
