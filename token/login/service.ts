/** Connects the parts of the token plug-in, and starts and stops them. A login itself is in login.ts. */
import { mkdirSync } from 'node:fs';
import type { Server, Socket } from 'node:net';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf, PulseError } from '../../common/index.js';
import type { Credentials } from '../../daemon/client/index.js';
import type { Tokens } from '../device/index.js';
import { type CredentialCaches, systemCaches } from '../kerberos/caches.js';
import { AuditReporter } from './audit.js';
import type { Clock } from './clock.js';
import { serveControl } from './control.js';
import { DirectorySync } from './directory-sync.js';
import { type DomainAccess, systemDomain } from './domain-accounts.js';
import { DomainLogins } from './domain-logins.js';
import { UserGrants } from './grants/user-grants.js';
import { KerberosTickets } from './kerberos-tickets.js';
import { Keyrings } from './keyrings.js';
import { LoginHandler } from './login.js';
import type { Logind } from './logind.js';
import { PamServer } from './pam-server.js';
import type { PulsedClient } from './pulsed.js';
import { RefusalLog } from './refusal-log.js';
import { SiteLoader } from './site-loader.js';
import { TokenFinder } from './token-finder.js';
import { TrustUpdates } from './trust-updates.js';
import { UserLookup } from './user-lookup.js';
import { warmUp } from './warm-up.js';

const LAST_RENEWAL_TIMEOUT_MS = 3000;

export interface LoginPaths {
  readonly rootKey: string;
  /** The governed record, which tells the PAM module who needs a token. */
  readonly record: string;
  /** A directory that survives a reboot. */
  readonly state: string;
  readonly loginSocket: string;
  /** Only root may enter its directory, which also holds the files that survive a restart but not a reboot. */
  readonly controlSocket: string;
}

/** What the service takes from the machine, so that tests can replace it. */
export interface LoginServiceOptions {
  readonly pulsed: PulsedClient;
  readonly tokens: Tokens;
  readonly clock: Clock;
  readonly logind: Logind;
  readonly paths: LoginPaths;
  readonly domain?: DomainAccess;
  readonly caches?: CredentialCaches;
  /** How long a login waits for a token to be plugged in. */
  readonly plugInTimeoutMs?: number;
  readonly renewMs?: number;
  /** How soon a screen that was asked to lock is looked at again. */
  readonly firstLookMs?: number;
  /** How long a login waits for a controller that hangs. */
  readonly domainPatienceMs?: number;
  /** How soon a Kerberos ticket that could not be had is asked for again. */
  readonly firstRetryMs?: number;
  peerCredentials(socket: Socket): Promise<Credentials>;
  log(line: string): void;
}

export class LoginService {
  readonly #audit: AuditReporter;
  readonly #refusals: RefusalLog;
  readonly #sites: SiteLoader;
  readonly #grants: UserGrants;
  readonly #kerberos: KerberosTickets;
  readonly #updates: TrustUpdates;
  readonly #directory: DirectorySync;
  readonly #users: UserLookup;
  readonly #pam: PamServer;
  #control: Server | undefined;

  constructor(private readonly options: LoginServiceOptions) {
    const { pulsed, tokens, clock, logind, paths } = options;
    const runtime = dirname(paths.controlSocket);
    const onChange = (): void => {
      this.#kerberos.review();
      this.#directory.update();
    };

    const audit = (this.#audit = new AuditReporter(pulsed, options.log));
    const sites = (this.#sites = new SiteLoader(pulsed, clock, { ...paths, runtime }, audit.notice));
    const grants = (this.#grants = new UserGrants(pulsed, tokens, sites.verifier, audit, {
      file: join(runtime, 'seats.json'),
      renewMs: options.renewMs,
      onChange,
      logind,
      firstLookMs: options.firstLookMs,
      locksScreens: () => sites.current?.site.tokens?.['on-removal'] !== 'none',
    }));
    this.#kerberos = new KerberosTickets({
      caches: options.caches ?? systemCaches,
      folder: join(runtime, 'kerberos'),
      firstRetryMs: options.firstRetryMs,
      hasGrant: (uid) => grants.hasGrant(uid),
      notice: audit.notice,
    });
    this.#updates = new TrustUpdates(pulsed, sites, grants, audit.notice, onChange);
    const admit = (signed: Uint8Array): Promise<void> => this.#updates.admit(signed);
    this.#directory = new DirectorySync(sites, admit, () => grants.loggedInUsers, audit.notice);

    const finder = new TokenFinder(tokens, sites.verifier, options.plugInTimeoutMs);
    this.#users = new UserLookup(pulsed, finder, sites.verifier);
    const keyrings = new Keyrings(paths.state, sites.verifier, audit.notice);
    const refusals = (this.#refusals = new RefusalLog(audit));
    const logins = new LoginHandler(
      this.#users,
      this.#directory,
      finder,
      sites.verifier,
      grants,
      keyrings,
      new DomainLogins(options.domain ?? systemDomain, this.#kerberos, options.domainPatienceMs),
      audit,
      refusals,
    );
    this.#pam = new PamServer(paths.loginSocket, options.peerCredentials, async (request, caller) => {
      if (!('ticket' in request)) return logins.handle(request, caller);
      if (request.verb === 'opened') grants.sessionOpened(request.ticket);
      else await grants.logout(request.ticket);
      return ['done'];
    });
  }

  /** Resolves when the service accepts logins. */
  async start(): Promise<void> {
    const { pulsed, paths } = this.options;
    mkdirSync(dirname(paths.controlSocket), { recursive: true, mode: 0o700 });
    await this.#sites.load();
    await this.#grants.restore();
    this.#kerberos.restore();
    pulsed.on('site', () => void this.#syncWithPulsed());
    pulsed.on('reconnect', () => void this.#syncWithPulsed());
    await this.#syncWithPulsed();
    await this.#sites.recordWritten();
    this.#control = await serveControl(paths.controlSocket, this.#updates, (socket) => this.#authorise(socket));
    await this.#pam.listen();
  }

  /** Never fails, since without the warm-up the first login is only slower. */
  async warmUp(): Promise<void> {
    await warmUp(this.options.paths.loginSocket, this.#sites.current?.site).catch((error: unknown) => {
      this.options.log(`The warm-up for logins failed: ${messageOf(error)}`);
    });
  }

  /** Gives the next run a whole lease in which to start, even if pulsed has only just restarted. */
  async renewBeforeStopping(): Promise<void> {
    await Promise.race([this.#grants.maintain(), sleep(LAST_RENEWAL_TIMEOUT_MS, undefined, { ref: false })]);
  }

  /** Grants stay in force until their leases end, so that users do not notice a restart. */
  async close(): Promise<void> {
    this.#pam.close();
    this.#refusals.flush();
    this.#control?.close();
    this.#directory.close();
    await Promise.all([this.#grants.close(), this.#kerberos.close(), this.#sites.close()]);
  }

  async #syncWithPulsed(): Promise<void> {
    try {
      await this.#sites.load();
      this.#users.forgetAll();
      this.#directory.update();
      await this.#grants.reconcile();
    } catch (error) {
      this.#audit.notice(`Could not catch up with pulsed: ${messageOf(error)}`);
    }
  }

  async #authorise(socket: Socket): Promise<void> {
    const { pid, uid } = await this.options.peerCredentials(socket);
    if (uid !== 0 || (await this.options.pulsed.call('standing', { pid })).governed) {
      throw new PulseError('forbidden', "a governed user may not see or change the workstation's trust, even as root");
    }
  }
}
