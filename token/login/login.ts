/** A login, from the PAM module's request to the grant. Whatever goes wrong on the way is a refusal. */
import { messageOf } from '../../common/index.js';
import { ProtocolError, type Person } from '../../daemon/client/index.js';
import { formatTime, packWallet } from '../../policy-schema/index.js';
import { TokenError } from '../device/index.js';
import { factsOf } from './audit.js';
import { prove } from './challenge.js';
import type { LoginRequest, Outcome } from './pam-protocol.js';
import { asRefusal, Refusal } from './refusal.js';
import { findToken, namesOnTokens, oncePluggedIn, type Found } from './token-finder.js';
import type { Surroundings } from './grants/user-grant.js';
import type { Seats } from './grants/user-grants.js';
import type { Caller } from './pam-server.js';
import type { Accepted } from './verifier.js';

const DAY_MS = 86_400_000;
const WARNING_MS = 7 * DAY_MS;
const LOCAL_HOSTS = ['', 'localhost', '127.0.0.1', '::1'];

export interface LoginContext extends Surroundings {
  readonly seats: Seats;
  /** What pulsed last said of each governed user, under the site in force. */
  readonly people: Map<string, Person>;
  /** The challenges of the last few logins. */
  readonly answered: Uint8Array[];
  /** How long to wait for a token to be plugged in. */
  readonly patienceMs: number;
  /** Asks the directory, if there is one, for the user's latest policy. Brief, and never fails. */
  catchUp(user: string, signal: AbortSignal): Promise<void>;
}

export class Login {
  #person: Person | undefined;

  constructor(
    private readonly context: LoginContext,
    private readonly request: LoginRequest,
    private readonly caller: Caller,
  ) {}

  async run(): Promise<Outcome> {
    try {
      return await this.#decide();
    } catch (error) {
      const { code, message } = asRefusal(this.caller.signal.aborted ? this.caller.signal.reason : error);
      const who = this.#person?.user ?? (this.request.user || 'Someone');
      this.context.audit.report({
        kind: 'login-refused',
        user: this.#person?.user,
        message: `${who} was refused ${this.#where()} (${code}): ${message}`,
      });
      return ['refused', code, message];
    }
  }

  async #decide(): Promise<Outcome> {
    const { request, caller } = this;
    const person = await this.#identify();
    if (!person && request.verb === 'suggest') return ['nameless'];
    if (!person) throw new Refusal('no-account', 'There is no such user.');
    this.#person = person;
    if (!person.governed || person.uid === 0) return ['free'];
    if (this.context.workstation().usesPasswords !== (request.verb === 'session')) return ['free'];

    // A session is asked for on the caller's word that a password was checked, and only root's word counts.
    if (caller.uid !== 0 && (caller.uid !== person.uid || request.verb === 'session')) {
      throw new Refusal('not-yours', 'A program without privileges may only unlock the session of its own user.');
    }
    if (request.verb !== 'session' && !LOCAL_HOSTS.includes(request.remoteHost)) {
      throw new Refusal('remote', 'A token logs in the person at this workstation, and nobody from afar.');
    }
    await this.context.catchUp(person.user, caller.signal);
    if (request.verb !== 'session') return this.#byToken(person);
    return this.#grant(person, this.context.workstation().accept({ user: person.user, key: null }), 'password');
  }

  async #lookUp(user: string): Promise<Person | undefined> {
    const { daemon, people } = this.context;
    // A look-up costs pulsed two processes, and adds nothing when the module has just had the same answer from NSS.
    const known = people.get(user);
    if (known && String(known.uid) === this.request.uid) return known;
    try {
      const person = await daemon.call('person', { user });
      // pulsed takes digits for a uid, but to PAM they are a name, which may be another person's.
      if (/^\d+$/.test(user) && person.user !== user) return undefined;
      if (person.governed) people.set(person.user, person);
      else people.delete(person.user);
      return person;
    } catch (error) {
      if (error instanceof ProtocolError && (error.code === 'not-found' || error.code === 'invalid')) return undefined;
      throw error;
    }
  }

  /** Only someone whom this caller could log in by token counts. */
  async #personOnToken(): Promise<Person | undefined> {
    const { context, caller } = this;
    if (context.workstation().usesPasswords) throw new Refusal('no-account', 'Give your user name.');
    const names = await namesOnTokens(context.tokens, caller.signal);
    const people = (await Promise.all(names.map((name) => this.#lookUp(name)))).filter(
      (person) => person?.governed && person.uid !== 0 && [0, person.uid].includes(caller.uid),
    );
    if (people.length < 2) return people[0];
    throw new Refusal('several-tokens', 'The tokens of several people are plugged in. Give your user name.');
  }

  async #identify(): Promise<Person | undefined> {
    const { context, request, caller } = this;
    if (request.user || request.verb === 'session') return this.#lookUp(request.user);
    // PAM must go on to ask for a name whatever fails here, for that is root's way in.
    if (request.verb === 'suggest') return this.#personOnToken().catch(() => undefined);
    return oncePluggedIn({ ...context, caller }, () => this.#personOnToken());
  }

  async #byToken(person: Person, pin?: string): Promise<Outcome> {
    const { context, caller } = this;
    const found = await findToken({
      ...context,
      user: person.user,
      caller,
      accept: (wallet) => context.workstation().accept(wallet, wallet.policy),
    });
    try {
      // The site's leave is for tokens with no sensor, and another token may have been plugged in during the prompt.
      if (pin !== undefined && (await found.token.info({ signal: caller.signal })).sensor) {
        throw new Refusal('pin-not-allowed', 'This token has a fingerprint sensor, so a PIN will not do.');
      }
      await prove(found, caller, context.answered, pin);
      return await this.#grant(person, found.accepted, pin === undefined ? 'finger' : 'PIN', found);
    } catch (error) {
      if (pin !== undefined || !(error instanceof TokenError) || error.code !== 'no-sensor') throw error;
    } finally {
      await found.token.close();
    }
    // The token is closed by now, so a prompt that is left open holds up no other login.
    return this.#byToken(person, await this.#askPin());
  }

  async #askPin(): Promise<string> {
    if (!this.context.workstation().site.tokens?.['pin-only']) {
      throw new Refusal('pin-not-allowed', 'This token has no fingerprint sensor, and this site does not allow a PIN.');
    }
    const pin = await this.caller.askSecret('Token PIN: ');
    if (!pin) throw new Refusal('bad-pin', 'No PIN was given.');
    return pin;
  }

  async #grant(person: Person, verified: Accepted, method: string, found?: Found): Promise<Outcome> {
    const { context, caller } = this;
    caller.signal.throwIfAborted();
    const { history } = context.workstation();
    await history.storeSerial(person.user, verified.policy.serial);
    const { ticket, accepted } = await context.seats
      .admit(person, caller.pid, verified, found?.token.device.id)
      .catch((error: unknown) => {
        // The cause may be that the account has changed.
        context.people.delete(person.user);
        throw error;
      });
    if (found) await this.#update(found, accepted);
    if (caller.signal.aborted) {
      await context.seats.logout(ticket.id);
      throw caller.signal.reason;
    }

    const message = `${person.user} logged in by ${method} ${this.#where()}`;
    context.audit.report({ kind: 'login', message, ...factsOf(accepted) });
    void history.checkpoint(Infinity);
    const { expires } = accepted.policy;
    if (expires.getTime() - history.now() < WARNING_MS) {
      caller.tell(
        `Your policy expires on ${formatTime(expires.getTime() / 1000)}. Ask a security officer to renew it.`,
      );
    }
    return ['granted', this.request.user || person.user, ticket.id];
  }

  /** Puts a policy that came from the directory on the token, on the strength of the touch that was just given. */
  async #update({ token, wallet }: Found, { signed }: Accepted): Promise<void> {
    if (wallet.policy && Buffer.compare(wallet.policy, signed) === 0) return;
    try {
      await token.write(packWallet({ ...wallet, policy: signed }), { signal: this.caller.signal, timeoutMs: 15_000 });
      this.caller.tell('Your token now holds your latest policy');
    } catch (error) {
      this.caller.tell(`Your latest policy is in force here, but is not on your token. ${messageOf(error)}`);
    }
  }

  #where(): string {
    return `through ${this.request.service} (pid ${this.caller.pid}, uid ${this.caller.uid})`;
  }
}
