/** Encodes a person's rules, each with the files that its program means on this machine. */
import type { BoundRule, PersonRules } from '../enforcer.js';
import { type Encoded, encodeRule, asNonOverridable, type ProgramId, type TableLayer } from './chains.js';
import type { FileView, ProgramFile } from './file-view.js';
import type { PathHash } from './hash.js';

/** A program whose children some rule covers: its path as written, and what that means on this machine. */
export interface Forebear extends ProgramId {
  readonly path: string;
}

export interface EncodedLayers {
  readonly encoded: Encoded[];
  /** The ceilings' rules for files. */
  readonly ceilings: Encoded[];
  /** Indexed by the rule number that the kernel reports. */
  readonly rules: BoundRule[];
  readonly forebears: Forebear[];
}

export function encodeLayers(person: PersonRules, hash: PathHash, files: FileView): EncodedLayers {
  const { governed } = person;
  const layers: [TableLayer, readonly BoundRule[]][] = [
    ['admin', person.admin],
    ['granted', governed ? person.granted : []],
    ['without-token', governed ? person.withoutToken : []],
    ['user', person.user],
  ];
  const result: EncodedLayers = { encoded: [], ceilings: [], rules: [], forebears: [] };
  const encode = (rule: BoundRule, layer: TableLayer, file: ProgramFile | undefined): Encoded => {
    const programs = file && (file.stamps ?? [0n]).map((stamp) => ({ name: hash.program(file.path), stamp }));
    const path = rule.programChildren && rule.program?.path;
    if (path) result.forebears.push(...(programs ?? []).map((id) => ({ ...id, path })));
    return encodeRule(rule, layer, result.rules.push(rule) - 1, programs, governed);
  };
  // An ask rule in the user's layer restricts without opening anything.
  const restriction = (rule: BoundRule, file: ProgramFile): Encoded =>
    asNonOverridable(encode(rule, rule.verdict === 'ask' ? 'user' : 'granted', file), { covers: false });

  const granted = new GrantedPrograms();
  const located = layers.flatMap(([layer, rules]) => rules.map((rule) => ({ layer, rule, file: files.program(rule) })));
  for (const { layer, rule, file } of located) if (file) granted.add(layer, rule, file);
  for (const { layer, rule, file } of located) {
    const encoded = encode(rule, layer, file);
    const isContested = file && granted.hasOtherName(layer, rule, file);
    result.encoded.push(isContested ? asNonOverridable(encoded, { covers: true }) : encoded);
    if (file?.viaUntrustedLink) result.encoded.push(restriction(rule, file.viaUntrustedLink));
  }

  for (const [ceiling, rules] of (governed ? (person.ceilings ?? []) : []).entries()) {
    for (const rule of rules) {
      const file = files.program(rule);
      if ('paths' in rule) result.ceilings.push({ ...encode(rule, 'granted', file), ceiling });
      if (file && (granted.hasOtherName('granted', rule, file) || granted.hasOtherName('admin', rule, file))) {
        result.encoded.push(restriction(rule, file));
      }
    }
  }
  return result;
}

/** The paths by which grants name each program. A grant by one path must not override a restriction by another. */
class GrantedPrograms {
  readonly #names = new Map<string, Set<string | undefined>>();

  add(layer: TableLayer, rule: BoundRule, { path }: ProgramFile): void {
    if (rule.verdict === 'deny' || rule.answer) return;
    const key = `${layer} ${rule.event} ${path}`;
    this.#names.set(key, (this.#names.get(key) ?? new Set<string | undefined>()).add(rule.program?.path));
  }

  /** Whether the rule restricts a program that the layer grants something to under another name. */
  hasOtherName(layer: TableLayer, rule: BoundRule, { path }: ProgramFile): boolean {
    const names = this.#names.get(`${layer} ${rule.event} ${path}`);
    return rule.verdict !== 'allow' && names !== undefined && names.size > Number(names.has(rule.program?.path));
  }
}
