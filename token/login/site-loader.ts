/** Gets the site file from pulsed, builds the policy verifier for it, and writes the PAM module's governed record. */
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { messageOf } from '../../common/index.js';
import { toPublicKey, untaintedRootId, verifySiteFile } from '../../policy-schema/index.js';
import type { Clock } from './clock.js';
import { oneAtATime } from './disk.js';
import { formatRecord, writeRecord } from './governed-record.js';
import type { PulsedClient } from './pulsed.js';
import { Refusal } from './refusal.js';
import { TrustStore } from './store/trust-store.js';
import { PolicyVerifier } from './verifier.js';

const noSite = (cause: string): Refusal =>
  new Refusal('no-site', `This workstation has no valid site file: ${cause}. Tell your administrator.`);

export class SiteLoader {
  #current: PolicyVerifier | Refusal = noSite('pulsed has not answered yet');
  #signedSite: string | undefined;
  #recordWritten: Promise<void> = Promise.resolve();
  /**
   * A planned handover keeps its store. A compromise starts another, since a thief may have signed what the last one
   * holds. So does pinning another key, which therefore neither loses the old one's serials nor applies them.
   */
  readonly #stores = new Map<string, TrustStore>();

  constructor(
    private readonly pulsed: PulsedClient,
    private readonly clock: Clock,
    private readonly paths: Readonly<Record<'rootKey' | 'record' | 'state' | 'runtime', string>>,
    private readonly notice: (text: string) => void,
  ) {}

  /** The verifier, or undefined while there is no valid site. */
  get current(): PolicyVerifier | undefined {
    return this.#current instanceof Refusal ? undefined : this.#current;
  }

  /** Throws a refusal while there is no valid site. Do not keep the result: each new site has a new verifier. */
  readonly verifier = (): PolicyVerifier => {
    if (this.#current instanceof Refusal) throw this.#current;
    return this.#current;
  };

  /** pulsed stores the site file and refuses older ones. If it does not answer, this throws and changes nothing. */
  readonly load = oneAtATime(async () => {
    const signed = (await this.pulsed.call('site.get', {}))?.signed;
    try {
      if (signed === undefined) throw new Error('see "pulsectl status"');
      if (signed !== this.#signedSite) {
        const root = toPublicKey(await readFile(this.paths.rootKey, 'utf8'));
        const verified = verifySiteFile(Buffer.from(signed, 'base64'), root);
        this.#current = new PolicyVerifier(verified, await this.#storeOf(untaintedRootId(verified)), this.clock);
        this.#signedSite = signed;
      }
    } catch (error) {
      this.#current = noSite(messageOf(error));
      this.#signedSite = undefined;
      return this.notice(this.#current.message);
    }
    this.#recordWritten = this.#writeRecord();
  });

  isLoaded(signedSite: Uint8Array): boolean {
    return Buffer.from(signedSite).toString('base64') === this.#signedSite;
  }

  /** Resolves once the governed record has been written for the site that was last loaded. */
  recordWritten(): Promise<void> {
    return this.#recordWritten;
  }

  async close(): Promise<void> {
    await Promise.all([this.#recordWritten, ...[...this.#stores.values()].map((store) => store.close())]);
  }

  readonly #writeRecord = oneAtATime(async () => {
    if (!this.current || this.#signedSite === undefined) return;
    try {
      await writeRecord(this.paths.record, formatRecord(this.current.site, Buffer.from(this.#signedSite, 'base64')));
    } catch (error) {
      this.notice(`Only root can log in while this service is down: ${this.paths.record}: ${messageOf(error)}`);
    }
  });

  async #storeOf(rootId: string): Promise<TrustStore> {
    const [directory, fallback] = [join(this.paths.state, rootId), join(this.paths.runtime, `${rootId}.unsaved`)];
    const store = this.#stores.get(rootId) ?? (await TrustStore.open(directory, fallback, this.clock, this.notice));
    this.#stores.set(rootId, store);
    return store;
  }
}
