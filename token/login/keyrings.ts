/** Gives a login its keyring's password, but only once the organisation could recover it. */
import { mkdir, readFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { messageOf } from '../../common/index.js';
import { keyId, toPublicKey, type Wallet } from '../../policy-schema/index.js';
import { formatEscrow, parseEscrow, sealEscrow } from '../keyring/escrow.js';
import { escrowFile } from '../keyring/escrow-folder.js';
import { keyringPassword } from '../keyring/password.js';
import { replaceFile, syncDirectory } from './disk.js';
import type { PolicyVerifier } from './verifier.js';

export class Keyrings {
  constructor(
    private readonly state: string,
    private readonly verifier: () => PolicyVerifier,
    private readonly notice: (text: string) => void,
  ) {}

  /** Undefined if there is no escrow and none can be written. Call it while the token is open, so that none overlap. */
  async passwordOf({ user, key }: Wallet, secret: Uint8Array): Promise<string | undefined> {
    const password = keyringPassword(secret);
    const token = keyId(key);
    const file = escrowFile(this.state, user, token);
    const stored = await readFile(file, 'utf8')
      .then(parseEscrow)
      .catch(() => undefined);
    try {
      const { root, handovers, site, store } = this.verifier();
      const named = site.tokens?.['recovery-key'];
      const recoveryKey = named === undefined ? root : toPublicKey(named);
      if (stored?.recoveryKey === keyId(recoveryKey)) return password;
      if (named === undefined && handovers.some(({ compromised }) => compromised)) {
        throw new Error('the founding key is no longer trusted, and the site file names no recovery key');
      }
      const made = stored?.made ?? new Date(store.now()).toISOString();
      const escrow = sealEscrow(password, { organisation: site.organisation, user, token, made }, recoveryKey);
      await this.#write(file, formatEscrow(escrow));
      return password;
    } catch (error) {
      const outcome = stored ? 'is still recovered with an earlier key' : 'stays locked';
      this.notice(`The keyring of ${user} ${outcome}, as its escrow cannot be written: ${messageOf(error)}`);
      return stored && password;
    }
  }

  async #write(file: string, text: string): Promise<void> {
    const folder = dirname(file);
    await mkdir(folder, { recursive: true, mode: 0o700 });
    await replaceFile(file, text);
    for (const parent of [dirname(folder), this.state]) await syncDirectory(parent);
  }
}
