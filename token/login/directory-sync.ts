/** Follows whichever directory the site in force names, on behalf of whoever is logged in. */
import { setTimeout as sleep } from 'node:timers/promises';
import { signedType } from '../../policy-schema/index.js';
import { follow, type Follower } from '../fleet/index.js';
import type { Audit } from './audit.js';
import type { Keeper } from './trust-updates.js';

/** How long a login waits for the directory when it can do without, and when it cannot. */
const COURTESY_MS = 2000;
const NEED_MS = 12_000;
/** How long a site file may hold up the revocation lists behind it. pulsed looks up names while it installs one. */
const SITE_PATIENCE_MS = 500;

export class Subscription {
  #follower: Follower | undefined;
  #following: string | undefined;
  #installing: { readonly signed: Uint8Array; readonly done: Promise<void> } | undefined;
  #closed = false;

  constructor(
    private readonly keeper: Keeper,
    private readonly audit: Audit,
    private readonly loggedIn: () => string[],
  ) {}

  /** Call it when the site or the logged-in users may have changed. */
  update(): void {
    const workstation = this.#closed ? undefined : this.keeper.known;
    const directory = workstation?.site.directory;
    // A follower delivers each object once, so one that outlived a reset would leave it forgotten.
    const wanted = directory && JSON.stringify([workstation.root, workstation.history.resets, directory]);
    if (wanted !== this.#following) {
      this.#following = wanted;
      this.#follower?.close();
      this.#follower =
        directory &&
        follow(directory, {
          onObject: (signed) => (signedType(signed) === 'site' ? this.#admitSite(signed) : this.keeper.admit(signed)),
          onCurrent: () => this.keeper.known?.heardFromDirectory(),
          onProblem: this.audit.notice,
        });
    }
    this.#follower?.watch(this.loggedIn());
  }

  /** Never fails. */
  async catchUp(user: string, signal: AbortSignal): Promise<void> {
    if (!this.#follower) return;
    const workstation = this.keeper.workstation();
    const needed = workstation.problem() ?? (workstation.usesPasswords && !workstation.history.policies.get(user));
    const patience = new AbortController();
    const giveUp = (): void => patience.abort();
    const timer = setTimeout(giveUp, needed ? NEED_MS : COURTESY_MS);
    signal.addEventListener('abort', giveUp);
    await this.#follower.catchUp(user, patience.signal);
    clearTimeout(timer);
  }

  close(): void {
    this.#closed = true;
    this.update();
  }

  /** A slow installation goes on in the background, and the follower offers the file again at its next look. */
  async #admitSite(signed: Uint8Array): Promise<void> {
    if (this.keeper.isInForce(signed)) return;
    if (!this.#installing || Buffer.compare(this.#installing.signed, signed) !== 0) {
      this.#installing = { signed, done: this.keeper.admit(signed) };
    }
    const installing = this.#installing;
    const settled = installing.done.then(
      () => true,
      () => true,
    );
    if (!(await Promise.race([settled, sleep(SITE_PATIENCE_MS, false, { ref: false })]))) {
      throw new Error('pulsed has not finished checking it');
    }
    if (this.#installing === installing) this.#installing = undefined;
    await installing.done;
  }
}
