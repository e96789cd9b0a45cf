/** Finds a user's token among all that are attached, without spending a try on any. */
import { openWallet, type Wallet } from '../../policy-schema/index.js';
import { probe, TokenError, type Probed, type Token, type Tokens } from '../device/index.js';
import { asRefusal, Refusal, type RefusalCode } from './refusal.js';
import type { Caller } from './pam-server.js';
import type { Accepted } from './verifier.js';

/** A token that stays silent for this long is not waited for when only a name is wanted. */
const NAMING_TIMEOUT_MS = 5000;

const ABSENT: readonly RefusalCode[] = ['removed', 'no-card'];

export interface Found {
  /** Open: the receiver must close it. */
  readonly token: Token;
  readonly wallet: Wallet;
  readonly accepted: Accepted;
}

interface Waiting {
  readonly tokens: Tokens;
  readonly caller: Pick<Caller, 'signal' | 'tell'>;
  /** How long to wait for a token to be plugged in. */
  readonly patienceMs: number;
}

export interface Search extends Waiting {
  readonly user: string;
  /** Throws if the wallet's policy is no good. */
  accept(wallet: Wallet): Accepted;
}

/** Why a device was no use. The lower the rank, the more likely it is what the user needs to hear. */
interface Miss {
  readonly rank: number;
  readonly refusal: Refusal;
}

function walletOf({ stored, error }: Probed): Wallet {
  if (error) throw error;
  if (!stored) throw new TokenError('no-key');
  return openWallet(stored);
}

/** The users whom the attached tokens name. Nothing is proved by this. */
export async function namesOnTokens(tokens: Tokens, signal: AbortSignal): Promise<string[]> {
  const names = new Set<string>();
  for await (const probed of probe(tokens, { signal, timeoutMs: NAMING_TIMEOUT_MS })) {
    await probed.token?.close();
    try {
      names.add(walletOf(probed).user);
    } catch {
      // A device that names nobody is no reason to stop asking the others.
    }
  }
  return [...names];
}

function examine(probed: Probed, search: Search): Omit<Found, 'token'> | Miss {
  let wallet: Wallet | undefined;
  try {
    wallet = walletOf(probed);
    if (wallet.user === search.user) return { wallet, accepted: search.accept(wallet) };
    return { rank: 2, refusal: new Refusal('foreign-token', 'This token belongs to someone else. Plug in your own.') };
  } catch (error) {
    const refusal = asRefusal(error);
    return { rank: wallet ? 0 : refusal.code === 'no-key' ? 3 : 1, refusal };
  }
}

/** Undefined when nothing is attached. */
async function lookForUser(search: Search): Promise<Found | undefined> {
  const misses: Miss[] = [];
  for await (const probed of probe(search.tokens, { signal: search.caller.signal })) {
    const result = examine(probed, search);
    if ('wallet' in result && probed.token) return { ...result, token: probed.token };
    await probed.token?.close();
    if ('refusal' in result && !ABSENT.includes(result.refusal.code)) misses.push(result);
  }
  search.caller.signal.throwIfAborted();
  const [nearest] = misses.sort((a, b) => a.rank - b.rank);
  if (nearest) throw nearest.refusal;
  return undefined;
}

export function findToken(search: Search): Promise<Found> {
  return oncePluggedIn(search, () => lookForUser(search));
}

/** Asks for a token if `look` finds nothing, and looks again whenever the attached devices change. */
export async function oncePluggedIn<T>(search: Waiting, look: () => Promise<T | undefined>): Promise<T> {
  const { tokens, caller } = search;
  let changed: boolean;
  let late = false;
  let wake = (): void => undefined;
  const stopWatching = tokens.onChange(() => {
    changed = true;
    wake();
  });
  let timer: NodeJS.Timeout | undefined;
  caller.signal.addEventListener('abort', () => wake());

  try {
    while (!late) {
      changed = false;
      const found = await look();
      if (found) return found;
      if (!timer) {
        caller.tell('Plug in your token');
        timer = setTimeout(() => {
          late = true;
          wake();
        }, search.patienceMs);
      }
      if (!changed && !late) await new Promise<void>((resolve) => (wake = resolve));
      caller.signal.throwIfAborted();
    }
    throw new Refusal('no-token', 'No token was found. Plug in your token and try again.');
  } finally {
    clearTimeout(timer);
    stopWatching();
  }
}
