/** One command at the desk: the person, the folder and the tokens that are plugged in. */
import { openWallet, type Trust, TrustError, type Wallet } from '../../policy-schema/index.js';
import { type Device, probe, type Token, TokenError, type Tokens, type Wait } from '../device/index.js';
import { DeskError } from './errors.js';
import { readSecret } from './files.js';
import { defaultFolder, Desk, readTrust } from './folder.js';
import type { Terminal } from './terminal.js';

/** What a command needs of the machine. */
export interface Surroundings {
  openTerminal(): Terminal;
  startTokens(): Tokens;
  /** Where a workstation keeps its root and site, for a holder who has no desk. */
  readonly workstation: string;
}

/** The options that many commands share. */
export interface Settings {
  desk?: string;
  device?: string;
  signer?: string;
  root?: boolean;
  rootKey?: string;
  pinFile?: string;
  passphraseFile?: string;
  yes?: boolean;
  json?: boolean;
}

/** A device that was asked what it holds. `problem` says why it has no `token`, or why its data is no wallet. */
export interface Attached {
  readonly device: Device;
  readonly token?: Token;
  readonly wallet?: Wallet;
  readonly problem?: Error;
}

export const isNamed = ({ id, serial }: Device, name: string): boolean => name === id || name === serial;

export class Sitting {
  readonly desk: Desk;
  readonly terminal: Terminal;
  #tokens: Tokens | undefined;
  #answers: AsyncGenerator<Attached, void> | undefined;
  readonly #attached: Attached[] = [];

  constructor(
    readonly settings: Settings,
    private readonly surroundings: Surroundings,
  ) {
    this.desk = new Desk(settings.desk ?? defaultFolder());
    this.terminal = surroundings.openTerminal();
  }

  get wait(): Wait {
    return { signal: this.terminal.signal };
  }

  /** The desk's trust or, on a machine that is no desk, the workstation's. */
  anyTrust(): Trust | undefined {
    return readTrust(this.desk.folder) ?? readTrust(this.surroundings.workstation);
  }

  /** Every device; or, if some have `named` for their id or serial, at least those, so a silent one delays nothing. */
  async attached(named?: string): Promise<readonly Attached[]> {
    const tokens = (this.#tokens ??= this.surroundings.startTokens());
    const wanted = named === undefined ? [] : (await tokens.list()).filter((device) => isNamed(device, named));
    const hasAnswered = ({ id }: Device): boolean => this.#attached.some(({ device }) => device.id === id);
    this.#answers ??= this.#ask(tokens);
    while (wanted.length === 0 || !wanted.every(hasAnswered)) {
      const { done, value } = await this.#answers.next();
      if (done) break;
      this.#attached.push(value);
    }
    if (this.terminal.signal.aborted) throw new TokenError('cancelled');
    return this.#attached.toSorted((a, b) => (a.device.id < b.device.id ? -1 : 1));
  }

  async *#ask(tokens: Tokens): AsyncGenerator<Attached, void> {
    for await (const { device, token, stored, error } of probe(tokens, this.wait)) {
      if (error?.code === 'no-card') continue;
      yield { device, token, problem: error, ...(stored && readWallet(stored)) };
    }
  }

  /** From `file` if there is one; otherwise typed unseen, or the next line of standard input. */
  async secret(what: string, file?: string): Promise<string> {
    const secret = file ? readSecret(file) : await this.#askSecret(what);
    if (secret) return secret;
    throw new DeskError(
      'no-secret',
      `the ${what} was not given`,
      'Type it, or give it in a file or on standard input.',
    );
  }

  /** A person types it twice, since a slip here would lock them out. */
  async newSecret(what: string, file?: string): Promise<string> {
    const secret = await this.secret(what, file);
    if (!file && this.terminal.interactive && secret !== (await this.#askSecret(`${what}, again`))) {
      throw new DeskError('bad-secret', 'the two entries differ, and nothing was changed');
    }
    return secret;
  }

  #askSecret(what: string): Promise<string | undefined> {
    return this.terminal.ask(`Type the ${what}: `, { hidden: true });
  }

  async confirm(consequence: string): Promise<void> {
    this.terminal.say(consequence);
    if (this.settings.yes) return;
    if (!this.terminal.interactive)
      throw new DeskError('not-confirmed', 'nothing was changed', 'Give --yes to go ahead.');
    const answer = await this.terminal.ask('Go ahead? [y/N] ');
    if (!/^\s*y(es)?\s*$/i.test(answer ?? '')) throw new DeskError('not-confirmed', 'nothing was changed');
  }

  async close(): Promise<void> {
    await this.#answers?.return();
    await Promise.all(this.#attached.map(({ token }) => token?.close()));
    await this.#tokens?.close();
    this.terminal.close();
  }
}

function readWallet(stored: Uint8Array): Pick<Attached, 'wallet' | 'problem'> {
  try {
    return { wallet: openWallet(stored) };
  } catch (problem) {
    if (problem instanceof TrustError) return { problem };
    throw problem;
  }
}
