/** Keeps the workstation's beliefs up to date, from pulsed's site and from whatever signed objects arrive. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { keyId, messageOf, signedType, toPublicKey, TrustError, verifySite } from '../../policy-schema/index.js';
import type { Audit, Daemon } from './audit.js';
import type { Clock } from './clock.js';
import type { Control, Forgetting, Installed, TrustSummary } from './control.js';
import { History } from './history.js';
import { writeRecord } from './record.js';
import { Refusal } from './refusal.js';
import { Workstation } from './workstation.js';

export interface KeeperOptions {
  readonly daemon: Daemon;
  readonly audit: Audit;
  readonly clock: Clock;
  readonly paths: { readonly rootKey: string; readonly record: string; readonly state: string };
  /** Resolves once live grants have been judged by what was learnt. */
  learnt(): Promise<void>;
}

const noSite = (cause: string): Refusal =>
  new Refusal('no-site', `This workstation has no valid site file: ${cause}. Tell your administrator.`);

export class Keeper implements Control {
  #current: Workstation | Refusal = noSite('pulsed has not answered yet');
  #signedSite: string | undefined;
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
  async loadSite(): Promise<void> {
    const { daemon, audit, paths, clock } = this.options;
    const signed = (await daemon.call('site.get', {}))?.signed;
    try {
      if (signed === undefined) throw new Error('see "pulsectl status"');
      if (signed !== this.#signedSite) {
        const root = toPublicKey(readFileSync(paths.rootKey, 'utf8'));
        const site = verifySite(Buffer.from(signed, 'base64'), root);
        this.#current = new Workstation(root, site, this.#historyOf(keyId(root)), clock);
        this.#signedSite = signed;
      }
    } catch (error) {
      this.#current = noSite(messageOf(error));
      this.#signedSite = undefined;
      return audit.notice(this.#current.message);
    }
    try {
      writeRecord(paths.record, this.workstation().site);
    } catch (error) {
      audit.notice(`Only root can log in while this service is down: ${paths.record}: ${messageOf(error)}`);
    }
  }

  /** Trusts the signatures and nothing else, wherever the object came from. */
  async admit(signed: Uint8Array): Promise<Installed> {
    const type = signedType(signed);
    // Something that could not be written down still binds, so grants are judged even after a failure.
    let changed = true;
    try {
      if (type === 'site') {
        changed = await this.options.daemon.call('site.install', { signed: Buffer.from(signed).toString('base64') });
        if (changed) await this.loadSite();
      } else if (type === 'revocations') {
        changed = this.workstation().admitRevocations(signed);
      } else if (type === 'policy') {
        changed = this.workstation().admitPolicy(signed);
      } else {
        throw new TrustError(
          'wrong-type',
          `a workstation takes a site file, a policy or a revocation list, no ${type}`,
        );
      }
      return { type, changed };
    } catch (error) {
      changed &&= !(error instanceof TrustError);
      throw error;
    } finally {
      if (changed) await this.options.learnt();
    }
  }

  install({ signed }: { signed: string }): Promise<Installed> {
    return this.admit(Buffer.from(signed, 'base64'));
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
    await this.options.learnt();
    return null;
  }

  close(): void {
    for (const history of this.#histories.values()) history.close();
  }

  #historyOf(root: string): History {
    const { paths, clock, audit } = this.options;
    const history = this.#histories.get(root) ?? new History(join(paths.state, root), clock, audit.notice);
    this.#histories.set(root, history);
    return history;
  }
}
