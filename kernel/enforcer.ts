/** What pulsek offers the daemon. */
import type { Action, Address, Drive, Layer, LookUp, Rule, SiteSettings } from '../policy-schema/index.js';

/**
 * Whose table a rule set is. `governed` serves governed people who have no table of their own yet;
 * `others` serves everyone else who has none, root included.
 */
export type TableOwner = number | 'governed' | 'others';

/** One process, never to be confused with a later one that reuses its pid. */
export interface ProcessId {
  readonly pid: number;
  /** Field 22 of /proc/PID/stat. */
  readonly started: number;
}

export type BoundRule = Rule & {
  /** The start time of the process that `pid` names. A rule with a `pid` and no start time is refused. */
  readonly started?: number;
  /** Follow no symbolic link in its paths or its program. */
  readonly literal?: boolean;
  /** Stands for a remembered answer. For a file, it settles a question and can do nothing else. */
  readonly answer?: boolean;
};

export interface PersonRules {
  readonly settings: SiteSettings;
  readonly governed: boolean;
  readonly admin: readonly BoundRule[];
  /** The token's layer while the lease runs. */
  readonly granted: readonly BoundRule[];
  /**
   * The ceilings under which `granted` was signed. They were compared with it as text, and are applied again wherever
   * a path or a program has another name on this machine. If they are not given, `granted` follows fewer links.
   */
  readonly ceilings?: readonly (readonly BoundRule[])[];
  /** The token's layer at all other times. The kernel switches by itself. */
  readonly withoutToken: readonly BoundRule[];
  readonly user: readonly BoundRule[];
  /** What the names in the rules stand for. If it is given, the person's DNS queries go to their resolver alone. */
  readonly lookUps?: readonly LookUp[];
  /** Report allowed actions too. */
  readonly watch?: boolean;
  /** Report what the mandatory layers would refuse, and let it through. */
  readonly trial?: boolean;
}

export interface Actor extends ProcessId {
  /** The uid of the person whose rules applied. */
  readonly person: number;
  readonly uid: number;
  readonly euid: number;
  readonly loginuid?: number;
  /** Absent for an incoming packet (whose `pid` may be 0) and for a program with no name on the host. */
  readonly program?: string;
  /** The pids of the tracked processes that this one descends from. */
  readonly ancestors: readonly number[];
  /** The programs that it descends from, among those whose children a rule covers, by the paths in those rules. */
  readonly startedBy?: readonly string[];
}

export interface OtherProcess {
  readonly pid: number;
  readonly program?: string;
}

export interface Report {
  readonly actor: Actor;
  readonly action: Action;
  /** `trial` is a refusal that was let through; `allow` is reported only under `watch`. */
  readonly outcome: 'allow' | 'deny' | 'ask' | 'trial';
  /** The deciding rules of each layer, as the very objects given to `apply`. Empty when the default decided. */
  readonly rules: readonly { readonly layer: Layer; readonly rule: Rule }[];
  readonly granted: boolean;
  /** The target lies in a resource. */
  readonly closed: boolean;
  /** Set when one of pulsek's fixed guards refused, and no rule did: says what was refused, such as "the bpf system call". */
  readonly guard?: string;
  /** The process that a guard kept from being signalled, traced or changed. */
  readonly otherProcess?: OtherProcess;
}

export interface KernelQuestion extends Report {
  /** False when the caller was refused at once and a yes lets its retry through. */
  readonly blocking: boolean;
  /** Only the first call counts. A question left unanswered is a denial after `ASK_TIMEOUT_MS`. */
  answer(allow: boolean): void;
}

export const ASK_TIMEOUT_MS = 30_000;

export interface Listener {
  /** Denials, and allowed actions under `watch`. Nothing here for an action that raised a question. */
  report(report: Report): void;
  /** One call for each waiting thread: merging identical questions is the daemon's job. */
  question(question: KernelQuestion): void;
  /** A member of a governed group ran a program and has no table of their own. */
  newcomer(uid: number): void;
  /** A person with no resolver is sending a DNS query, which waits for this if it can. */
  openResolver?(uid: number): Promise<void>;
  /** Reports that were over a person's rate limit or did not fit in the buffer. */
  dropped(count: number): void;
  /** A table could not be refreshed after a mount or a pinned program changed. The old one stays. */
  error(error: Error): void;
}

export interface ProcessStatus {
  /** The uid whose rules bind the process. It differs from the real uid under sudo or in a user namespace. */
  readonly person: number;
  readonly governed: boolean;
  readonly confined: boolean;
}

/** The loopback ports at which pulsed answers people's DNS queries. None outlasts the enforcer. */
export interface ResolverPorts {
  /** From now on, only the person's redirected queries reach the port. */
  reserve(uid: number, port: number): void;
  /** Begins redirecting their queries to it. */
  open(uid: number, port: number): void;
  release(uid: number, port: number): void;
}

export interface Enforcer {
  readonly resolvers: ResolverPorts;
  /** Whether pulsek.ko is in use, so that a question holds its caller. */
  readonly blockingAsk: boolean;
  /**
   * Replaces an owner's rules atomically. `leaseMs` is how long `granted` holds from now (0: not at all).
   * Throws, leaving the old rules in force, when the set is past a limit.
   */
  apply(owner: TableOwner, rules: PersonRules, leaseMs: number): void;
  /** Moves the end of a lease without rebuilding anything; 0 ends it now. Works on tables left by an earlier daemon. */
  lease(uid: number, leaseMs: number): void;
  /** What remains of a lease, for a daemon that has just restarted. */
  leaseLeft(uid: number): number;
  remove(owner: TableOwner): void;
  /** Includes the tables left by an earlier daemon. */
  owners(): TableOwner[];
  /** Members of these groups are governed from their next exec, even if the daemon never listed them. */
  governGroups(gids: readonly number[]): void;
  /** Throws if the process is gone. */
  identify(pid: number): ProcessId;
  statusOf(pid: number): ProcessStatus;
  /**
   * Makes `children` rules for this process reach whatever it starts from now on. A confined family also cannot
   * gain privilege, signal or trace outsiders, or reach a UNIX socket unless it may write that socket's path.
   */
  track(process: ProcessId, options: { readonly confined: boolean }): void;
  /** Whether a tracked process or any descendant still runs. Keep a confinement's rules until this is false. */
  familyAlive(process: ProcessId): boolean;
  untrack(process: ProcessId): void;
  /** The peers of the person's open sockets, and of any connection that closed within the last minute. */
  peersInUse(uid: number): Address[];
  /** The removable drives that a block device lies on. Throws if the path is not that of one. */
  drivesBeneath(node: string): Drive[];
  /** False once root has unloaded pulsek behind this daemon's back. */
  isAttached(): boolean;
  /** Lets go of the kernel and leaves enforcement on. */
  close(): void;
  /** Detaches pulsek and discards its tables. */
  unload(): void;
}
