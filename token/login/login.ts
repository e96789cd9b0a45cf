/** One login, from the PAM module's request to the grant. Any failure on the way becomes a refusal. */
import { messageOf } from '../../common/index.js';
import type { Person } from '../../daemon/client/index.js';
import { formatTime, packWallet } from '../../policy-schema/index.js';
import { TokenError } from '../device/index.js';
import { KEYRING_SALT } from '../keyring/password.js';
import { auditFields, type AuditReporter } from './audit.js';
import { Challenger } from './challenge.js';
import type { DirectorySync } from './directory-sync.js';
import type { DomainLogin, DomainLogins } from './domain-logins.js';
import type { UserGrants } from './grants/user-grants.js';
import type { Keyrings } from './keyrings.js';
import type { LoginRequest, PamCaller, PamOutcome } from './pam-protocol.js';
import { asRefusal, Refusal } from './refusal.js';
import type { RefusalLog } from './refusal-log.js';
import type { FoundToken, TokenFinder } from './token-finder.js';
import type { UserLookup } from './user-lookup.js';
import type { AcceptedPolicy, PolicyVerifier } from './verifier.js';

const EXPIRY_WARNING_MS = 7 * 86_400_000;
const LOCAL_HOSTS = ['', 'localhost', '127.0.0.1', '::1'];

interface Login {
  readonly request: LoginRequest;
  readonly caller: PamCaller;
  readonly person: Person;
  /** For a token login to an account of the site's domain. */
  readonly domain?: DomainLogin;
}

/** A token that has verified its holder, with the secret that it gave. */
type ProvenToken = FoundToken & { readonly secret: Uint8Array | undefined };

export class LoginHandler {
  readonly #challenger = new Challenger();

  constructor(
    private readonly users: UserLookup,
    private readonly directory: DirectorySync,
    private readonly finder: TokenFinder,
    private readonly verifier: () => PolicyVerifier,
    private readonly grants: UserGrants,
    private readonly keyrings: Keyrings,
    private readonly domain: DomainLogins,
    private readonly audit: AuditReporter,
    private readonly refusals: RefusalLog,
  ) {}

  async handle(request: LoginRequest, caller: PamCaller): Promise<PamOutcome> {
    let person: Person | undefined;
    try {
      person = await this.users.identify(request, caller);
      if (person) return await this.#logIn({ request, caller, person });
      if (request.verb === 'suggest') return ['nameless'];
      throw new Refusal('no-account', 'There is no such user.');
    } catch (error) {
      const { code, message } = asRefusal(caller.signal.aborted ? caller.signal.reason : error);
      const who = person?.user ?? (request.user || 'Someone');
      this.refusals.report({
        user: person?.user,
        callerUid: caller.uid,
        code,
        message: `${who} was refused ${origin(request, caller)} (${code}): ${message}`,
      });
      return ['refused', code, message];
    }
  }

  async #logIn(login: Login): Promise<PamOutcome> {
    const { request, caller, person } = login;
    const byPassword = request.verb === 'session';
    if (!person.governed || person.uid === 0) return ['free'];
    // A site with tokens grants when PAM authenticates, and a site with passwords when PAM opens the session.
    if (this.verifier().usesPasswords !== byPassword) return ['free'];

    // With `session` the caller claims to have checked a password, and only root is believed.
    if (caller.uid !== 0 && (caller.uid !== person.uid || byPassword)) {
      throw new Refusal('not-yours', 'A program without privileges may only unlock the session of its own user.');
    }
    if (request.verb === 'seat') {
      throw new Refusal('token-skipped', 'This way of logging in does not ask for your token. Log in with the token.');
    }
    if (!byPassword && !LOCAL_HOSTS.includes(request.remoteHost)) {
      throw new Refusal('remote', 'A token cannot be used to log in from another host.');
    }
    const domain = byPassword ? undefined : await this.domain.begin(person, this.verifier().site);
    await this.directory.fetchPolicy(person.user, caller.signal);
    if (!byPassword) return this.#logInByToken({ ...login, domain });
    return this.#grant(login, this.verifier().accept({ user: person.user, key: null }), 'password');
  }

  /** Asks for a finger. If the token has no sensor, it starts again with a PIN. */
  async #logInByToken(login: Login, pin?: string): Promise<PamOutcome> {
    const { request, person, caller } = login;
    const found = await this.finder.find(person.user, caller);
    try {
      // A PIN is allowed only for a token with no sensor, and the token may have been swapped during the prompt.
      if (pin !== undefined && (await found.token.info({ signal: caller.signal })).sensor) {
        throw new Refusal('pin-not-allowed', 'This token has a fingerprint sensor, so a PIN will not do.');
      }
      const secretSalt = request.version > 1 ? KEYRING_SALT : undefined;
      const secret = await this.#challenger.challenge(found.token, found.wallet, caller, { pin, secretSalt });
      await login.domain?.checkAccount();
      const password = secret && (await this.keyrings.passwordOf(found.wallet, secret));
      const granted = await this.#grant(login, found.accepted, pin === undefined ? 'finger' : 'PIN', {
        ...found,
        secret,
      });
      if (password) caller.handOn(password);
      return granted;
    } catch (error) {
      if (pin !== undefined || !(error instanceof TokenError) || error.code !== 'no-sensor') throw error;
    } finally {
      await found.token.close();
    }
    // The token is closed by now, so an unanswered prompt does not block other logins.
    return this.#logInByToken(login, await this.#askPin(caller));
  }

  async #askPin(caller: PamCaller): Promise<string> {
    if (!this.verifier().site.tokens?.['pin-only']) {
      throw new Refusal('pin-not-allowed', 'This token has no fingerprint sensor, and this site does not allow a PIN.');
    }
    const pin = await caller.askSecret('Token PIN: ');
    if (!pin) throw new Refusal('bad-pin', 'No PIN was given.');
    return pin;
  }

  async #grant(login: Login, verified: AcceptedPolicy, method: string, found?: ProvenToken): Promise<PamOutcome> {
    const { request, caller, person } = login;
    caller.signal.throwIfAborted();
    // The serial is stored before the grant, so that a power cut cannot make an older policy valid again.
    const { store } = this.verifier();
    await store.storeSerial(person.user, verified.policy.serial);
    // The first version's module never says that it has opened a session, and with `session` it is opening one.
    const sessionless = request.version > 1 && request.verb !== 'session';
    const { ticket, accepted } = await this.grants
      .login(person, { pid: caller.pid, sessionless }, verified, found?.token.device.id)
      .catch((error: unknown) => {
        // The cause may be that the cached account is out of date.
        this.users.forget(person.user);
        throw error;
      });
    if (found) await updateToken(found, accepted.signed, caller);
    await login.domain?.getTicket(found?.secret, caller);
    if (caller.signal.aborted) {
      await this.grants.logout(ticket.id);
      throw caller.signal.reason;
    }

    const message = `${person.user} logged in by ${method} ${origin(request, caller)}`;
    this.refusals.flushUser(person.user);
    this.audit.report({ kind: 'login', message, ...auditFields(accepted) });
    void store.checkpoint(Infinity);
    const expires = accepted.policy.expires.getTime();
    if (expires - store.now() < EXPIRY_WARNING_MS) {
      caller.tell(`Your policy expires on ${formatTime(expires / 1000)}. Ask a security officer to renew it.`);
    }
    return ['granted', request.user || person.user, ticket.id];
  }
}

/** Writes the policy in force to a token that holds an older one. The login's touch also authorises this write. */
async function updateToken({ token, wallet }: FoundToken, policy: Uint8Array, caller: PamCaller): Promise<void> {
  if (wallet.policy && Buffer.compare(wallet.policy, policy) === 0) return;
  try {
    await token.write(packWallet({ ...wallet, policy }), {
      signal: caller.signal,
      timeoutMs: 15_000,
      // Some cards need a second finger to give up their management key.
      onProgress: ({ step }) => step === 'touch' && caller.tell('Touch the sensor again to update your token'),
    });
    caller.tell('Your token now holds your latest policy');
  } catch (error) {
    caller.tell(`Your latest policy is in force here, but is not on your token. ${messageOf(error)}`);
  }
}

function origin({ service }: LoginRequest, { pid, uid }: PamCaller): string {
  return `through ${service} (pid ${pid}, uid ${uid})`;
}
