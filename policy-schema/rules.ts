/** The compiled form of the language: what the reference evaluator reads and what pulsek is given. */
import type { FileEvent, NetworkEvent } from './events.js';

export type { EventName, FileEvent, NetworkEvent } from './events.js';

export type Verdict = 'allow' | 'ask' | 'deny';
export type Mode = 'compatible' | 'strict';
export type Protocol = 'tcp' | 'udp' | 'icmp' | 'sctp';

export interface Address {
  readonly family: 4 | 6;
  /** 32 or 128 bits. */
  readonly value: bigint;
  /** The name that it was written as, for explanations. */
  readonly host?: string;
}

/** A CIDR block. `value` has no bit set past `length`, and the block holds addresses of its own family only. */
export interface Range extends Address {
  readonly length: number;
}

/** A host name or a pattern, which stands for the addresses that the person finds by looking such a name up. */
export type HostName = `${string}.${string}`;

/** Zones, resources, `loopback` and the names that pulsed looks up itself are expanded by the compiler. */
export type Peer = Range | HostName | 'internet' | 'anywhere';

/** One address in the answer to a person's look-up. */
export interface LookUp {
  readonly name: string;
  readonly address: Address;
}

/** Both ends are included. */
export interface PortRange {
  readonly first: number;
  readonly last: number;
}

/** A weekly window on the site's wall clock. */
export interface Window {
  /** The days on which the window opens: bit 0 is Monday, bit 6 is Sunday. */
  readonly days: number;
  /** Minutes after midnight, included. */
  readonly start: number;
  /** Minutes after the same midnight, excluded. Above 1440 when the window crosses into the next day. */
  readonly end: number;
}

export interface Program {
  readonly path: string;
  /** Lower-case hex. */
  readonly sha256?: string;
}

/** A removable drive. One that is not on USB has none of these. */
export interface Drive {
  /** These two are USB's ids, as four lower-case hexadecimal digits. */
  readonly vendor?: string;
  readonly product?: string;
  readonly serial?: string;
}

/** Where a rule was written, for explanations. */
export interface Origin {
  /** A file, a policy's name or a plug-in's name. */
  readonly source: string;
  /** The rule's position in its list, from 0. */
  readonly index: number;
  readonly line?: number;
}

interface RuleBase {
  readonly verdict: Verdict;
  /** A user name or uid. pulsed gives each person only the rules that apply to them, so deciding ignores it. */
  readonly user?: string;
  readonly pid?: number;
  /** With `pid`: the rule also covers every process that it starts from now on. */
  readonly children?: boolean;
  readonly program?: Program;
  /** With `program`: the rule also covers every process that descends from one running it. */
  readonly programChildren?: boolean;
  readonly when?: Window;
  readonly origin: Origin;
}

export interface NetworkRule extends RuleBase {
  readonly event: NetworkEvent;
  readonly peers: readonly Peer[];
  /** The peer's ports for `connect`, the local ones for `listen`. A rule with ports never matches ICMP. */
  readonly ports?: readonly PortRange[];
  readonly protocols?: readonly Protocol[];
}

export interface FileRule extends RuleBase {
  readonly event: FileEvent;
  /** Absolute and normalised, with `~` and resources expanded. Drives have paths too: see language/drives.ts. */
  readonly paths: readonly string[];
}

/** The numbers are Linux's: AF_*, SOCK_* and IPPROTO_*. */
export interface SocketRule extends RuleBase {
  readonly event: 'socket';
  readonly families?: readonly number[];
  readonly types?: readonly number[];
  readonly protocols?: readonly Protocol[];
}

export interface CapabilityRule extends RuleBase {
  readonly event: 'capability';
  /** Linux's CAP_* numbers. */
  readonly capabilities: readonly number[];
}

/** One event each: a written rule with several events compiles to several of these. */
export type Rule = NetworkRule | FileRule | SocketRule | CapabilityRule;

export interface Resource {
  readonly name: string;
  readonly ranges: readonly Range[];
  readonly paths: readonly string[];
}

/** The parts of a site file that a decision needs beside the rules. */
export interface SiteSettings {
  readonly mode: Mode;
  readonly timezone: string;
  readonly intranet: readonly Range[];
  /** The site's own NAT64 prefixes, each a /96. 64:ff9b::/96 always counts. */
  readonly nat64: readonly Range[];
  readonly resources: readonly Resource[];
  /** Present if look-ups obey the policy. */
  readonly dns?: { readonly internal: readonly string[] };
}

/** Everything that decides for one person at one moment. */
export interface EffectiveRules {
  readonly settings: SiteSettings;
  /** When false, resources and the mode do not apply and the default is allow. */
  readonly governed: boolean;
  readonly admin: readonly Rule[];
  readonly token: readonly Rule[];
  readonly user: readonly Rule[];
}

/** @deprecated Use `EffectiveRules`, in which `terrain` is called `settings`. */
export type RuleSet = Omit<EffectiveRules, 'settings'> & { readonly terrain: SiteSettings };

export type Layer = 'admin' | 'token' | 'user';

/** What a process is trying to do. `protocol` is absent for one that the language has no name for. */
export type Action =
  | {
      readonly event: NetworkEvent;
      readonly address: Address;
      readonly port: number;
      readonly protocol?: Protocol;
      /** The names by which the person found the address, the most telling first. */
      readonly names?: readonly string[];
    }
  | { readonly event: FileEvent; readonly path: string; readonly drive?: Drive }
  | { readonly event: 'socket'; readonly family: number; readonly type: number; readonly protocol?: Protocol }
  | { readonly event: 'capability'; readonly capability: number };
