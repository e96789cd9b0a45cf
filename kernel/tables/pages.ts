/** A table's memory: page 0 is the header, then come the entries, then the trees. */
import { KernelError } from '../error.js';
import { LIMITS, STRUCTS } from '../layout.js';

const { PAGE_BYTES, PAGE_RECORDS, PAGE_ENTRIES } = LIMITS;

const MAX_TABLE_BYTES = 64 << 20;

export interface TreeRecord {
  readonly key: bigint;
  readonly chains: readonly number[];
  readonly flags: number;
}

export interface Tree {
  readonly root: number;
  readonly height: number;
}

export class Pages {
  #bytes = Buffer.alloc(8 * PAGE_BYTES);
  #used: number = PAGE_BYTES;

  /** Copies entries in, the first linked to `next` and each other to the one before, and returns the chain's head. */
  addEntries(entries: Buffer, next: number): number {
    const start = this.#take(entries.length);
    this.#bytes.set(entries, start);
    let head = next;
    for (let at = start; at < this.#used; at += STRUCTS.entry.size) {
      this.#bytes.writeUInt32LE(head, at + STRUCTS.entry.next);
      head = (at / PAGE_BYTES) * PAGE_ENTRIES;
    }
    return head;
  }

  /** Lays out records, sorted by key and starting at key 0, as a B-tree. The size limit keeps it within its height. */
  addTree(records: readonly TreeRecord[], height = 1): Tree {
    this.#take(-this.#used & (PAGE_BYTES - 1));
    const parents: TreeRecord[] = [];
    for (let first = 0; first < records.length; first += PAGE_RECORDS) {
      const start = this.#take(PAGE_BYTES);
      const group = records.slice(first, first + PAGE_RECORDS);
      group.forEach((record, index) => this.#writeRecord(record, start + index * STRUCTS.record.size));
      const end = start + group.length * STRUCTS.record.size;
      this.#bytes.fill(Buffer.from(this.#bytes.subarray(end - STRUCTS.record.size, end)), end, start + PAGE_BYTES);
      parents.push({ key: group[0]?.key ?? 0n, chains: [start / PAGE_BYTES], flags: 0 });
    }
    return parents.length > 1 ? this.addTree(parents, height + 1) : { root: this.#used / PAGE_BYTES - 1, height };
  }

  /** The whole table, once the last tree is in. */
  finish(): Buffer {
    return this.#bytes.subarray(0, this.#used);
  }

  #writeRecord({ key, chains, flags }: TreeRecord, at: number): void {
    const view = new DataView(this.#bytes.buffer, this.#bytes.byteOffset + at);
    view.setBigUint64(STRUCTS.key.hi, key >> 64n, true);
    view.setBigUint64(STRUCTS.key.lo, key, true);
    chains.forEach((chain, index) => view.setUint32(STRUCTS.record.chain + 4 * index, chain, true));
    view.setUint32(STRUCTS.record.flags, flags, true);
  }

  #take(size: number): number {
    const at = this.#used;
    this.#used += size;
    if (this.#used > MAX_TABLE_BYTES) {
      throw new KernelError('too-large', `these rules need a table of more than ${MAX_TABLE_BYTES >> 20} MiB`, {
        hint: 'a rule takes room for each of its addresses times each of its port ranges; merge some of them',
      });
    }
    while (this.#used > this.#bytes.length) this.#bytes = Buffer.concat([this.#bytes], 2 * this.#bytes.length);
    return at;
  }
}
