/** The tokens that are plugged in, and which of them an operation means. */
import { openWallet, TrustError, type Wallet } from '../../policy-schema/index.js';
import { type Device, probe, type Token, TokenError, type Tokens } from '../device/index.js';
import { attempt, DeskError } from './errors.js';

/** A device that has been read. `problem` says why it has no `token`, or why its data is not a wallet. */
export interface AttachedToken {
  readonly device: Device;
  readonly token?: Token;
  readonly wallet?: Wallet;
  readonly problem?: Error;
}

export type OpenToken = AttachedToken & { readonly token: Token };
export type EnrolledToken = OpenToken & { readonly wallet: Wallet };

interface Wanted {
  /** Completes "plug in …". */
  readonly what: string;
  /** A device's id or serial number, or its holder's name. */
  readonly named: string | undefined;
  /** Narrows the choice when no token is named. */
  readonly fits?: (found: AttachedToken) => boolean;
  /** The option that names the token, if that is not `--device`. */
  readonly option?: string;
}

const isNamed = ({ id, serial }: Device, name: string): boolean => name === id || name === serial;

export const isCalled = ({ device, wallet }: AttachedToken, name: string): boolean =>
  isNamed(device, name) || wallet?.user === name;

export class AttachedTokens {
  #tokens: Tokens | undefined;
  #answers: AsyncGenerator<AttachedToken, void> | undefined;
  readonly #answered: AttachedToken[] = [];

  /** `start` is called only when a token is first needed. */
  constructor(
    private readonly start: () => Tokens,
    private readonly signal: AbortSignal,
  ) {}

  /** Waits for every device or, if `named` is an id or a serial number, only for those that have it. */
  async list(named?: string): Promise<readonly AttachedToken[]> {
    const tokens = (this.#tokens ??= this.start());
    const wanted = named === undefined ? [] : (await tokens.list()).filter((device) => isNamed(device, named));
    const hasAnswered = ({ id }: Device): boolean => this.#answered.some(({ device }) => device.id === id);
    this.#answers ??= this.#readAll(tokens);
    while (wanted.length === 0 || !wanted.every(hasAnswered)) {
      const { done, value } = await this.#answers.next();
      if (done) break;
      this.#answered.push(value);
    }
    if (this.signal.aborted) throw new TokenError('cancelled');
    return this.#answered.toSorted((a, b) => (a.device.id < b.device.id ? -1 : 1));
  }

  /** Throws unless exactly one token matches. */
  async choose({ what, named, fits = () => true, option = '--device' }: Wanted): Promise<OpenToken> {
    const all = await this.list(named);
    const matches = all.filter((one) => (named === undefined ? fits(one) : isCalled(one, named)));
    const names = (some: readonly AttachedToken[]): string => some.map((one) => nameOf(one, all)).join(', ');
    if (matches.length > 1) {
      const hint = `Choose one with ${option}.`;
      throw new DeskError('several-tokens', `several tokens could be meant: ${names(matches)}`, hint);
    }
    const [found] = matches;
    if (found?.token) return found as OpenToken;
    // A device that could not be read may be the one that is wanted, so its error is more useful than "no token".
    const fault = (found ?? all.find(({ token }) => !token))?.problem;
    if (fault) throw fault;
    const present = all.length > 0 ? `Plugged in: ${names(all)}.` : 'No token is plugged in.';
    throw new DeskError('no-token', named === undefined ? `plug in ${what}` : `no token is named ${named}`, present);
  }

  /** The named token, or the only one. */
  only(named?: string): Promise<OpenToken> {
    return this.choose({ what: 'a token', named });
  }

  async ofUser(user: string, named?: string): Promise<EnrolledToken> {
    const fits = ({ wallet }: AttachedToken): boolean => wallet?.user === user;
    const found = requireEnrolled(await this.choose({ what: `${user}'s token`, named, fits }));
    if (!fits(found)) throw new DeskError('no-token', `that token is ${found.wallet.user}'s, not ${user}'s`);
    return found;
  }

  async close(): Promise<void> {
    await this.#answers?.return();
    await Promise.all(this.#answered.map(({ token }) => token?.close()));
    await this.#tokens?.close();
  }

  async *#readAll(tokens: Tokens): AsyncGenerator<AttachedToken, void> {
    for await (const { device, token, stored, error } of probe(tokens, { signal: this.signal })) {
      if (error?.code === 'no-card') continue;
      const wallet = stored && attempt(() => openWallet(stored));
      yield wallet instanceof TrustError
        ? { device, token, problem: wallet }
        : { device, token, wallet, problem: error };
    }
  }
}

/** Some makers give every token the same serial number. Such tokens are named by their device id. */
function nameOf({ device, wallet, token }: AttachedToken, all: readonly AttachedToken[]): string {
  const isShared = all.filter((other) => other.device.serial === device.serial).length > 1;
  const holder = wallet?.user ?? (token ? 'not enrolled' : 'not answering');
  return `${(isShared ? undefined : device.serial) ?? device.id} (${holder})`;
}

export function requireEnrolled(found: OpenToken): EnrolledToken {
  if (found.wallet) return found as EnrolledToken;
  const reason = found.problem ? `cannot be read: ${found.problem.message}` : 'is not enrolled';
  const name = found.device.serial ?? found.device.id;
  throw new DeskError('not-enrolled', `token ${name} ${reason}`, 'Enrol it with `pulse-token enrol USER`.');
}
