/**
 * Turns rules into chains of entries.
 *
 * A chain runs from the narrowest object to the widest, and at one object from the narrowest subject and detail. An
 * entry that matches marks every slot that it is an exception to as covered, and an entry in a covered slot is skipped:
 * that is "an exception must be narrower". A resource puts a marker after its own entries, and wider mandatory allows
 * and asks are skipped once the marker has been passed: that is "resources are closed".
 */
import type { Protocol, Verdict } from '../../policy-schema/index.js';
import type { BoundRule } from '../enforcer.js';
import { KernelError } from '../error.js';
import { CHILDREN, ENUMS, FACT, LIMITS, processKey, STRUCTS } from '../layout.js';
import type { Pages } from './pages.js';

export type TableLayer = (typeof ENUMS.LAYER)[number];

/** One executable that a rule's `program` means. A `stamp` of 0 matches whatever is at that path. */
export interface ProgramId {
  readonly name: bigint;
  readonly stamp: bigint;
}

/** A rule with its place in the table, and the entries that stand for it at each of its objects. */
export interface Encoded<Kind extends BoundRule = BoundRule> {
  readonly rule: Kind;
  readonly layer: TableLayer;
  readonly order: number;
  /** Concatenated, since a Buffer for each entry would take more memory than the entry itself. */
  readonly entries: Buffer;
  /** Set for a rule of a ceiling: which one, from 0. */
  readonly ceiling?: number;
  /** No rule for a program is an exception to it. */
  readonly nonOverridable?: boolean;
  /** False for a rule that is an exception to nothing. */
  readonly covers?: boolean;
}

export const VERDICTS: readonly Verdict[] = ['allow', 'ask', 'deny'];
const SOCKET_TYPES = 16;
const EVERY_NUMBER = [{ first: 0, last: 0xffff }];
const ANY_PROGRAM = [{ name: 0n, stamp: 0n }];
const { entry: ENTRY } = STRUCTS;

export const fact = (number: number): bigint => 1n << BigInt(number);

/** By slot: the slots of the same layer that are no narrower in subject or in detail. */
const COVERS = Array.from({ length: LIMITS.SLOTS }, (_, slot) => {
  const first = slot - (slot % LIMITS.CLASSES);
  let covers = 0n;
  for (let other = first; other <= slot; other++) if (other % 2 <= slot % 2) covers |= fact(FACT.COVERED + other);
  return covers;
});

export function verdictFact(layer: TableLayer, verdict: Verdict): bigint {
  return fact(FACT.VERDICT + 3 * ENUMS.LAYER.indexOf(layer) + VERDICTS.indexOf(verdict));
}

export function subjectOf(rule: BoundRule): number {
  return rule.pid !== undefined ? 2 : rule.program ? 1 : 0;
}

const SCRATCH = Buffer.alloc(ENTRY.size);
const RESOURCE_MARKER = marker(fact(FACT.CLOSED));

/** An entry that stands for no rule, and matches every caller. */
export function marker(sets: bigint, unless = 0n): Buffer {
  const entry = Buffer.alloc(ENTRY.size);
  entry.writeBigUInt64LE(sets, ENTRY.sets);
  entry.writeBigUInt64LE(unless, ENTRY.unless);
  entry.writeUInt16LE(0xffff, ENTRY.last);
  entry.writeUInt8(LIMITS.SLOTS, ENTRY.slot);
  return entry;
}

export function encodeRule(
  rule: BoundRule,
  layer: TableLayer,
  id: number,
  programs: readonly ProgramId[] | undefined,
  governed: boolean,
): Encoded {
  const layerNumber = ENUMS.LAYER.indexOf(layer);
  const slot = layerNumber * LIMITS.CLASSES + 2 * subjectOf(rule) + Number(hasDetail(rule));
  const verdict = VERDICTS.indexOf(rule.verdict);
  const opens = governed && layer !== 'user' && rule.verdict !== 'deny';

  const common = SCRATCH.fill(0);
  common.writeBigUInt64LE(fact(FACT.COVERED + slot) | exclusions(rule) | (opens ? closures(rule) : 0n), ENTRY.unless);
  common.writeBigUInt64LE((COVERS[slot] ?? 0n) | verdictFact(layer, rule.verdict), ENTRY.sets);
  common.writeUInt32LE(id, ENTRY.rule);
  common.writeUInt8(slot, ENTRY.slot);
  if (rule.pid !== undefined) {
    if (rule.started === undefined) throw new KernelError('bad-rule', `the rule for pid ${rule.pid} has no start time`);
    common.writeBigUInt64LE(processKey({ pid: rule.pid, started: rule.started }), ENTRY.process);
  }
  const children = (rule.children ? CHILDREN.OF_PROCESS : 0) | (rule.programChildren ? CHILDREN.OF_PROGRAM : 0);
  common.writeUInt8(children, ENTRY.children);
  if (rule.when) {
    common.writeUInt8(rule.when.days, ENTRY.days);
    common.writeUInt16LE(rule.when.start, ENTRY.start);
    common.writeUInt16LE(rule.when.end, ENTRY.end);
  }

  // In an entry, no days means always.
  const [subjects, spans] = [rule.when?.days === 0 ? [] : (programs ?? ANY_PROGRAM), numbers(rule)];
  const entries = Buffer.allocUnsafe(subjects.length * spans.length * ENTRY.size);
  let at = 0;
  for (const { name, stamp } of subjects) {
    for (const { first, last } of spans) {
      entries.set(common, at);
      entries.writeBigUInt64LE(name, at + ENTRY.program);
      entries.writeBigUInt64LE(stamp, at + ENTRY.stamp);
      entries.writeUInt16LE(first, at + ENTRY.first);
      entries.writeUInt16LE(last, at + ENTRY.last);
      at += ENTRY.size;
    }
  }
  return { rule, layer, order: slot * VERDICTS.length + verdict, entries };
}

function hasDetail(rule: BoundRule): boolean {
  if (rule.event === 'socket') return Boolean(rule.families ?? rule.types ?? rule.protocols);
  return 'peers' in rule && Boolean(rule.ports ?? rule.protocols);
}

function numbers(rule: BoundRule): readonly { first: number; last: number }[] {
  if ('peers' in rule) return rule.ports ?? EVERY_NUMBER;
  const single = rule.event === 'socket' ? rule.families : rule.event === 'capability' ? rule.capabilities : undefined;
  return single?.map((number) => ({ first: number, last: number })) ?? EVERY_NUMBER;
}

/** The protocols and socket types that a rule does not cover. */
function exclusions(rule: BoundRule): bigint {
  if (!('peers' in rule) && rule.event !== 'socket') return 0n;
  let facts = 0n;
  ENUMS.PROTOCOL.forEach((protocol, number) => {
    const portless = 'peers' in rule && rule.ports && (protocol === 'icmp' || protocol === 'other');
    if (portless || rule.protocols?.includes(protocol as Protocol) === false) facts |= fact(FACT.PROTOCOL + number);
  });
  for (let type = 0; rule.event === 'socket' && type < SOCKET_TYPES; type++) {
    if (rule.types?.includes(type) === false) facts |= fact(FACT.TYPE + type);
  }
  return facts;
}

function closures(rule: BoundRule): bigint {
  if (rule.event !== 'socket') return fact(FACT.CLOSED);
  return (rule.types ? 0n : fact(FACT.OPAQUE_TYPE)) | (rule.families ? 0n : fact(FACT.OPAQUE_FAMILY));
}

/** A copy of the rule that matches only addresses on the internet. */
export function onlyOnInternet(encoded: Encoded): Encoded {
  const entries = Buffer.from(encoded.entries);
  for (let at = ENTRY.unless; at < entries.length; at += ENTRY.size) {
    entries.writeBigUInt64LE(entries.readBigUInt64LE(at) | fact(FACT.NOT_INTERNET), at);
  }
  return { ...encoded, entries };
}

/** A copy of a program's rule to which only a rule for a pid can be an exception. */
export function asNonOverridable(encoded: Encoded, { covers }: { readonly covers: boolean }): Encoded {
  const entries = Buffer.from(encoded.entries);
  for (let at = 0; at < entries.length; at += ENTRY.size) {
    const slot = entries.readUInt8(at + ENTRY.slot);
    const forPid = slot - (slot % LIMITS.CLASSES) + 4 + (slot % 2);
    const unless = entries.readBigUInt64LE(at + ENTRY.unless) & ~fact(FACT.COVERED + slot);
    entries.writeBigUInt64LE(unless | fact(FACT.COVERED + forPid), at + ENTRY.unless);
    if (!covers) entries.writeBigUInt64LE(verdictFact(encoded.layer, encoded.rule.verdict), at + ENTRY.sets);
  }
  return { ...encoded, entries, nonOverridable: true, covers };
}

/** Puts the rules of one object in front of the chain of wider ones, and returns the new head. */
export function extendChain(pages: Pages, wider: number, rules: readonly Encoded[], isResource = false): number {
  let head = isResource ? pages.addEntries(RESOURCE_MARKER, wider) : wider;
  // Built backwards, so of equal rules the one written first is met first and is the one reported.
  for (const { entries } of rules.toReversed().sort((a, b) => a.order - b.order)) {
    head = pages.addEntries(entries, head);
  }
  return head;
}
