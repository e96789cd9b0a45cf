/** Decodes what pulsek posts on its ring buffer. */
import type { Action, Address, Drive, Layer } from '../policy-schema/index.js';
import type { SnapshotCall } from './btrfs/snapshots.js';
import type { Actor, OtherProcess, Report } from './enforcer.js';
import { CHECK, ENUMS, FACT, LIMITS, processOfKey, readKey, STRUCTS } from './layout.js';
import type { Connection } from './netlink.js';
import type { Legend } from './tables/table.js';

const { check: AT, question: QUESTION, subject: SUBJECT, executable: EXECUTABLE, drive: DRIVE } = STRUCTS;
const LAYERS: readonly Layer[] = ['admin', 'token', 'token', 'user'];
const UNSET_LOGINUID = 0xffff_ffff;
const CLOSING_FACTS = [FACT.CLOSED, FACT.OPAQUE_TYPE, FACT.OPAQUE_FAMILY].reduce(
  (all, fact) => all | (1n << BigInt(fact)),
  0n,
);

const GUARDS: Record<(typeof ENUMS.GUARD)[number], string | undefined> = {
  none: undefined,
  bpf: 'the bpf system call',
  lockdown: 'changing or inspecting the running kernel',
  pins: "removing pulsek's pins",
  trace: "controlling someone else's process",
  signal: 'signalling a process outside the confinement',
  privilege: 'gaining privilege while confined',
  'abstract-socket': 'reaching an abstract UNIX socket while confined',
  terminal: 'typing into the terminal while confined',
  orphan: 'anything by a confined process whose rules are gone',
  'source-route': 'source routing',
  'hidden-peers': 'a socket whose connections the kernel makes out of sight',
  untraceable: 'a file whose place on this machine cannot be traced',
  'move-ancestor': 'moving a resource, or a directory above a path that a rule names',
  'link-out': 'a hard link out of a resource',
  'forged-source': "sending from another host's address",
  multicast: 'joining a multicast group without a grant',
  'hidden-file': 'an ioctl that reaches a second file, such as making a btrfs snapshot',
  'hidden-name': 'making a btrfs subvolume where a restricted name does not exist yet',
  'ambiguous-name': 'a name that may be another spelling of a restricted one',
  scheduling: 'changing the limits or priority of a process outside the confinement',
  'long-lineage': `what a rule may forbid, by a process that descends from more than ${LIMITS.MAX_LINEAGE} programs`,
  'direct-look-up': 'a DNS query that would not pass through PULSE',
};

export class Message {
  readonly #bytes: Buffer;

  constructor(bytes: Buffer) {
    this.#bytes = bytes;
  }

  get kind(): (typeof ENUMS.MESSAGE)[number] {
    return ENUMS.MESSAGE[this.#bytes.readUInt8(AT.kind)] ?? 'deny';
  }

  get person(): number {
    return this.#bytes.readUInt32LE(QUESTION.person);
  }

  get generation(): bigint {
    return this.#bytes.readBigUInt64LE(AT.generation);
  }

  /** 0 when nobody waits. */
  get ticket(): bigint {
    return this.#bytes.readBigUInt64LE(AT.ticket);
  }

  /** The key under which an approval is stored until the program retries the call. */
  get question(): Buffer {
    return this.#bytes.subarray(AT.question, AT.question + QUESTION.size);
  }

  get connection(): Connection {
    const bytes = this.#bytes;
    return {
      family: bytes.readUInt8(AT.family),
      local: readKey(bytes, AT.local),
      localPort: bytes.readUInt16LE(AT.localPort),
      peer: readKey(bytes, QUESTION.object),
      peerPort: bytes.readUInt16LE(AT.peerPort),
      cookie: bytes.readBigUInt64LE(AT.cookie),
    };
  }

  get snapshotCall(): SnapshotCall {
    const bytes = this.#bytes;
    return {
      pid: this.#actor().pid,
      request: bytes.readUInt16LE(QUESTION.number),
      argument: bytes.readBigUInt64LE(AT.cookie),
      directory: this.#path(),
    };
  }

  /** The legend is that of the table that decided. */
  report(outcome: Report['outcome'], { rules, forebears }: Legend): Report {
    const bytes = this.#bytes;
    const flags = bytes.readUInt32LE(AT.flags);
    const granted = (flags & CHECK.GRANTED) !== 0;
    const idle = ENUMS.LAYER.indexOf(granted ? 'without-token' : 'granted');
    const kept = bytes.readUInt32LE(AT.kept);
    const deciding = Array.from({ length: LIMITS.SLOTS }, (_, slot) => slot).flatMap((slot) => {
      const number = Math.floor(slot / LIMITS.CLASSES);
      const [layer, rule] = [LAYERS[number], rules[bytes.readUInt32LE(AT.rules + 4 * slot)]];
      return kept & (1 << slot) && number !== idle && layer && rule ? [{ layer, rule }] : [];
    });
    const guard = GUARDS[ENUMS.GUARD[bytes.readUInt8(AT.guard)] ?? 'none'];
    const closed = guard === undefined && (bytes.readBigUInt64LE(AT.facts) & CLOSING_FACTS) !== 0n;
    const startedBy = this.#startedBy(forebears);
    return {
      actor: { ...this.#actor(), ...(startedBy.length > 0 && { startedBy }) },
      action: this.#action(),
      outcome,
      rules: deciding,
      granted,
      closed,
      ...(guard && { guard }),
      ...(flags & CHECK.ON_PROCESS && { otherProcess: this.#otherProcess() }),
    };
  }

  #otherProcess(): OtherProcess {
    const program = this.#text(0, this.#bytes.readUInt16LE(AT.targetLength));
    return { pid: this.#bytes.readUInt32LE(AT.cookie), ...(program !== '' && { program }) };
  }

  #startedBy(forebears: Legend['forebears']): string[] {
    const bytes = this.#bytes;
    const lineage = bytes.subarray(
      this.#textStart + bytes.readUInt16LE(AT.targetLength) + bytes.readUInt16LE(AT.programLength),
    );
    const paths = new Set<string>();
    for (let at = 0; at + EXECUTABLE.size <= lineage.length; at += EXECUTABLE.size) {
      const [name, stamp] = [EXECUTABLE.program, EXECUTABLE.stamp].map((field) => lineage.readBigUInt64LE(at + field));
      for (const each of forebears) if (each.name === name && [0n, stamp].includes(each.stamp)) paths.add(each.path);
    }
    return [...paths];
  }

  #actor(): Actor {
    const bytes = this.#bytes;
    const process = bytes.readBigUInt64LE(AT.subject + SUBJECT.process);
    const families = Array.from({ length: LIMITS.MAX_FAMILIES }, (_, index) =>
      bytes.readBigUInt64LE(AT.subject + SUBJECT.families + 8 * index),
    );
    const loginuid = bytes.readUInt32LE(AT.loginuid);
    const program = this.#text(bytes.readUInt16LE(AT.targetLength), bytes.readUInt16LE(AT.programLength));
    return {
      ...processOfKey(process),
      person: this.person,
      uid: bytes.readUInt32LE(AT.uid),
      euid: bytes.readUInt32LE(AT.euid),
      ...(loginuid !== UNSET_LOGINUID && { loginuid }),
      ...(program !== '' && { program }),
      ancestors: families.filter((key) => key !== 0n && key !== process).map((key) => processOfKey(key).pid),
    };
  }

  #action(): Action {
    const bytes = this.#bytes;
    const event = ENUMS.EVENT[bytes.readUInt8(QUESTION.event)] ?? 'capability';
    const number = bytes.readUInt16LE(QUESTION.number);
    const name = ENUMS.PROTOCOL[bytes.readUInt8(QUESTION.protocol)] ?? 'other';
    const protocol = name === 'other' ? {} : { protocol: name };
    switch (event) {
      case 'connect':
      case 'listen':
        return { event, address: addressOf(readKey(bytes, QUESTION.object)), port: number, ...protocol };
      case 'socket':
        return { event, family: number, type: bytes.readUInt32LE(QUESTION.type), ...protocol };
      case 'capability':
        return { event, capability: number };
      default:
        return { event, path: this.#path(), ...(this.#isOnDrive && { drive: this.#drive() }) };
    }
  }

  get #isOnDrive(): boolean {
    return (this.#bytes.readUInt32LE(AT.flags) & CHECK.ON_DRIVE) !== 0;
  }

  get #textStart(): number {
    return AT.size + (this.#isOnDrive ? DRIVE.size : 0);
  }

  #drive(): Drive {
    const bytes = this.#bytes.subarray(AT.size, AT.size + DRIVE.size);
    if (!bytes.readUInt16LE(DRIVE.isUsb)) return {};
    const id = (offset: number): string => bytes.readUInt16LE(offset).toString(16).padStart(4, '0');
    const [serial] = bytes.toString('utf8', DRIVE.serial).split('\0');
    return { vendor: id(DRIVE.vendor), product: id(DRIVE.product), ...(serial && { serial }) };
  }

  #path(): string {
    return this.#text(0, this.#bytes.readUInt16LE(AT.targetLength)) || '/';
  }

  #text(start: number, length: number): string {
    return this.#bytes.toString('utf8', this.#textStart + start, this.#textStart + start + length);
  }
}

export function addressOf(key: bigint): Address {
  return key >> 32n === 0xffffn ? { family: 4, value: BigInt.asUintN(32, key) } : { family: 6, value: key };
}
