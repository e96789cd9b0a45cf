/** Runs a resolver for each person whose look-ups the kernel intercepts, while they have a grant or are using it. */
import { randomInt } from 'node:crypto';
import { errnoOf } from '../../common/index.js';
import type { Enforcer } from '../../kernel/index.js';
import type { ResourceAdapter, StopReason } from '../resource-adapter.js';
import type { ProblemList } from '../system/problems.js';
import { BusPolicy } from './bus-policy.js';
import { type ContextDependencies, PersonContext } from './context.js';
import type { DnsServer } from './server.js';

/** Above the range from which Linux picks a client's port. */
const PORTS = [61_000, 65_536] as const;
const TRIES = 16;
const IDLE_MS = 10 * 60_000;

interface Dependencies extends ContextDependencies {
  readonly enforcer: Pick<Enforcer, 'resolvers'>;
  readonly problems: ProblemList;
}

interface Running {
  readonly ready: Promise<unknown>;
  server?: DnsServer;
  port?: number;
}

export class Resolvers implements ResourceAdapter {
  readonly hostNames = [];
  readonly #running = new Map<number, Running>();
  readonly #bus: BusPolicy;

  constructor(
    private readonly deps: Dependencies,
    etc: string,
  ) {
    this.#bus = new BusPolicy(etc, deps.problems);
  }

  sync(): void {
    const { compiler, lookedUp, people, planner, tables } = this.deps;
    if (!tables.active) return;
    for (const uid of lookedUp.grantees.filter((each) => !planner.hasGrant(each))) {
      const inputs = tables.inForceFor(uid);
      lookedUp.endGrant(uid, inputs ? [...inputs.admin, inputs.withoutToken] : []);
    }
    const owners = tables.inForce().flatMap(([owner, { lookUps }]) => (lookUps ? owner : []));
    const uids = new Set(owners.filter((owner) => typeof owner === 'number'));
    lookedUp.keepOnly(uids);
    for (const uid of uids) if (planner.hasGrant(uid)) void this.open(uid);
    for (const [uid, { server }] of this.#running) {
      const isIdle = server && !planner.hasGrant(uid) && performance.now() - server.lastUsed > IDLE_MS;
      if (isIdle || !(uids.has(uid) || owners.includes('governed'))) this.#close(uid);
    }
    if (compiler.site.settings.dns) this.#bus.refuse([...uids], people.gids);
    else this.#bus.refuse([], []);
  }

  /** A login waits for its resolver's sockets, and for no name. */
  async settled(): Promise<void> {
    await Promise.all([...this.#running.values()].map(({ ready }) => ready));
  }

  /** The kernel goes on intercepting, so after `stopping` nothing resolves until pulsed is back. */
  async stop(reason: StopReason): Promise<void> {
    this.deps.lookedUp.close();
    const running = [...this.#running.values()];
    this.#running.clear();
    for (const { server } of running) server?.close();
    if (reason === 'unloaded') this.#bus.refuse([], []);
    await this.#bus.settled();
  }

  /** Never rejects: without a resolver the kernel refuses the person's queries. */
  async open(uid: number): Promise<void> {
    if (!this.#running.has(uid) && this.deps.tables.active) {
      const started = Promise.resolve().then(() => this.#start(uid, running));
      const ready = this.deps.problems.watch('open a resolver', started).then((done) => done || this.#close(uid));
      const running: Running = { ready };
      this.#running.set(uid, running);
    }
    await this.#running.get(uid)?.ready;
  }

  async #start(uid: number, running: Running): Promise<void> {
    const { resolvers } = this.deps.enforcer;
    // Loaded only where they are used, since they lengthen pulsed's start.
    const [{ DnsServer }, { Resolver }] = await Promise.all([import('./server.js'), import('./resolver.js')]);
    const resolver = new Resolver(new PersonContext(uid, this.deps));
    const server = new DnsServer((query) => resolver.answer(query));
    const isWanted = (): boolean => this.#running.get(uid) === running && this.deps.tables.active;
    for (let tries = 1; isWanted(); tries++) {
      const port = randomInt(...PORTS);
      if ([...this.#running.values()].some((other) => other.port === port)) continue;
      // Reserved first, or someone else could leave a query waiting there.
      resolvers.reserve(uid, (running.port = port));
      try {
        await server.listen(port);
      } catch (error) {
        if (isWanted()) resolvers.release(uid, port);
        if (errnoOf(error) === 'EADDRINUSE' && tries < TRIES) continue;
        throw error;
      }
      if (!isWanted()) return server.close();
      running.server = server;
      return resolvers.open(uid, port);
    }
  }

  #close(uid: number): void {
    const { port, server } = this.#running.get(uid) ?? {};
    this.#running.delete(uid);
    if (port !== undefined && this.deps.tables.active) this.deps.enforcer.resolvers.release(uid, port);
    server?.close();
  }
}
