/** Follows whichever directory the site in force names, on behalf of whoever is logged in. */
import { follow, type Follower } from '../fleet/index.js';
import type { Audit } from './audit.js';
import type { Keeper } from './keeper.js';

/** How long a login waits for the directory when it can do without, and when it cannot. */
const COURTESY_MS = 2000;
const NEED_MS = 12_000;

export class Subscription {
  #follower: Follower | undefined;
  #following: string | undefined;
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
          onObject: (signed) => this.keeper.admit(signed),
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
    const needed = workstation.problem() ?? (workstation.usesPasswords && !workstation.history.policyOf(user));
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
}
