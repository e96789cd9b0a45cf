/** The token plug-in, put together. */
import { mkdirSync } from 'node:fs';
import type { Server, Socket } from 'node:net';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf, PulseError } from '../../common/index.js';
import type { Credentials } from '../../daemon/client/index.js';
import type { Tokens } from '../device/index.js';
import { Audit, type Daemon } from './audit.js';
import type { Clock } from './clock.js';
import { serveControl } from './control.js';
import { Subscription } from './directory-sync.js';
import { Keeper } from './trust-updates.js';
import { Login, type LoginContext } from './login.js';
import type { Outcome, Request } from './pam-protocol.js';
import { rehearse } from './warm-up.js';
import type { Surroundings } from './grants/user-grant.js';
import { Seats } from './grants/user-grants.js';
import { LoginServer, type Caller } from './pam-server.js';

const PLUG_IN_PATIENCE_MS = 10_000;
const LAST_RENEWAL_MS = 3000;

export interface Paths {
  readonly rootKey: string;
  /** Who needs a token, for the PAM module. */
  readonly record: string;
  /** A directory that outlasts a reboot. */
  readonly state: string;
  readonly loginSocket: string;
  /** Its directory is root's alone, and holds what must outlast a restart but not a reboot. */
  readonly controlSocket: string;
}

export interface ServiceOptions {
  readonly daemon: Daemon;
  readonly tokens: Tokens;
  readonly clock: Clock;
  readonly paths: Paths;
  readonly patienceMs?: number;
  readonly renewMs?: number;
  identify(socket: Socket): Promise<Credentials>;
  lock(uid: number): Promise<void>;
  log(line: string): void;
}

export class LoginService {
  readonly #options: ServiceOptions;
  readonly #audit: Audit;
  readonly #keeper: Keeper;
  readonly #seats: Seats;
  readonly #subscription: Subscription;
  readonly #context: LoginContext;
  readonly #server: LoginServer;
  #control: Server | undefined;

  constructor(options: ServiceOptions) {
    const { daemon, tokens, clock, paths, identify } = options;
    const audit = new Audit(daemon, options.log);
    const keeper = new Keeper({
      daemon,
      audit,
      clock,
      paths,
      judge: () => this.#seats.judge(),
      learnt: () => this.#learnt(),
    });
    const around: Surroundings = {
      daemon,
      tokens,
      audit,
      workstation: keeper.workstation,
      lock: async (uid) => (keeper.known?.site.tokens?.['on-removal'] === 'none' ? undefined : options.lock(uid)),
    };
    this.#options = options;
    this.#audit = audit;
    this.#keeper = keeper;
    this.#seats = new Seats(around, join(dirname(paths.controlSocket), 'seats.json'), options.renewMs, () =>
      this.#subscription.update(),
    );
    this.#subscription = new Subscription(keeper, audit, () => this.#seats.occupied.map(({ user }) => user));
    this.#context = {
      ...around,
      seats: this.#seats,
      people: new Map(),
      answered: [],
      patienceMs: options.patienceMs ?? PLUG_IN_PATIENCE_MS,
      catchUp: (user, signal) => this.#subscription.catchUp(user, signal),
    };
    this.#server = new LoginServer({ path: paths.loginSocket, identify, handle: (...call) => this.#handle(...call) });
  }

  /** Resolves when logins can be taken. */
  async start(): Promise<void> {
    const { daemon, paths } = this.#options;
    mkdirSync(dirname(paths.controlSocket), { recursive: true, mode: 0o700 });
    await this.#keeper.loadSite();
    await this.#seats.resume();
    daemon.on('site', () => void this.#catchUpWithDaemon());
    daemon.on('reconnect', () => void this.#catchUpWithDaemon());
    await this.#catchUpWithDaemon();
    await this.#keeper.recorded();
    this.#control = await serveControl(paths.controlSocket, this.#keeper, (socket) => this.#authorise(socket));
    await this.#server.listen();
  }

  /** Spares the first login the loading of its code. Never fails: that login would only be slower. */
  async warmUp(): Promise<void> {
    await rehearse(this.#options.paths.loginSocket, this.#keeper.known?.site).catch((error: unknown) => {
      this.#options.log(`The rehearsal of a login failed: ${messageOf(error)}`);
    });
  }

  /** Gives the next run a whole lease in which to start, even if pulsed has only just restarted. */
  async renewBeforeStopping(): Promise<void> {
    await Promise.race([this.#seats.maintain(), sleep(LAST_RENEWAL_MS, undefined, { ref: false })]);
  }

  /** Grants stay until their leases end, so that a restart goes unnoticed. */
  async close(): Promise<void> {
    this.#server.close();
    this.#control?.close();
    this.#subscription.close();
    await Promise.all([this.#seats.close(), this.#keeper.close()]);
  }

  #learnt(): Promise<void> {
    const maintained = this.#seats.maintain();
    this.#subscription.update();
    return maintained;
  }

  async #catchUpWithDaemon(): Promise<void> {
    try {
      await this.#keeper.loadSite();
      this.#context.people.clear();
      this.#subscription.update();
      await this.#seats.reconcile();
    } catch (error) {
      this.#audit.notice(`Could not catch up with pulsed: ${messageOf(error)}`);
    }
  }

  async #handle(request: Request, caller: Caller): Promise<Outcome> {
    if (request.verb !== 'logout') return new Login(this.#context, request, caller).run();
    await this.#seats.logout(request.ticket);
    return ['done'];
  }

  async #authorise(socket: Socket): Promise<void> {
    const { pid, uid } = await this.#options.identify(socket);
    if (uid !== 0 || (await this.#options.daemon.call('standing', { pid })).governed) {
      throw new PulseError('forbidden', "a governed user may not see or change the workstation's trust, even as root");
    }
  }
}
