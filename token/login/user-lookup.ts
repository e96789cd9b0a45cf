/** Finds the account that is logging in, from the name that PAM gave or else from the name on a token. */
import { ProtocolError, type Person } from '../../daemon/client/index.js';
import type { LoginRequest, PamCaller } from './pam-protocol.js';
import type { PulsedClient } from './pulsed.js';
import { Refusal } from './refusal.js';
import type { TokenFinder } from './token-finder.js';
import type { PolicyVerifier } from './verifier.js';

export class UserLookup {
  /** pulsed's last answer for each governed user, under the current site. */
  readonly #cache = new Map<string, Person>();

  constructor(
    private readonly pulsed: PulsedClient,
    private readonly finder: TokenFinder,
    private readonly verifier: () => PolicyVerifier,
  ) {}

  async identify(request: LoginRequest, caller: PamCaller): Promise<Person | undefined> {
    if (request.user || request.verb === 'session' || request.verb === 'seat')
      return this.#byName(request.user, request.uid);
    const byToken = (): Promise<Person | undefined> => this.#byToken(request, caller);
    // Whatever fails here, PAM must go on to prompt for a name, or root could not log in.
    if (request.verb === 'suggest') return byToken().catch(() => undefined);
    return this.finder.waitForToken(caller, byToken);
  }

  forget(user: string): void {
    this.#cache.delete(user);
  }

  forgetAll(): void {
    this.#cache.clear();
  }

  async #byName(user: string, uidHint: string): Promise<Person | undefined> {
    // pulsed starts two processes for a look-up. That is skipped if the PAM module just got the cached uid from NSS.
    const cached = this.#cache.get(user);
    if (cached && String(cached.uid) === uidHint) return cached;
    try {
      const person = await this.pulsed.call('person', { user });
      // pulsed takes digits that name no account for a uid, but to PAM they are only ever a name.
      if (/^\d+$/.test(user) && person.user !== user) return undefined;
      if (person.governed) this.#cache.set(person.user, person);
      else this.#cache.delete(person.user);
      return person;
    } catch (error) {
      if (error instanceof ProtocolError && (error.code === 'not-found' || error.code === 'invalid')) return undefined;
      throw error;
    }
  }

  /** Ignores tokens that name root, an ungoverned user, or a user whom this caller may not log in. */
  async #byToken(request: LoginRequest, caller: PamCaller): Promise<Person | undefined> {
    if (this.verifier().usesPasswords) throw new Refusal('no-account', 'Give your user name.');
    const names = await this.finder.userNames(caller.signal);
    const people = (await Promise.all(names.map((name) => this.#byName(name, request.uid)))).filter(
      (person) => person?.governed && person.uid !== 0 && [0, person.uid].includes(caller.uid),
    );
    if (people.length < 2) return people[0];
    throw new Refusal('several-tokens', 'The tokens of several people are plugged in. Give your user name.');
  }
}
