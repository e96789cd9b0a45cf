// Reads a table's bytes as the BPF programs do, so that the encoder can be checked without a guest.
import { ENUMS, FACT, LIMITS, readKey, RECORD, RESTRICTS, STRUCTS, TABLE } from '../../../kernel/layout.js';
import { foldAscii } from '../../../kernel/tables/casefold.js';
import { keyOfDrive } from '../../../kernel/tables/drives.js';
import { namesIn } from '../../../kernel/tables/hash.js';
import { pathOfDrive } from '../../../policy-schema/index.js';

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

/** As casefold.h tells from a name's bytes. */
function classOf(name) {
  const bytes = Buffer.from(name);
  const neverFoldsToAscii = (lead, at) =>
    lead === 0xc3 || lead === 0xc5
      ? bytes[at + 1] !== (lead === 0xc3 ? 0x9f : 0xbf)
      : (lead >= 0xc4 && lead <= 0xdf && lead !== 0xcd && lead !== 0xd8) || (lead >= 0xe4 && lead <= 0xed);
  return bytes.some(neverFoldsToAscii) ? 'never-ascii' : bytes.some((byte) => byte >= 0x80) ? 'doubtful' : 'ascii';
}

/** Gives the chain and the facts to begin with, or nothing for a name that is ambiguous. */
function start(table, hash, action, folded) {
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
  if (action.path.startsWith('removable')) {
    const keys = action.path.split('/').map((_, depth, names) => keyOfDrive(names.slice(0, depth + 1).join('/'), hash));
    const found = keys.findLast((key) => search(table, 'paths', key).key === key);
    return [search(table, 'paths', found).chains[index], 0n];
  }
  let [chain, key] = [table.readUInt32LE(HEADER.rootChain + 4 * index), 0n];
  let flags = 0;
  if (folded && table.readUInt32LE(HEADER.flags) & TABLE.FOLDED_PATHS) key = 1n;
  for (const name of namesIn(action.path)) {
    const record = search(table, 'paths', (key = hash.child(key, folded ? foldAscii(name) : name)));
    if (record.key !== key) {
      if (folded && flags & (RECORD.AMBIGUOUS << ENUMS.NAME.indexOf(classOf(name)))) return undefined;
      break;
    }
    [chain, flags] = [record.chains[index], record.flags];
  }
  return [chain, 0n];
}

/** For network and file events, with no time windows. `folded` gives the second verdict in a directory that ignores case. */
export function verdictOf(table, hash, action, { granted, program, folded = false }) {
  if (action.drive && table.readUInt32LE(HEADER.events) & RESTRICTS.DRIVES) {
    const verdicts = [action.path, pathOfDrive(action.drive)].map((path) =>
      verdictOf(table, hash, { event: action.event, path }, { granted, program, folded }),
    );
    return ['deny', 'ask', 'allow'].find((verdict) => verdicts.includes(verdict));
  }
  const beginning = start(table, hash, action, folded);
  if (!beginning) return 'deny';
  let [chain, facts] = beginning;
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
