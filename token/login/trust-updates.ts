/**
 * Takes signed site files, policies and revocation lists, from the directory or from "pulse-token trust", and applies
 * them to the users who are logged in.
 */
import { rootId, signedType, TrustError } from '../../policy-schema/index.js';
import type { Control, ResetOptions, Installed, TrustSummary } from './control.js';
import type { UserGrants } from './grants/user-grants.js';
import type { PulsedClient } from './pulsed.js';
import type { SiteLoader } from './site-loader.js';

export class TrustUpdates implements Control {
  constructor(
    private readonly pulsed: PulsedClient,
    private readonly sites: SiteLoader,
    private readonly grants: UserGrants,
    private readonly notice: (text: string) => void,
    private readonly onChange: () => void,
  ) {}

  /** For an object from the directory. It waits for neither the disk nor the grants, since a revocation may be next. */
  async admit(signed: Uint8Array): Promise<void> {
    const { changed } = await this.#verifyAndKeep(signed);
    if (changed) void Promise.all([this.#applyToGrants(), this.sites.current?.store.checkpoint()]);
  }

  /** For an object from an administrator. Resolves once it is both in force and on disk. */
  async install({ signed }: { signed: string }): Promise<Installed> {
    const installed = await this.#verifyAndKeep(Buffer.from(signed, 'base64'));
    const applied = installed.type === 'revocations' ? this.grants.endInvalid() : this.#applyToGrants();
    try {
      await (installed.type === 'site' ? this.sites.recordWritten() : this.sites.verifier().store.flush());
    } finally {
      await applied;
    }
    return installed;
  }

  async show(): Promise<TrustSummary> {
    const verifier = this.sites.verifier();
    const { site, store } = verifier;
    return {
      organisation: site.organisation,
      root: rootId(verifier),
      siteSerial: site.serial,
      problem: verifier.problem()?.message,
      time: new Date(store.now()).toISOString(),
      synced: store.synced === undefined ? undefined : new Date(store.synced).toISOString(),
      serials: [...store.serials].map(([user, serial]) => ({ user, serial })),
      revocations: store.revocations.map(({ chain, serial, tokens, policies, officers, replacements = [] }) => ({
        signer: chain.at(-1)?.officer ?? 'root',
        serial,
        entries: tokens.length + policies.length + officers.length + replacements.length,
      })),
    };
  }

  async reset({ user, clock, all }: ResetOptions): Promise<null> {
    const { store, site } = this.sites.verifier();
    if (all) store.forgetAll();
    if (clock) store.forgetTime();
    if (user !== undefined) store.forgetUser(user);
    if (site.directory) store.synced ??= store.now();
    const what = all ? 'every serial and revocation' : user === undefined ? 'the time' : `the serial of ${user}`;
    this.notice(`An administrator made this workstation forget ${what}.`);
    const applied = this.#applyToGrants();
    await store.flush().finally(() => applied);
    return null;
  }

  /** An object is trusted for its signatures only, never for where it came from. */
  async #verifyAndKeep(signed: Uint8Array): Promise<Installed> {
    const type = signedType(signed);
    if (type === 'revocations') return { type, changed: this.sites.verifier().admitRevocations(signed) };
    if (type === 'policy') return { type, changed: this.sites.verifier().admitPolicy(signed) };
    if (type !== 'site') {
      throw new TrustError('wrong-type', `a workstation takes a site file, a policy or a revocation list, no ${type}`);
    }
    const changed = await this.pulsed.call('site.install', { signed: Buffer.from(signed).toString('base64') });
    if (changed) await this.sites.load();
    return { type, changed };
  }

  #applyToGrants(): Promise<void> {
    const maintained = this.grants.maintain();
    this.onChange();
    return maintained;
  }
}
