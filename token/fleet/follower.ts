/**
 * Keeps a workstation up with its directory. The first two sound servers are both asked, each at its own pace, so
 * one that hangs or has stopped replicating delays nothing. Further servers stand by until one of those fails.
 */
import { printable } from '../../common/index.js';
import { reasonOf } from './errors.js';
import { policyName } from './layout.js';
import { Knowledge, Replica } from './replica.js';
import { isHttps, openSource, type Directory, type Source } from './source.js';

const AT_ONCE = 2;
const DEFAULT_POLL_SECONDS = { ldap: 2, https: 15 };
/** A look that has lasted this long counts against its server, though it is left to finish. */
const SLOW_MS = 1_500;
/** Node fires a longer one at once. */
const LONGEST_TIMER_MS = 2 ** 31 - 1;

export interface FollowerEvents {
  /** Verifies and keeps an object, or rejects. The same object may come more than once. */
  onObject(object: Uint8Array): Promise<unknown>;
  /** A server has been read through and showed no sign of being stale or forged. Called at every such look. */
  onCurrent(): void;
  /** A line for the log, when a server's trouble begins, changes or ends. */
  onProblem(text: string): void;
}

export interface Follower {
  /** Whose policies to follow, besides the site file and every revocation list. */
  watch(users: Iterable<string>): void;
  /**
   * Looks now, for this user's policy too. It never rejects and does not wait for a server that is known to be
   * down, so the signal need only cut short one that has just begun to hang.
   */
  catchUp(user: string, signal: AbortSignal): Promise<void>;
  close(): void;
}

export function follow(directory: Directory, events: FollowerEvents): Follower {
  let watched: string[] = [];
  // One at a time, so that whoever verifies them never sees two half done.
  let admitting: Promise<unknown> = Promise.resolve();
  const admit = (object: Uint8Array): Promise<unknown> => {
    const admitted = admitting.then(() => events.onObject(object));
    admitting = admitted.catch(() => undefined);
    return admitted;
  };
  const known = new Knowledge(admit, directory.heartbeat);
  const servers: Server[] = [];
  for (const url of directory.urls) {
    const earlier = [...servers];
    const isNeeded = (): boolean => earlier.filter((server) => server.sound).length < AT_ONCE;
    servers.push(new Server(url, directory, { known, events, isNeeded, watched: () => watched }));
  }

  return {
    watch(users) {
      watched = [...new Set(users)].map(policyName);
    },
    async catchUp(user, signal) {
      if (signal.aborted) return;
      const prompt = servers.filter((server) => server.worthAsking);
      // Without tokens the directory may be the only source of a policy, so then even a poor server is tried.
      const asked = prompt.length === 0 && directory.login === 'password' ? servers : prompt;
      const looks = asked.map((server) => server.look(policyName(user)));
      let stop = (): void => undefined;
      const aborted = new Promise<void>((resolve) => signal.addEventListener('abort', (stop = () => resolve())));
      await Promise.race([Promise.all(looks), aborted]);
      signal.removeEventListener('abort', stop);
    },
    close: () => servers.forEach((server) => server.close()),
  };
}

interface Context {
  readonly known: Knowledge;
  readonly events: FollowerEvents;
  isNeeded(): boolean;
  watched(): readonly string[];
}

class Server {
  readonly #pollMs: number;
  #opened: Promise<{ source: Source; replica: Replica }> | undefined;
  #timer: NodeJS.Timeout | undefined;
  #closed = false;
  #looking: Promise<void> = Promise.resolve();
  /** The look that will follow the one under way, which everyone who asks meanwhile shares. */
  #next: { policies: Set<string>; done: Promise<void> } | undefined;
  #startedAt: number | undefined;
  #reachable = true;
  #trouble: string | undefined;
  #reported: string | undefined;

  constructor(
    private readonly url: string,
    private readonly directory: Directory,
    private readonly context: Context,
  ) {
    const poll = directory.poll ?? DEFAULT_POLL_SECONDS[isHttps(url) ? 'https' : 'ldap'];
    this.#pollMs = Math.min(1000 * poll, LONGEST_TIMER_MS);
    this.#timer = setTimeout(() => void this.#tick());
  }

  get sound(): boolean {
    return this.#trouble === undefined && !this.#slow;
  }

  get worthAsking(): boolean {
    return this.#reachable && !this.#slow && this.context.isNeeded();
  }

  get #slow(): boolean {
    return this.#startedAt !== undefined && performance.now() - this.#startedAt > SLOW_MS;
  }

  look(policy?: string): Promise<void> {
    if (!this.#next) {
      const policies = new Set<string>();
      this.#looking = this.#looking.then(() => this.#look(policies));
      this.#next = { policies, done: this.#looking };
    }
    if (policy) this.#next.policies.add(policy);
    return this.#next.done;
  }

  close(): void {
    this.#closed = true;
    clearTimeout(this.#timer);
    this.#hangUp();
  }

  async #tick(): Promise<void> {
    const needed = this.context.isNeeded();
    if (needed) await this.look();
    else this.#hangUp();
    // The spread keeps a fleet that lost its server at one moment from returning at one moment.
    const pause = needed ? this.#pollMs * (0.75 + Math.random() / 4) : Math.min(this.#pollMs, SLOW_MS);
    if (!this.#closed) this.#timer = setTimeout(() => void this.#tick(), pause);
  }

  async #look(extra: Set<string>): Promise<void> {
    this.#next = undefined;
    if (this.#closed) return;
    this.#startedAt = performance.now();
    const { known, events, watched } = this.context;
    let trouble: string | undefined;
    try {
      this.#opened ??= openSource(this.url, this.directory).then((source) => ({
        source,
        replica: new Replica(source, known),
      }));
      const { replica } = await this.#opened;
      if (!this.#closed) trouble = await replica.pass([...new Set([...watched(), ...extra])]);
      this.#reachable = true;
      if (trouble === undefined && !this.#closed) events.onCurrent();
    } catch (error) {
      trouble = reasonOf(error);
      this.#reachable = false;
    }
    this.#startedAt = undefined;
    if (this.#closed) this.#hangUp();
    else this.#report(trouble);
  }

  /** A replica that is a moment behind, or a connection that was dropped while idle, is not worth a line. */
  #report(trouble: string | undefined): void {
    const lasting = trouble === undefined || trouble === this.#trouble;
    this.#trouble = trouble;
    if (!lasting || trouble === this.#reported) return;
    this.#reported = trouble;
    const state = trouble === undefined ? 'is current again' : `cannot be relied on: ${trouble.slice(0, 300)}`;
    this.context.events.onProblem(printable(`The directory at ${this.url} ${state}`));
  }

  #hangUp(): void {
    this.#opened?.then(({ source }) => source.close()).catch(() => undefined);
  }
}
