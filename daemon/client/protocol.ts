/** The plug-in protocol: one JSON object a line, over a UNIX socket. protocol.schema.json describes the requests. */
import { PulseError } from '../../common/index.js';
import type {
  FileEvent,
  Layer,
  Mode,
  NetworkEvent,
  Protocol,
  SiteDocument,
  Verdict,
} from '../../policy-schema/index.js';

export const PROTOCOL_VERSION = 1;
export const SOCKET_PATH = '/run/pulsed/pulsed.sock';

/** How long a grant holds without being renewed. */
export const LEASE_MS = 30_000;

/** A rule as a policy file has it, such as `{ deny: 'connect', to: ['internet'] }`. */
export type RuleInput = object;

/** An ISO 8601 instant. */
export type Instant = string;

export type Attempt =
  | { readonly event: NetworkEvent; readonly address: string; readonly port: number; readonly protocol?: Protocol }
  | { readonly event: FileEvent; readonly path: string }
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
}

export interface Question extends Access {
  readonly id: number;
  readonly person: number;
  /** False when the caller was refused at once, and a yes lets its retry through. */
  readonly blocking: boolean;
  readonly deadline: Instant;
}

/** `process` lasts until the process that asked exits. */
export type Memory = 'once' | 'process' | 'always';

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

/** `trial` is a refusal that a trial let through. `allow` is seen only by those who watch. */
export type AccessKind = 'allow' | 'deny' | 'trial' | 'answer';
export type ReportedKind = 'login' | 'login-refused' | 'logout' | 'notice';
export type EventKind = AccessKind | ReportedKind | 'grant' | 'lapse' | 'dropped';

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

/** Ends with the plug-in's connection, or with this boot. */
export type Lifetime = 'connection' | 'boot';

export interface RuleSetInfo {
  readonly name: string;
  readonly owner: number;
  readonly layer: Layer;
  readonly lifetime: Lifetime | 'family';
  readonly rules: readonly RuleInput[];
  readonly family?: { readonly pid: number; readonly confined: boolean };
}

export interface GrantRequest {
  readonly user: string;
  readonly policy: { readonly name: string; readonly rules: readonly RuleInput[] };
  /**
   * Those of the officers above the policy, which are applied again wherever a path has another name on this machine.
   * An empty list says that there are none. If it is left out, grants follow only the standard links and a resource's.
   */
  readonly ceilings?: readonly GrantRequest['policy'][];
  readonly serial: number;
  readonly signer: string;
  readonly expires: Instant;
  /** The granter's own notes, kept through restarts of either side and shown to root only. */
  readonly data?: unknown;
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

export interface Subscription {
  /** By default all but `allow`. Naming `allow` makes the kernel report what it allows, which slows that user. */
  readonly kinds?: readonly EventKind[];
  /** Root hears of everyone unless it names a user. Others hear of themselves. */
  readonly user?: string;
  /** Only this launched process and its descendants. */
  readonly family?: number;
}

type Nothing = Record<string, never>;

/** Each method's parameters and result. */
export interface Methods {
  hello(params: { version: number; name: string }): { version: number; person: number; administrator: boolean };
  status(params: { user?: string }): Status;
  why(params: { user?: string }): Explanation | null;
  person(params: { user: string }): Person;
  'site.get'(params: Nothing): SiteInfo | null;

  /** Adds or atomically replaces a set. Root's go in the administrator's layer, anyone else's in their own. */
  'rules.set'(params: { name: string; rules: readonly RuleInput[]; lifetime?: Lifetime }): null;
  /** Without a name, removes all of the caller's `boot` sets. Gives the number removed. */
  'rules.remove'(params: { name?: string }): number;
  'rules.list'(params: Nothing): RuleSetInfo[];
  /**
   * Binds rules to one of the caller's processes and all that it starts from now on, until the last of them exits.
   * They cannot be removed. Where they allow what another rule would ask the caller about, they are the answer;
   * `bounds` are rules that never are.
   */
  launch(params: {
    pid: number;
    rules: readonly RuleInput[];
    bounds?: readonly RuleInput[];
    confined?: boolean;
    name?: string;
  }): null;

  /** `own` takes only the questions of this connection's rules; `all` makes it the user's ask plug-in too. */
  'questions.listen'(params: { scope: 'own' | 'all' }): null;
  'questions.answer'(params: { id: number; verdict: 'allow' | 'deny'; remember?: Memory }): null;
  'answers.list'(params: Nothing): RememberedAnswer[];
  /** Without an id, forgets all. Gives the number forgotten. */
  'answers.forget'(params: { id?: number }): number;

  /** A connection has one subscription, which this replaces. */
  'events.subscribe'(params: Subscription): null;
  /** The latest events, oldest first. */
  'events.list'(params: Subscription & { limit?: number }): AuditEvent[];

  // The rest are for root only.
  /** Returns once the kernel enforces the policy. Replaces any grant that the user had, and starts a lease. */
  'grants.set'(params: GrantRequest): Grant;
  /** Fails with `not-found` once the grant has lapsed or ended. */
  'grants.renew'(params: { user: string }): null;
  /**
   * `reason` completes "The grant ended: …". Gives false if there was none. It waits for no earlier request, and an
   * earlier `grants.set` for the same user that is still waiting then fails with `not-found`.
   */
  'grants.end'(params: { user: string; reason: string }): boolean;
  'grants.list'(params: Nothing): Grant[];
  'events.report'(params: {
    kind: ReportedKind;
    message: string;
    user?: string;
    policy?: string;
    serial?: number;
    signer?: string;
  }): null;
  /** Verifies, stores and enforces a signed site. Gives false if it is the one in force; an older one is `rollback`. */
  'site.install'(params: { signed: string }): boolean;
  standing(params: { pid: number }): ProcessStatus;
  /** Starts an audit-only trial, or with 0 minutes ends it. */
  'trial.set'(params: { user: string; minutes: number }): null;
  unload(params: Nothing): null;
}

export type Method = keyof Methods;
export type Params<M extends Method> = Parameters<Methods[M]>[0];
export type Result<M extends Method> = ReturnType<Methods[M]>;

/** What pulsed sends unasked. */
export interface Notices {
  question: Question;
  /** Another plug-in answered, or the time ran out. */
  withdrawn: { readonly id: number };
  event: AuditEvent;
  /** Another site is in force: `site.get` has it. */
  site: { readonly serial: number };
}

export type Notice = { [N in keyof Notices]: { readonly notice: N; readonly data: Notices[N] } }[keyof Notices];

export type ErrorCode =
  | 'malformed'
  | 'version'
  | 'unknown-method'
  | 'invalid'
  | 'forbidden'
  | 'not-found'
  | 'limit'
  | 'rollback'
  | 'unavailable'
  | 'internal';

/** An error with a null `id` is about the connection, which pulsed then closes. */
export type Reply =
  | { readonly id: number; readonly result: unknown }
  | { readonly id: number | null; readonly error: { readonly code: ErrorCode; readonly message: string } };

/** What pulsed refused, or why it could not be reached. */
export class ProtocolError extends PulseError<ErrorCode> {
  /** Programs compare it, so it stays as it was released. */
  override readonly name = 'PulseError';
}

/** @deprecated Use `RuleInput`. */
export type WrittenRule = RuleInput;
/** @deprecated Use `ProcessStatus`. */
export type Standing = ProcessStatus;
