/** What pulsed sends: the results of methods, and the data of notices. */
import type {
  Drive,
  FileEvent,
  Layer,
  Mode,
  NetworkEvent,
  Protocol,
  SiteDocument,
  Verdict,
} from '../../policy-schema/index.js';
import type { EventKind, GrantRequest, Lifetime, RuleInput } from './parameters.js';

/** An ISO 8601 instant. */
export type Instant = string;

export type Attempt =
  | {
      readonly event: NetworkEvent;
      readonly address: string;
      readonly port: number;
      readonly protocol?: Protocol;
      /** The names by which the person found the address, the most telling first. */
      readonly names?: readonly string[];
    }
  | { readonly event: FileEvent; readonly path: string; readonly drive?: Drive }
  | { readonly event: 'socket'; readonly family: number; readonly type: number; readonly protocol?: Protocol }
  | { readonly event: 'capability'; readonly capability: number };

export interface Caller {
  readonly pid: number;
  /** Field 22 of /proc/PID/stat, which tells this process from a later one with its pid. */
  readonly started: number;
  readonly uid: number;
  readonly euid: number;
  readonly loginuid?: number;
  readonly program?: string;
  /** The launched processes that this one descends from. */
  readonly ancestors: readonly number[];
  /** The programs that it descends from, among those that a rule names with `children`. */
  readonly startedBy?: readonly string[];
}

export interface Citation {
  readonly layer: Layer;
  readonly verdict: Verdict;
  /** The name of the policy or rule set, or `always` or `without-token` for the site's rules. */
  readonly source: string;
  /** From 0. */
  readonly index: number;
  /** The rule in words. */
  readonly text?: string;
}

/** What a process tried, and the rules that had the last word. Its text comes from users: show it with care. */
export interface Access {
  readonly caller: Caller;
  readonly attempt: Attempt;
  /** The attempt's object in words: "10.20.0.10:443/tcp", a path, a capability's name. */
  readonly target: string;
  /** Empty when the default decided. */
  readonly rules: readonly Citation[];
  /** The resource in which the target lies. */
  readonly resource?: string;
  /** Set when a fixed guard of the kernel refused, and no rule did. */
  readonly guard?: string;
  /** Set when CUPS refused a job for this print queue. `attempt` is then the connection that printing counts as. */
  readonly queue?: string;
  /** Set when this name was not looked up. `attempt` is then the query, to port 53 of the workstation itself. */
  readonly lookUp?: string;
  /** The process that a guard kept from being signalled, traced or changed. */
  readonly otherProcess?: { readonly pid: number; readonly program?: string };
}

export interface Question extends Access {
  readonly id: number;
  readonly person: number;
  /** False when the caller was refused at once, and a yes lets its retry through. */
  readonly blocking: boolean;
  readonly deadline: Instant;
}

export interface RememberedAnswer {
  readonly id: number;
  readonly verdict: 'allow' | 'deny';
  readonly person: number;
  readonly program?: string;
  /** Set when the answer ends with that process. */
  readonly pid?: number;
  readonly attempt: Attempt;
  readonly target: string;
  readonly given: Instant;
}

export interface AuditEvent extends Partial<Access> {
  readonly kind: EventKind;
  readonly time: Instant;
  /** One sentence, safe to print. */
  readonly message: string;
  /** How many like events this one stands for; for `dropped`, how many were lost. */
  readonly count: number;
  readonly person?: number;
  readonly user?: string;
  /** The policy that the person held. */
  readonly policy?: string;
  readonly serial?: number;
  readonly signer?: string;
  /** For `answer`. A question that nobody answered is a `deny`. */
  readonly verdict?: 'allow' | 'deny';
}

export interface RuleSetInfo {
  readonly name: string;
  readonly owner: number;
  readonly layer: Layer;
  readonly lifetime: Lifetime | 'family';
  readonly rules: readonly RuleInput[];
  readonly family?: { readonly pid: number; readonly confined: boolean };
}

export interface Grant extends GrantRequest {
  readonly uid: number;
  readonly since: Instant;
  readonly leaseLeftMs: number;
}

export interface Person {
  readonly uid: number;
  readonly user: string;
  readonly home: string;
  readonly governed: boolean;
}

export interface ProcessStatus {
  /** The uid whose rules bind the process, which sudo does not change. */
  readonly person: number;
  readonly governed: boolean;
  readonly confined: boolean;
}

export interface SiteInfo {
  /** The site file's data, verified. */
  readonly site: SiteDocument;
  /** The signed object, in base64. */
  readonly signed: string;
  readonly serial: number;
}

export interface Status {
  readonly enforcing: boolean;
  readonly blockingAsk: boolean;
  readonly site?: { readonly organisation: string; readonly serial: number; readonly mode: Mode };
  /** Faults that an administrator should see, such as a site file that does not verify. */
  readonly problems: readonly string[];
  /** The caller; for root, everyone with a grant, a trial or rules. */
  readonly people: readonly PersonStatus[];
  readonly plugins: readonly { readonly name: string; readonly pid: number; readonly uid: number }[];
  readonly dropped: number;
  /** For root: everyone's events since pulsed started, by kind. A no to a question counts as a `deny`. */
  readonly totals?: Readonly<Partial<Record<EventKind, number>>>;
}

export interface PersonStatus extends Person {
  readonly grant?: Pick<Grant, 'serial' | 'signer' | 'expires' | 'since'> & { readonly policy: string };
  readonly trialUntil?: Instant;
  readonly rules: readonly {
    readonly layer: Layer;
    readonly source: string;
    readonly text: string;
    readonly active: boolean;
    /** When a time window next opens or closes. */
    readonly changes?: Instant;
  }[];
}

export interface Explanation {
  readonly event: AuditEvent;
  readonly reason: string;
  readonly remedy: string;
}
