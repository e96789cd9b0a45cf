/**
 * Finds a user's token among those that are plugged in, by the wallet that each stores: a user name, the token's public
 * key and a signed policy. Reading a wallet uses up no finger or PIN tries.
 */
import { openWallet, type Wallet } from '../../policy-schema/index.js';
import { probe, TokenError, type Probed, type Token, type Tokens } from '../device/index.js';
import type { PamCaller } from './pam-protocol.js';
import { asRefusal, Refusal, type RefusalCode } from './refusal.js';
import type { AcceptedPolicy, PolicyVerifier } from './verifier.js';

const PLUG_IN_TIMEOUT_MS = 10_000;
/** How long a token has to answer when only its user's name is wanted. */
const NAME_TIMEOUT_MS = 5000;

const ABSENT: readonly RefusalCode[] = ['removed', 'no-card'];
/** If no device will do, the user is shown the refusal with the lowest rank. */
const Rank = { badPolicy: 0, unreadable: 1, foreign: 2, blank: 3 } as const;

export interface FoundToken {
  /** It is open, and the receiver must close it. */
  readonly token: Token;
  readonly wallet: Wallet;
  readonly accepted: AcceptedPolicy;
}

interface Rejection {
  readonly rank: number;
  readonly refusal: Refusal;
}

export class TokenFinder {
  constructor(
    private readonly tokens: Tokens,
    private readonly verifier: () => PolicyVerifier,
    private readonly plugInTimeoutMs = PLUG_IN_TIMEOUT_MS,
  ) {}

  /** Returns a token that names this user and has a valid policy. It has not yet proved that it holds the key. */
  find(user: string, caller: PamCaller): Promise<FoundToken> {
    return this.waitForToken(caller, () => this.#search(user, caller.signal));
  }

  /** The user names on the attached tokens, unverified. */
  async userNames(signal: AbortSignal): Promise<string[]> {
    const names = new Set<string>();
    for await (const probed of probe(this.tokens, { signal, timeoutMs: NAME_TIMEOUT_MS })) {
      await probed.token?.close();
      try {
        names.add(walletOf(probed).user);
      } catch {
        // A blank or unreadable device is skipped.
      }
    }
    return [...names];
  }

  /** Prompts for a token if `search` finds nothing, and searches again whenever the attached devices change. */
  async waitForToken<T>(caller: PamCaller, search: () => Promise<T | undefined>): Promise<T> {
    let changed: boolean;
    let timedOut = false;
    let wake = (): void => undefined;
    const stopWatching = this.tokens.onChange(() => {
      changed = true;
      wake();
    });
    let timer: NodeJS.Timeout | undefined;
    caller.signal.addEventListener('abort', () => wake());

    try {
      while (!timedOut) {
        changed = false;
        const found = await search();
        if (found) return found;
        if (!timer) {
          caller.tell('Plug in your token');
          timer = setTimeout(() => {
            timedOut = true;
            wake();
          }, this.plugInTimeoutMs);
        }
        if (!changed && !timedOut) await new Promise<void>((resolve) => (wake = resolve));
        caller.signal.throwIfAborted();
      }
      throw new Refusal('no-token', 'No token was found. Plug in your token and try again.');
    } finally {
      clearTimeout(timer);
      stopWatching();
    }
  }

  /** Returns undefined if nothing is attached, and throws if only unsuitable devices are. */
  async #search(user: string, signal: AbortSignal): Promise<FoundToken | undefined> {
    const rejections: Rejection[] = [];
    for await (const probed of probe(this.tokens, { signal })) {
      const result = this.#examine(probed, user);
      if ('wallet' in result && probed.token) return { ...result, token: probed.token };
      await probed.token?.close();
      if ('refusal' in result && !ABSENT.includes(result.refusal.code)) rejections.push(result);
    }
    signal.throwIfAborted();
    const [mostRelevant] = rejections.sort((a, b) => a.rank - b.rank);
    if (mostRelevant) throw mostRelevant.refusal;
    return undefined;
  }

  #examine(probed: Probed, user: string): Omit<FoundToken, 'token'> | Rejection {
    let wallet: Wallet | undefined;
    try {
      wallet = walletOf(probed);
      if (wallet.user === user) return { wallet, accepted: this.verifier().accept(wallet, wallet.policy) };
      const refusal = new Refusal('foreign-token', 'This token belongs to someone else. Plug in your own.');
      return { rank: Rank.foreign, refusal };
    } catch (error) {
      const refusal = asRefusal(error);
      return { rank: wallet ? Rank.badPolicy : refusal.code === 'no-key' ? Rank.blank : Rank.unreadable, refusal };
    }
  }
}

function walletOf({ stored, error }: Probed): Wallet {
  if (error) throw error;
  if (!stored) throw new TokenError('no-key');
  return openWallet(stored);
}
