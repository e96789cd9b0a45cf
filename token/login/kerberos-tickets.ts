/** Keeps a Kerberos ticket in the credential cache of each domain user who has a grant, and takes it away afterwards. */
import type { KeyObject, X509Certificate } from 'node:crypto';
import { mkdirSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../common/index.js';
import type { Person } from '../../daemon/client/index.js';
import type { CredentialCaches } from '../kerberos/caches.js';
import { deriveKey, keySeed } from '../kerberos/key.js';
import type { AccountQuery } from './domain-accounts.js';

const RETRY_MS = { first: 5000, longest: 5 * 60_000 };
/** Timers stand still while a laptop sleeps, and a ticket's lifetime does not. */
const WAKE_MS = 60_000;

export interface TicketOptions {
  readonly caches: CredentialCaches;
  /** Has an empty file for each uid whose cache must be destroyed. A reboot must delete it. */
  readonly folder: string;
  readonly firstRetryMs?: number;
  hasGrant(uid: number): boolean;
  notice(text: string): void;
}

export interface TicketLogin {
  readonly person: Pick<Person, 'uid' | 'user'>;
  /** The token's, if it gives one. */
  readonly secret: Uint8Array | undefined;
  /** The answer that the login has asked for already. */
  readonly account: ReturnType<AccountQuery>;
  readonly query: AccountQuery;
}

/** It lasts as long as the grant, so it has only the key's seed and not the secret, which also opens the keyring. */
type Renewal = Omit<TicketLogin, 'secret'> & { readonly seed: Buffer; readonly signal: AbortSignal };

export class KerberosTickets {
  /** Aborting stops the renewals for that uid. */
  readonly #holders = new Map<number, AbortController>();
  /** The last change to each cache, so that a ticket which arrives late cannot outlast the end of its grant. */
  readonly #changes = new Map<number, Promise<unknown>>();

  constructor(private readonly options: TicketOptions) {}

  /** Takes over from the previous run, once its grants are known. Their tickets stay, but cannot be renewed. */
  restore(): void {
    mkdirSync(this.options.folder, { recursive: true });
    for (const uid of readdirSync(this.options.folder)) this.#holders.set(Number(uid), new AbortController());
    this.review();
  }

  /** Call it once the user has a grant. Resolves after the first attempt: with the reason, if that failed. */
  obtain({ secret, ...login }: TicketLogin): Promise<string | undefined> {
    const { uid } = login.person;
    const stop = new AbortController();
    this.#holders.get(uid)?.abort();
    this.#holders.set(uid, stop);
    this.#mark(uid, (file) => writeFileSync(file, ''));
    this.review();
    if (!secret) return Promise.resolve(undefined);
    const renewal = { ...login, seed: keySeed(secret), signal: stop.signal };
    return new Promise((resolve) => void this.#keepFresh(renewal, resolve).finally(() => resolve(undefined)));
  }

  /** Call it when a grant may have ended. */
  review(): void {
    for (const [uid, stop] of this.#holders) {
      if (this.options.hasGrant(uid)) continue;
      stop.abort();
      this.#holders.delete(uid);
      this.#change(uid, () => this.options.caches.destroy(uid)).then(
        () => this.#holders.has(uid) || this.#mark(uid, (file) => rmSync(file, { force: true })),
        (error: unknown) => this.options.notice(`The Kerberos ticket of uid ${uid} stays: ${messageOf(error)}`),
      );
    }
  }

  /** Leaves the tickets, as the grants are left. */
  async close(): Promise<void> {
    for (const stop of this.#holders.values()) stop.abort();
    await Promise.all(this.#changes.values());
  }

  /** Gets a new ticket halfway through each one's life. An account with no certificate at all is left alone. */
  async #keepFresh({ seed, signal, ...login }: Renewal, onAttempt: (failure?: string) => void): Promise<void> {
    const { uid, user } = login.person;
    const firstRetryMs = this.options.firstRetryMs ?? RETRY_MS.first;
    let key: KeyObject | undefined;
    let lastFailure: string | undefined;
    for (let failures = 0, asked = login.account; ; asked = login.query()) {
      let pauseMs: number;
      try {
        const account = await asked;
        if (!account?.certificates.length) return;
        key ??= await deriveKey(seed);
        const certificate = certificateFor(key, account.certificates);
        const request = { uid, principal: account.principal, kdc: account.controller, certificate, key };
        const seconds = await this.#change(
          uid,
          () => (signal.throwIfAborted(), this.options.caches.fill(request, signal)),
        );
        [pauseMs, failures, lastFailure] = [Math.max(firstRetryMs, seconds * 500), 0, undefined];
      } catch (error) {
        if (signal.aborted) return;
        const failure = messageOf(error);
        if (failure !== lastFailure) this.options.notice(`${user} has no new Kerberos ticket: ${failure}`);
        [pauseMs, lastFailure] = [Math.min(firstRetryMs * 2 ** failures++, RETRY_MS.longest), failure];
      }
      onAttempt(lastFailure);
      await pause(pauseMs, signal);
      if (signal.aborted) return;
    }
  }

  #change<T>(uid: number, step: () => Promise<T>): Promise<T> {
    const result = (this.#changes.get(uid) ?? Promise.resolve()).then(step);
    this.#changes.set(
      uid,
      result.catch(() => undefined),
    );
    return result;
  }

  #mark(uid: number, change: (file: string) => void): void {
    try {
      change(join(this.options.folder, String(uid)));
    } catch (error) {
      this.options.notice(`A Kerberos ticket may outlast its grant if this service restarts: ${messageOf(error)}`);
    }
  }
}

/** Of those for this key that have begun, the one that lasts longest. */
function certificateFor(key: KeyObject, certificates: readonly X509Certificate[]): X509Certificate {
  const [latest] = certificates
    .filter((each) => each.checkPrivateKey(key) && Date.parse(each.validFrom) <= Date.now())
    .sort((a, b) => Date.parse(b.validTo) - Date.parse(a.validTo));
  if (!latest) throw new Error('the account has no certificate for this token');
  if (Date.parse(latest.validTo) < Date.now()) throw new Error(`the token's certificate expired on ${latest.validTo}`);
  return latest;
}

async function pause(milliseconds: number, signal: AbortSignal): Promise<void> {
  const began = Date.now();
  for (let left = milliseconds; left > 0 && !signal.aborted;) {
    await sleep(Math.min(left, WAKE_MS), undefined, { signal, ref: false }).catch(() => undefined);
    left = Math.min(left - WAKE_MS, began + milliseconds - Date.now());
  }
}
