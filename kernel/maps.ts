/** pulsek's pinned maps, as pulsed uses them. */
import { randomBytes } from 'node:crypto';
import { closeSync } from 'node:fs';
import type { ProcessId } from './enforcer.js';
import { errnoOf } from '../common/index.js';
import { KernelError } from './error.js';
import { TABLE_ID, LIMITS, processOfKey, readKey, RESTRICTS, STRUCTS, u32, u64 } from './layout.js';
import { MAPS } from './loader.js';
import { native } from './native.js';

const NAMES = [
  'state',
  'tables',
  'labels',
  'families',
  'flows',
  'approvals',
  'answers',
  'sleepers',
  'messages',
  'system_disks',
  'resolver_ports',
  'resolver_people',
] as const;
const { state: STATE, header: HEADER } = STRUCTS;

/** A table in force, and what it restricts: some events, and by a path's first name some file events. */
interface Table {
  readonly descriptor: number;
  readonly events: number;
  readonly topNames: Uint8Array;
}

function headerOf(descriptor: number): Buffer {
  const header = Buffer.alloc(HEADER.size);
  native().peek(descriptor, 0, header);
  return header;
}

function tableAt(descriptor: number, header = headerOf(descriptor)): Table {
  // A copy, so that a table's bytes are not kept for the sake of its header.
  const topNames = Uint8Array.from(header.subarray(HEADER.topNames, HEADER.topNames + LIMITS.TOP_NAMES));
  return { descriptor, events: header.readUInt32LE(HEADER.events), topNames };
}

export class Maps {
  readonly descriptors = Object.fromEntries(
    NAMES.map((name) => [name, native().openPinned(`${MAPS}/${name}`)]),
  ) as Record<(typeof NAMES)[number], number>;

  #opened?: Map<number, Table>;

  readState(offset: number, size: number): Buffer {
    const bytes = Buffer.alloc(size);
    native().peek(this.descriptors.state, offset, bytes);
    return bytes;
  }

  writeState(offset: number, bytes: Buffer): void {
    native().poke(this.descriptors.state, offset, bytes);
  }

  /** Chosen when the maps are new. Every table and label depends on them, so they never change. */
  hashKeys(choose: (size: number) => Buffer = randomBytes): Buffer {
    const size = LIMITS.HASH_WORDS * STRUCTS.key.size;
    if (this.readState(STATE.hashKeys, size).every((byte) => byte === 0)) this.writeState(STATE.hashKeys, choose(size));
    return this.readState(STATE.hashKeys, size);
  }

  tableIds(): number[] {
    return [...this.#tables.keys()];
  }

  header(tableId: number): Buffer | undefined {
    const table = this.#tables.get(tableId);
    return table && headerOf(table.descriptor);
  }

  setLeaseEnd(tableId: number, end: bigint): void {
    const table = this.#tables.get(tableId);
    if (table) this.change(() => native().poke(table.descriptor, HEADER.leaseEnd, u64(end)));
  }

  /** Fills a new table, and only then switches to it. Until then, hooks check whatever either table restricts. */
  publish(tableId: number, bytes: Buffer, labelTasks: () => void): void {
    const old = this.#tables.get(tableId);
    if (!old && tableId !== TABLE_ID.GOVERNED) {
      this.writeState(STATE.labellingFor, u32(tableId));
      labelTasks();
    }
    const descriptor = native().createTable(LIMITS.PAGE_BYTES, bytes.length / LIMITS.PAGE_BYTES);
    let spare: number | undefined = descriptor;
    try {
      native().poke(descriptor, 0, bytes);
      const table = tableAt(descriptor, bytes);
      this.#writeFilters([...this.#tables, [tableId, table]]);
      this.change(() => native().update(this.descriptors.tables, u32(tableId), u32(descriptor)));
      this.#tables.set(tableId, table);
      spare = old?.descriptor;
    } catch (cause) {
      if (errnoOf(cause) !== 'E2BIG') throw cause;
      throw new KernelError('too-large', `pulsek already has rules for ${this.#tables.size} people`, { cause });
    } finally {
      if (spare !== undefined) closeSync(spare);
      this.#writeFilters([...this.#tables]);
    }
  }

  withdraw(tableId: number): void {
    const table = this.#tables.get(tableId);
    if (!table) return;
    this.change(() => native().remove(this.descriptors.tables, u32(tableId)));
    this.#tables.delete(tableId);
    closeSync(table.descriptor);
    this.#writeFilters([...this.#tables]);
  }

  /** Keeps the person's one-time approvals and recorded datagram peers from carrying over to their next grant. */
  forgetGrant(person: number): void {
    const { flow, flowKey, approval, question } = STRUCTS;
    this.#take(
      'flows',
      (key, value) => key.readUInt32LE(flowKey.person) === person && value.readUInt32LE(flow.granted) !== 0,
    );
    this.#take('approvals', (_, value) => value.readUInt32LE(approval.person) === person);
    this.#take('answers', (key) => key.readUInt32LE(question.person) === person);
  }

  /** The peers to which the person's sockets have sent datagrams. */
  flowsOf(person: number): { peer: bigint; cookie: bigint }[] {
    const { flowKey } = STRUCTS;
    return native()
      .keys(this.descriptors.flows)
      .filter((key) => key.readUInt32LE(flowKey.person) === person)
      .map((key) => ({ peer: readKey(key, flowKey.peer), cookie: key.readBigUInt64LE(flowKey.cookie) }));
  }

  /** The person's threads that have used a FIFO, device or socket in a resource since this was last called. */
  takeSleepers(person: number): { thread: number; process: ProcessId }[] {
    const { sleeper } = STRUCTS;
    return this.#take('sleepers', (_, value) => value.readUInt32LE(sleeper.person) === person).map(([key, value]) => ({
      thread: key.readUInt32LE(),
      process: processOfKey(value.readBigUInt64LE(sleeper.process)),
    }));
  }

  setSystemDisks(sequences: readonly bigint[]): void {
    for (const sequence of sequences) native().update(this.descriptors.system_disks, u64(sequence), Buffer.of(1));
    this.#take('system_disks', (key) => !sequences.includes(key.readBigUInt64LE()));
    this.#forgetFileSystems();
  }

  /** Runs a change and invalidates every task's cached verdicts. If pulsed dies halfway, caching stays off. */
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
    this.#opened?.forEach(({ descriptor }) => closeSync(descriptor));
    this.#opened = new Map();
  }

  /** Removes the elements that match, and returns them. */
  #take(name: (typeof NAMES)[number], matches: (key: Buffer, value: Buffer) => boolean): [Buffer, Buffer][] {
    const map = this.descriptors[name];
    return native()
      .keys(map)
      .flatMap((key): [Buffer, Buffer][] => {
        const value = native().lookup(map, key);
        if (!value || !matches(key, value)) return [];
        native().remove(map, key);
        return [[key, value]];
      });
  }

  /** Kept open, because on Linux 6.1 each look-up in a map of maps sleeps for an RCU grace period. */
  get #tables(): Map<number, Table> {
    return (this.#opened ??= new Map(
      native()
        .keys(this.descriptors.tables)
        .flatMap((key) => {
          const id = native().lookup(this.descriptors.tables, key);
          return id ? [[key.readUInt32LE(), tableAt(native().openById(id.readUInt32LE()))] as const] : [];
        }),
    ));
  }

  /** Writes the filters with which a hook returns early for a person, an event or a path that no table restricts. */
  #writeFilters(tables: readonly (readonly [number, Table])[]): void {
    const watched = Buffer.alloc(LIMITS.WATCHED_UIDS, Number(tables.some(([tableId]) => tableId === TABLE_ID.OTHERS)));
    const topNames = Buffer.alloc(LIMITS.TOP_NAMES);
    let events = 0;
    for (const [tableId, table] of tables) {
      if (tableId < TABLE_ID.PULSED) watched[tableId % LIMITS.WATCHED_UIDS] = 1;
      events |= table.events;
      for (let bin = 0; bin < LIMITS.TOP_NAMES; bin++)
        topNames[bin] = (topNames[bin] ?? 0) | (table.topNames[bin] ?? 0);
    }
    this.writeState(STATE.watched, watched);
    this.writeState(STATE.topNames, topNames);
    const added = events & ~this.readState(STATE.events, 4).readUInt32LE();
    this.writeState(STATE.events, u32(events));
    if (added & RESTRICTS.DRIVES) this.#forgetFileSystems();
  }

  /** Makes every task find out again which file systems are on drives. The step outruns the kernel's own counting. */
  #forgetFileSystems(): void {
    this.writeState(STATE.directoryMoves, u32(this.readState(STATE.directoryMoves, 4).readUInt32LE() + 2 ** 16));
  }
}
