/** Keeps the workstation's beliefs up to date, from pulsed's site and from whatever signed objects arrive. */
import { readFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { messageOf } from '../../common/index.js';
import { keyId, signedType, toPublicKey, TrustError, verifySite } from '../../policy-schema/index.js';
import type { Audit, Daemon } from './audit.js';
import type { Clock } from './clock.js';
import type { Control, Forgetting, Installed, TrustSummary } from './control.js';
import { oneAtATime } from './disk.js';
import { History } from './store/trust-store.js';
import { formatRecord, writeRecord } from './governed-record.js';
import { Refusal } from './refusal.js';
import { Workstation } from './verifier.js';

export interface KeeperOptions {
  readonly daemon: Daemon;
  readonly audit: Audit;
  readonly clock: Clock;
  readonly paths: {
    readonly rootKey: string;
    readonly record: string;
    readonly state: string;
    readonly controlSocket: string;
  };
  /** Sends the end of every grant that no longer holds before it returns, and resolves when pulsed has answered. */
  judge(): Promise<void>;
  /** The same, and resolves once the other grants have been renewed or replaced too. */
  learnt(): Promise<void>;
}

const noSite = (cause: string): Refusal =>
  new Refusal('no-site', `This workstation has no valid site file: ${cause}. Tell your administrator.`);

export class Keeper implements Control {
  #current: Workstation | Refusal = noSite('pulsed has not answered yet');
  #signedSite: string | undefined;
  #recorded: Promise<void> = Promise.resolve();
  /** One for each root key, so that serials under one are neither lost nor applied when another is pinned. */
  readonly #histories = new Map<string, History>();

  constructor(private readonly options: KeeperOptions) {}

  get known(): Workstation | undefined {
    return this.#current instanceof Refusal ? undefined : this.#current;
  }

  readonly workstation = (): Workstation => {
    if (this.#current instanceof Refusal) throw this.#current;
    return this.#current;
  };

  /** pulsed keeps the site and guards its serial. Throws, changing nothing, if it does not answer. */
  readonly loadSite = oneAtATime(async () => {
    const { daemon, audit, paths, clock } = this.options;
    const signed = (await daemon.call('site.get', {}))?.signed;
    try {
      if (signed === undefined) throw new Error('see "pulsectl status"');
      if (signed !== this.#signedSite) {
        const root = toPublicKey(await readFile(paths.rootKey, 'utf8'));
        const site = verifySite(Buffer.from(signed, 'base64'), root);
        this.#current = new Workstation(root, site, await this.#historyOf(keyId(root)), clock);
        this.#signedSite = signed;
      }
    } catch (error) {
      this.#current = noSite(messageOf(error));
      this.#signedSite = undefined;
      return audit.notice(this.#current.message);
    }
    this.#recorded = this.#writeRecord();
  });

  isInForce(site: Uint8Array): boolean {
    return Buffer.from(site).toString('base64') === this.#signedSite;
  }

  /** Resolves once PAM has its list of governed users for the site that was last loaded. */
  recorded(): Promise<void> {
    return this.#recorded;
  }

  /** For an object from the directory. Storing it, and whatever else it leads to, holds up no revocation behind it. */
  async admit(signed: Uint8Array): Promise<void> {
    const { changed } = await this.#take(signed);
    if (changed) void Promise.all([this.options.learnt(), this.known?.history.checkpoint()]);
  }

  /** For an object from an administrator, who is told whether it is in force and on disk. */
  async install({ signed }: { signed: string }): Promise<Installed> {
    const installed = await this.#take(Buffer.from(signed, 'base64'));
    const isList = installed.type === 'revocations';
    const applied = isList ? this.options.judge() : this.options.learnt();
    try {
      await (installed.type === 'site' ? this.#recorded : this.workstation().history.flush());
    } finally {
      await applied;
    }
    return installed;
  }

  async show(): Promise<TrustSummary> {
    const { root, site, history } = this.workstation();
    return {
      organisation: site.organisation,
      root: keyId(root),
      siteSerial: site.serial,
      problem: this.workstation().problem()?.message,
      time: new Date(history.now()).toISOString(),
      synced: history.synced === undefined ? undefined : new Date(history.synced).toISOString(),
      serials: [...history.serials].map(([user, serial]) => ({ user, serial })),
      revocations: history.revocations.map(({ chain, serial, tokens, policies, officers }) => ({
        signer: chain.at(-1)?.officer ?? 'root',
        serial,
        entries: tokens.length + policies.length + officers.length,
      })),
    };
  }

  async reset({ user, clock, all }: Forgetting): Promise<null> {
    const { history, site } = this.workstation();
    if (all) history.forgetAll();
    if (clock) history.forgetTime();
    if (user !== undefined) history.forgetUser(user);
    if (site.directory) history.synced ??= history.now();
    const what = all ? 'every serial and revocation' : user === undefined ? 'the time' : `the serial of ${user}`;
    this.options.audit.notice(`An administrator made this workstation forget ${what}.`);
    const applied = this.options.learnt();
    await history.flush().finally(() => applied);
    return null;
  }

  async close(): Promise<void> {
    await Promise.all([this.#recorded, ...[...this.#histories.values()].map((history) => history.close())]);
  }

  /** Trusts the signatures and nothing else, wherever the object came from. */
  async #take(signed: Uint8Array): Promise<Installed> {
    const type = signedType(signed);
    if (type === 'revocations') return { type, changed: this.workstation().admitRevocations(signed) };
    if (type === 'policy') return { type, changed: this.workstation().admitPolicy(signed) };
    if (type !== 'site') {
      throw new TrustError('wrong-type', `a workstation takes a site file, a policy or a revocation list, no ${type}`);
    }
    const changed = await this.options.daemon.call('site.install', { signed: Buffer.from(signed).toString('base64') });
    if (changed) await this.loadSite();
    return { type, changed };
  }

  readonly #writeRecord = oneAtATime(async () => {
    const { paths, audit } = this.options;
    if (!this.known || this.#signedSite === undefined) return;
    try {
      await writeRecord(paths.record, formatRecord(this.known.site, Buffer.from(this.#signedSite, 'base64')));
    } catch (error) {
      audit.notice(`Only root can log in while this service is down: ${paths.record}: ${messageOf(error)}`);
    }
  });

  async #historyOf(root: string): Promise<History> {
    const { paths, clock, audit } = this.options;
    const fallback = join(dirname(paths.controlSocket), `${root}.unsaved`);
    const history =
      this.#histories.get(root) ?? (await History.open(join(paths.state, root), fallback, clock, audit.notice));
    this.#histories.set(root, history);
    return history;
  }
}
