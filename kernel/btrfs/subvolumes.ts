/** Lists the subvolumes of a btrfs file system, from its tree of roots. The layouts are those of linux/btrfs.h. */
import { constants, openSync } from 'node:fs';
import { posix } from 'node:path';
import { stringAt } from '../btf/elf.js';
import { native, withDescriptor } from '../native.js';

export interface Subvolume {
  /** From the top of the file system, as the roots of mounts are given. */
  readonly path: string;
  readonly uuid: string;
  /** For a snapshot, the subvolume that it was taken of. */
  readonly parentUuid?: string;
  readonly readOnly: boolean;
}

const IOC = { TREE_SEARCH: 0xd000_9411, INO_LOOKUP: 0xd000_9412 };
const ARGUMENT_BYTES = 4096;
const SEARCH = { treeId: 0, minObject: 8, maxObject: 16, minOffset: 24, maxOffset: 32, maxTransaction: 48 };
const SEARCH_U32 = { minType: 56, maxType: 60, items: 64 };
const SEARCH_RESULTS = 104;
const HEADER = { size: 32, object: 8, offset: 16, type: 24, length: 28 };
const ROOT_ITEM = { type: 132, flags: 208, uuid: 247, parentUuid: 263 };
const ROOT_BACKREF = { type: 144, directory: 0, name: 18 };
const [ROOT_TREE, TOP_LEVEL, TOP_DIRECTORY] = [1n, 5n, 256n];
const LARGEST = 2n ** 64n - 1n;
const LAST_SUBVOLUME = LARGEST - 255n;

interface Item {
  readonly object: bigint;
  readonly type: number;
  readonly offset: bigint;
  readonly data: Buffer;
}

function* rootItems(directory: number): Generator<Item> {
  let from = { object: TOP_LEVEL, type: ROOT_ITEM.type, offset: 0n };
  for (;;) {
    const search = Buffer.alloc(ARGUMENT_BYTES);
    search.writeBigUInt64LE(ROOT_TREE, SEARCH.treeId);
    search.writeBigUInt64LE(from.object, SEARCH.minObject);
    search.writeBigUInt64LE(LAST_SUBVOLUME, SEARCH.maxObject);
    search.writeBigUInt64LE(from.offset, SEARCH.minOffset);
    search.writeBigUInt64LE(LARGEST, SEARCH.maxOffset);
    search.writeBigUInt64LE(LARGEST, SEARCH.maxTransaction);
    search.writeUInt32LE(from.type, SEARCH_U32.minType);
    search.writeUInt32LE(ROOT_BACKREF.type, SEARCH_U32.maxType);
    search.writeUInt32LE(ARGUMENT_BYTES, SEARCH_U32.items);
    native().ioctl(directory, IOC.TREE_SEARCH, search);

    const count = search.readUInt32LE(SEARCH_U32.items);
    if (count === 0) return;
    for (let index = 0, at = SEARCH_RESULTS; index < count; index++) {
      const item = {
        object: search.readBigUInt64LE(at + HEADER.object),
        type: search.readUInt32LE(at + HEADER.type),
        offset: search.readBigUInt64LE(at + HEADER.offset),
        data: search.subarray(at + HEADER.size, (at += HEADER.size + search.readUInt32LE(at + HEADER.length))),
      };
      yield item;
      from = { ...item, offset: item.offset + 1n };
    }
  }
}

function directoryPath(directory: number, subvolume: bigint, inode: bigint): string {
  if (inode === TOP_DIRECTORY) return '';
  const lookup = Buffer.alloc(ARGUMENT_BYTES);
  lookup.writeBigUInt64LE(subvolume, 0);
  lookup.writeBigUInt64LE(inode, 8);
  native().ioctl(directory, IOC.INO_LOOKUP, lookup);
  return stringAt(lookup, 16);
}

export function listSubvolumes(mountPoint: string): Subvolume[] {
  return withDescriptor(openSync(mountPoint, constants.O_RDONLY | constants.O_NONBLOCK), (directory) => {
    const items = [...rootItems(directory)];
    const backrefs = new Map(items.filter(({ type }) => type === ROOT_BACKREF.type).map((item) => [item.object, item]));
    // A subvolume that is being deleted has no backref, and so no path.
    const pathOf = (id: bigint): string | undefined => {
      const backref = backrefs.get(id);
      if (!backref) return id === TOP_LEVEL ? '/' : undefined;
      const { offset: container, data } = backref;
      const above = pathOf(container);
      const inside = above && directoryPath(directory, container, data.readBigUInt64LE(ROOT_BACKREF.directory));
      return above && posix.join(above, inside ?? '', data.toString('utf8', ROOT_BACKREF.name));
    };
    return items.flatMap(({ object, type, offset, data }) => {
      const path = type === ROOT_ITEM.type ? pathOf(object) : undefined;
      if (path === undefined) return [];
      const uuidAt = (start: number): string => data.toString('hex', start, start + 16);
      const readOnly = (data.readUInt8(ROOT_ITEM.flags) & 1) !== 0;
      // A snapshot's key has the transaction that made it.
      const parentUuid = offset === 0n ? undefined : uuidAt(ROOT_ITEM.parentUuid);
      return [{ path, uuid: uuidAt(ROOT_ITEM.uuid), parentUuid, readOnly }];
    });
  });
}
