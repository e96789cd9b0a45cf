// Reads a table's bytes as the BPF programs do, so that the encoder can be checked without a guest.
import { ENUMS, FACT, LIMITS, readKey, RECORD, STRUCTS, TABLE } from '../../../kernel/layout.js';
import { namesIn } from '../../../kernel/tables/hash.js';

const { entry: ENTRY, header: HEADER, record: SLOT } = STRUCTS;
const bit = (number) => 1n << BigInt(number);

export function search(table, name, key) {
  const tree = HEADER.trees + ENUMS.TREE.indexOf(name) * STRUCTS.tree.size;
  let page = table.readUInt32LE(tree);
  for (let height = table.readUInt32LE(tree + STRUCTS.tree.height); ; height--) {
    let at = page * LIMITS.PAGE_BYTES;
    for (let step = (LIMITS.PAGE_RECORDS / 2) * SLOT.size; step >= SLOT.size; step /= 2) {
      if (readKey(table, at + step) <= key) at += step;
    }
    const chains = [0, 1, 2].map((index) => table.readUInt32LE(at + SLOT.chain + 4 * index));
    if (height === 1) return { key: readKey(table, at), chains, flags: table.readUInt32LE(at + SLOT.flags) };
    page = chains[0];
  }
}

function start(table, hash, action) {
  const index = ENUMS.EVENT.indexOf(action.event) % 3;
  if ('address' in action) {
    let record = search(table, `ipv${action.address.family}`, action.address.value);
    if (record.flags & RECORD.EMBEDS) {
      const bits = action.address.value >> BigInt(record.chains[2]);
      record = search(table, 'ipv4', BigInt.asUintN(32, record.flags & RECORD.INVERTED ? ~bits : bits));
    }
    const protocol = bit(FACT.PROTOCOL + ENUMS.PROTOCOL.indexOf(action.protocol ?? 'other'));
    return [record.chains[index], protocol | (record.flags & RECORD.NOT_INTERNET ? bit(FACT.NOT_INTERNET) : 0n)];
  }
  let [chain, key] = [table.readUInt32LE(HEADER.rootChain + 4 * index), 0n];
  for (const name of namesIn(action.path)) {
    const record = search(table, 'paths', (key = hash.child(key, name)));
    if (record.key !== key) break;
    chain = record.chains[index];
  }
  return [chain, 0n];
}

/** For network and file events, with no time windows. */
export function verdictOf(table, hash, action, { granted, program }) {
  let [chain, facts] = start(table, hash, action);
  while (chain) {
    const entry = table.subarray(chain * ENTRY.size);
    const port = action.port ?? 0;
    const matches =
      !(facts & entry.readBigUInt64LE(ENTRY.unless)) &&
      entry.readUInt16LE(ENTRY.first) <= port &&
      port <= entry.readUInt16LE(ENTRY.last) &&
      [0n, hash.program(program)].includes(entry.readBigUInt64LE(ENTRY.program));
    if (matches) facts |= entry.readBigUInt64LE(ENTRY.sets);
    chain = entry.readUInt32LE(ENTRY.next);
  }
  const said = (layer) => Number(facts >> BigInt(FACT.VERDICT + 3 * ENUMS.LAYER.indexOf(layer))) & 7;
  const flags = table.readUInt32LE(HEADER.flags);
  const closed = flags & TABLE.GOVERNED && ('address' in action || facts & bit(FACT.CLOSED) || flags & TABLE.STRICT);
  const verdicts = (said('admin') | said(granted ? 'granted' : 'without-token') || (closed ? 4 : 0)) | said('user');
  return verdicts & 4 ? 'deny' : verdicts & 2 ? 'ask' : 'allow';
}
