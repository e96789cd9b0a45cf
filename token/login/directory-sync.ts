/** Follows the site's directory, for site files, revocation lists and the policies of users who are logged in. */
import { setTimeout as sleep } from 'node:timers/promises';
import { rootId, signedType } from '../../policy-schema/index.js';
import { follow, type Follower } from '../fleet/index.js';
import type { SiteLoader } from './site-loader.js';

/** How long a login waits for the directory. It is required if the login would be refused without its answer. */
const FETCH_TIMEOUT_MS = { optional: 2000, required: 12_000 };
/** How long a site file may delay the revocation lists behind it. pulsed resolves host names while installing one. */
const SITE_TIMEOUT_MS = 500;

export class DirectorySync {
  #follower: Follower | undefined;
  #followerKey: string | undefined;
  #installing: { readonly signed: Uint8Array; readonly done: Promise<void> } | undefined;
  #closed = false;

  constructor(
    private readonly sites: SiteLoader,
    private readonly admit: (signed: Uint8Array) => Promise<void>,
    private readonly loggedInUsers: () => string[],
    private readonly notice: (text: string) => void,
  ) {}

  /** Call this when the site or the logged-in users may have changed. */
  update(): void {
    const verifier = this.#closed ? undefined : this.sites.current;
    const directory = verifier?.site.directory;
    // A follower delivers each object once, so after a reset or a handover a new one must fetch everything again.
    const key = directory && JSON.stringify([rootId(verifier), verifier.store.resets, directory]);
    if (key !== this.#followerKey) {
      this.#followerKey = key;
      this.#follower?.close();
      this.#follower =
        directory &&
        follow(directory, {
          onObject: (signed) => (signedType(signed) === 'site' ? this.#admitSite(signed) : this.admit(signed)),
          onCurrent: () => this.sites.current?.markSynced(),
          onProblem: this.notice,
        });
    }
    this.#follower?.watch(this.loggedInUsers());
  }

  /** Asks the directory, if there is one, for the user's latest policy. An unreachable directory is not an error. */
  async fetchPolicy(user: string, signal: AbortSignal): Promise<void> {
    if (!this.#follower) return;
    const verifier = this.sites.verifier();
    const required = verifier.problem() ?? (verifier.usesPasswords && !verifier.store.policies.get(user));
    const timeout = new AbortController();
    const giveUp = (): void => timeout.abort();
    const timer = setTimeout(giveUp, FETCH_TIMEOUT_MS[required ? 'required' : 'optional']);
    signal.addEventListener('abort', giveUp);
    await this.#follower.catchUp(user, timeout.signal);
    clearTimeout(timer);
  }

  close(): void {
    this.#closed = true;
    this.update();
  }

  /** If installing is slow, this throws and lets it go on. The follower offers the file again at its next poll. */
  async #admitSite(signed: Uint8Array): Promise<void> {
    if (this.sites.isLoaded(signed)) return;
    if (!this.#installing || Buffer.compare(this.#installing.signed, signed) !== 0) {
      this.#installing = { signed, done: this.admit(signed) };
    }
    const installing = this.#installing;
    if (!(await Promise.race([Promise.allSettled([installing.done]), sleep(SITE_TIMEOUT_MS, false, { ref: false })]))) {
      throw new Error('pulsed has not finished checking it');
    }
    if (this.#installing === installing) this.#installing = undefined;
    await installing.done;
  }
}
