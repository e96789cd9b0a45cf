/** The twin of bpf/abi.h. A test compiles every number here against that header. All fields are little-endian. */

/** Part of the pins' path. Raise it when a map changes shape, so that an upgrade starts fresh maps beside the old. */
export const MAPS_VERSION = 5;

export const ENUMS = {
  EVENT: ['read', 'write', 'exec', 'connect', 'listen', 'socket', 'capability'],
  PROTOCOL: ['other', 'tcp', 'udp', 'icmp', 'sctp'],
  LAYER: ['admin', 'granted', 'without-token', 'user'],
  TREE: ['ipv4', 'ipv6', 'paths', 'utc-offsets'],
  MESSAGE: ['allow', 'ask', 'deny', 'trial', 'newcomer', 'cut', 'attachEgress', 'snapshot', 'openResolver'],
  NAME: ['ascii', 'doubtful', 'never-ascii'],
  GUARD: [
    'none',
    'bpf',
    'lockdown',
    'pins',
    'trace',
    'signal',
    'privilege',
    'abstract-socket',
    'terminal',
    'orphan',
    'source-route',
    'hidden-peers',
    'untraceable',
    'move-ancestor',
    'link-out',
    'forged-source',
    'multicast',
    'hidden-file',
    'hidden-name',
    'ambiguous-name',
    'scheduling',
    'long-lineage',
    'direct-look-up',
  ],
} as const;

export const LIMITS = {
  CLASSES: 6,
  SLOTS: 24,
  PAGE_BYTES: 4096,
  PAGE_RECORDS: 128,
  PAGE_ENTRIES: 64,
  MAX_TREE_HEIGHT: 3,
  TOP_NAMES: 256,
  PID_BITS: 22,
  MAX_FAMILIES: 4,
  MAX_LINEAGE: 32,
  MAX_DEPTH: 64,
  WATCHED_UIDS: 4096,
  MAX_GOVERNED_GROUPS: 64,
  HASH_WORDS: 70,
  KEY_OF_DRIVES: 2,
} as const;

export const TABLE_ID = { OTHERS: 0xffff_ffff, GOVERNED: 0xffff_fffe, PULSED: 0xffff_fffd } as const;
export const FACT = {
  COVERED: 0,
  VERDICT: 24,
  CLOSED: 36,
  NOT_INTERNET: 37,
  OPAQUE_TYPE: 38,
  OPAQUE_FAMILY: 39,
  PROTOCOL: 40,
  TYPE: 48,
} as const;
export const RECORD = {
  NOT_INTERNET: 1,
  EMBEDS: 2,
  INVERTED: 4,
  ABOVE_MANDATORY: 8,
  ABOVE_USER: 16,
  RESOURCE: 32,
  ABOVE_ABSENT: 64,
  AMBIGUOUS: 128,
} as const;
export const TABLE = {
  GOVERNED: 1,
  STRICT: 2,
  WATCH: 4,
  TRIAL: 8,
  LIMITS_NETWORK: 16,
  NETWORK_SUBJECTS: 32,
  SHARED: 64,
  FOLDED_PATHS: 128,
  INTERCEPTS_LOOK_UPS: 256,
} as const;
export const CHECK = { GRANTED: 1, ON_PROCESS: 0x10000, ON_DRIVE: 0x20000 } as const;
export const RESTRICTS = { DRIVES: 0x80, LOOK_UPS: 0x100 } as const;
export const CHILDREN = { OF_PROCESS: 1, OF_PROGRAM: 2 } as const;
export const LABEL = { GOVERNED: 1, CONFINED: 2 } as const;

/** Each struct's size, and the offsets of the fields that TypeScript touches. */
export const STRUCTS = {
  entry: {
    size: 64,
    unless: 0,
    sets: 8,
    process: 16,
    program: 24,
    stamp: 32,
    next: 40,
    rule: 44,
    first: 48,
    last: 50,
    start: 52,
    end: 54,
    days: 56,
    slot: 57,
    children: 58,
  },
  key: { size: 16, hi: 0, lo: 8 },
  record: { size: 32, key: 0, chain: 16, flags: 28 },
  tree: { size: 8, root: 0, height: 4 },
  header: {
    size: 352,
    leaseEnd: 0,
    generation: 16,
    tableId: 24,
    flags: 28,
    events: 32,
    trees: 40,
    rootChain: 72,
    anySourceChain: 84,
    socketChain: 88,
    capabilityChain: 92,
    topNames: 96,
  },
  question: { size: 40, object: 0, person: 24, number: 28, event: 30, protocol: 31, type: 32 },
  subject: { size: 56, process: 0, families: 8 },
  executable: { size: 16, program: 0, stamp: 8 },
  check: {
    size: 360,
    question: 0,
    subject: 40,
    facts: 96,
    generation: 104,
    ticket: 112,
    cookie: 120,
    flags: 144,
    kept: 164,
    rules: 168,
    uid: 264,
    euid: 268,
    loginuid: 272,
    peerPort: 276,
    localPort: 278,
    local: 280,
    targetLength: 296,
    programLength: 298,
    kind: 300,
    guard: 301,
    family: 302,
  },
  drive: { size: 136, isUsb: 0, vendor: 2, product: 4, serial: 6 },
  identity: { size: 16, person: 8, flags: 12 },
  family: { size: 16, members: 0, confined: 8 },
  flowKey: { size: 32, peer: 0, cookie: 16, person: 24 },
  flow: { size: 8, granted: 4 },
  approval: { size: 32, person: 20 },
  sleeper: { size: 16, process: 0, person: 8 },
  state: {
    size: 38616,
    pulsed: 0,
    dropped: 40,
    epoch: 48,
    events: 56,
    taiOffset: 60,
    egressFiltered: 64,
    governedGroupCount: 68,
    governedGroups: 72,
    hashKeys: 328,
    watched: 1448,
    labellingFor: 5544,
    topNames: 5552,
    takingOver: 5808,
    snapshotsMade: 5812,
    btrfsMoves: 5816,
    directoryMoves: 5824,
    recordsLineage: 38600,
    hasFamilies: 38604,
  },
} as const;

export function u32(...values: number[]): Buffer {
  return Buffer.from(Uint32Array.from(values).buffer);
}

export function u64(...values: bigint[]): Buffer {
  return Buffer.from(BigUint64Array.from(values).buffer);
}

export function readKey(bytes: Buffer, offset: number): bigint {
  return (bytes.readBigUInt64LE(offset + STRUCTS.key.hi) << 64n) | bytes.readBigUInt64LE(offset + STRUCTS.key.lo);
}

export function processKey({ pid, started }: { readonly pid: number; readonly started: number }): bigint {
  return (BigInt(started) << BigInt(LIMITS.PID_BITS)) | BigInt(pid);
}

export function processOfKey(key: bigint): { readonly pid: number; readonly started: number } {
  return { pid: Number(BigInt.asUintN(LIMITS.PID_BITS, key)), started: Number(key >> BigInt(LIMITS.PID_BITS)) };
}
