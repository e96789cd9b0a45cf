/**
 * Keeps a workstation up to date with its directory. The first two healthy servers are polled independently, so
 * one that hangs or has stopped replicating delays nothing. Further servers stand by until one of those fails.
 */
import { printable } from '../../common/index.js';
import { reasonOf } from './errors.js';
import { policyName } from './layout.js';
import { isHttps, openSource } from './open.js';
import { Replica, SharedState } from './replica.js';
import type { DirectorySettings, DirectorySource } from './source.js';

const ACTIVE_SERVERS = 2;
const DEFAULT_POLL_SECONDS = { ldap: 2, https: 15 };
/** A server whose poll has lasted this long counts as unhealthy, although the poll is left to finish. */
const SLOW_MS = 1_500;
/** Node fires a timer with a longer delay immediately. */
const LONGEST_TIMER_MS = 2 ** 31 - 1;

export interface FollowerEvents {
  /** Verifies and keeps an object, or rejects. The same object may come more than once. */
  onObject(object: Uint8Array): Promise<unknown>;
  /** Called after every poll that finds nothing stale or forged on a server. */
  onCurrent(): void;
  /** A line for the log, when a server's problem begins, changes or ends. */
  onProblem(text: string): void;
}

export interface Follower {
  /** Whose policies to follow, besides the site file and every revocation list. */
  watch(users: Iterable<string>): void;
  /**
   * Polls now, for this user's policy too. It never rejects, and it skips servers that are known to be down, so the
   * signal matters only for a server that has just begun to hang.
   */
  catchUp(user: string, signal: AbortSignal): Promise<void>;
  close(): void;
}

export function follow(directory: DirectorySettings, events: FollowerEvents): Follower {
  let watched: string[] = [];
  // Objects from all servers are queued, so that calls to `onObject` never overlap.
  let admitting: Promise<unknown> = Promise.resolve();
  const admit = (object: Uint8Array): Promise<unknown> => {
    const admitted = admitting.then(() => events.onObject(object));
    admitting = admitted.catch(() => undefined);
    return admitted;
  };
  const shared = new SharedState(admit, directory.heartbeat);
  const servers: PolledServer[] = [];
  for (const url of directory.urls) {
    const earlier = [...servers];
    const isNeeded = (): boolean => earlier.filter((server) => server.healthy).length < ACTIVE_SERVERS;
    servers.push(new PolledServer(url, directory, shared, events, isNeeded, () => watched));
  }

  return {
    watch(users) {
      watched = [...new Set(users)].map(policyName);
    },
    async catchUp(user, signal) {
      if (signal.aborted) return;
      const responsive = servers.filter((server) => server.worthAsking);
      // Without tokens the directory may be the only source of a policy, so then slow and failed servers are tried too.
      const asked = responsive.length === 0 && directory.login === 'password' ? servers : responsive;
      const polls = asked.map((server) => server.poll(policyName(user)));
      let stop = (): void => undefined;
      const aborted = new Promise<void>((resolve) => signal.addEventListener('abort', (stop = () => resolve())));
      await Promise.race([Promise.all(polls), aborted]);
      signal.removeEventListener('abort', stop);
    },
    close: () => servers.forEach((server) => server.close()),
  };
}

/** Polls one server, and tracks its health. */
class PolledServer {
  readonly #pollMs: number;
  #opened: Promise<{ source: DirectorySource; replica: Replica }> | undefined;
  #timer: NodeJS.Timeout | undefined;
  #closed = false;
  #polling: Promise<void> = Promise.resolve();
  /** The poll that is queued behind the one in progress. All callers that arrive meanwhile share it. */
  #next: { policies: Set<string>; done: Promise<void> } | undefined;
  #startedAt: number | undefined;
  #reachable = true;
  #problem: string | undefined;
  #reported: string | undefined;

  constructor(
    private readonly url: string,
    private readonly directory: DirectorySettings,
    private readonly shared: SharedState,
    private readonly events: FollowerEvents,
    /** False while this server is a standby. */
    private readonly isNeeded: () => boolean,
    private readonly watched: () => readonly string[],
  ) {
    const poll = directory.poll ?? DEFAULT_POLL_SECONDS[isHttps(url) ? 'https' : 'ldap'];
    this.#pollMs = Math.min(1000 * poll, LONGEST_TIMER_MS);
    this.#timer = setTimeout(() => void this.#tick());
  }

  get healthy(): boolean {
    return this.#problem === undefined && !this.#slow;
  }

  get worthAsking(): boolean {
    return this.#reachable && !this.#slow && this.isNeeded();
  }

  get #slow(): boolean {
    return this.#startedAt !== undefined && performance.now() - this.#startedAt > SLOW_MS;
  }

  poll(policy?: string): Promise<void> {
    if (!this.#next) {
      const policies = new Set<string>();
      this.#polling = this.#polling.then(() => this.#pollNow(policies));
      this.#next = { policies, done: this.#polling };
    }
    if (policy) this.#next.policies.add(policy);
    return this.#next.done;
  }

  close(): void {
    this.#closed = true;
    clearTimeout(this.#timer);
    this.#disconnect();
  }

  async #tick(): Promise<void> {
    const needed = this.isNeeded();
    if (needed) await this.poll();
    else this.#disconnect();
    // The jitter keeps workstations that lost their server together from all reconnecting at once.
    const pause = needed ? this.#pollMs * (0.75 + Math.random() / 4) : Math.min(this.#pollMs, SLOW_MS);
    if (!this.#closed) this.#timer = setTimeout(() => void this.#tick(), pause);
  }

  async #pollNow(extra: Set<string>): Promise<void> {
    this.#next = undefined;
    if (this.#closed) return;
    this.#startedAt = performance.now();
    let problem: string | undefined;
    try {
      this.#opened ??= openSource(this.url, this.directory).then((source) => ({
        source,
        replica: new Replica(source, this.shared),
      }));
      const { replica } = await this.#opened;
      if (!this.#closed) problem = await replica.sync([...new Set([...this.watched(), ...extra])]);
      this.#reachable = true;
      if (problem === undefined && !this.#closed) this.events.onCurrent();
    } catch (error) {
      problem = reasonOf(error);
      this.#reachable = false;
    }
    this.#startedAt = undefined;
    if (this.#closed) this.#disconnect();
    else this.#report(problem);
  }

  /** Logs a problem only if two polls in a row find it, because replication lag and dropped connections soon pass. */
  #report(problem: string | undefined): void {
    const lasting = problem === undefined || problem === this.#problem;
    this.#problem = problem;
    if (!lasting || problem === this.#reported) return;
    this.#reported = problem;
    const state = problem === undefined ? 'is current again' : `cannot be relied on: ${problem.slice(0, 300)}`;
    this.events.onProblem(printable(`The directory at ${this.url} ${state}`));
  }

  #disconnect(): void {
    this.#opened?.then(({ source }) => source.close()).catch(() => undefined);
  }
}
