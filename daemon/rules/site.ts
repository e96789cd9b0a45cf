/** The site in force: the newest that the pinned root key has signed and this workstation has seen. */
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { compileSite, messageOf, toPublicKey, verifySite, writeDurably } from '../../policy-schema/index.js';
import type { PublicKey, SiteDocument } from '../../policy-schema/index.js';
import { PulseError } from '../client/index.js';
import type { Problems } from '../system/problems.js';
import type { Store } from '../system/store.js';

export interface SignedSite {
  readonly site: SiteDocument;
  /** Base64. */
  readonly signed: string;
  readonly root: PublicKey;
}

/** The last site in force, which is both the record against rollback and the stand-in for a damaged file. */
export type SiteRecord = Omit<SignedSite, 'site'>;

/** A good signature does not show that a site's rules use only names that it has. */
export function usableSite(bytes: Uint8Array, root: PublicKey): SiteDocument {
  const site = verifySite(bytes, root);
  compileSite(site);
  return site;
}

export class Sites {
  current: SignedSite | undefined;
  readonly #file: string;
  readonly #rootFile: string;

  constructor(
    folder: string,
    private readonly store: Store<SiteRecord>,
    private readonly problems: Problems,
  ) {
    this.#file = join(folder, 'site.signed');
    this.#rootFile = join(folder, 'root.pem');
    store.load(({ signed, root }) => {
      this.current = { site: usableSite(Buffer.from(signed, 'base64'), root), signed, root };
    });
  }

  /** Reads the installed file. If it is unusable, the last site stays in force; with no last site, this throws. */
  reload(): void {
    if (!this.current && !existsSync(this.#file)) return;
    try {
      const next = this.check(readFileSync(this.#file));
      this.problems.clear('site');
      if (!next) return;
      this.current = next;
      this.#record(next);
    } catch (error) {
      const fault = `${this.#file} is refused: ${messageOf(error)}`;
      if (!this.current) throw new Error(fault, { cause: error });
      this.problems.raise('site', `${fault}; serial ${this.current.site.serial} stays in force`);
    }
  }

  /** Verifies a site as the next one. Gives nothing if it is the one in force. */
  check(bytes: Buffer): SignedSite | undefined {
    const root = toPublicKey(readFileSync(this.#rootFile, 'utf8'));
    const signed = bytes.toString('base64');
    // Serials count for one root key. Pinning another, which only root can do, starts them afresh.
    const last = this.current?.root === root ? this.current : undefined;
    if (last?.signed === signed) return undefined;
    const site = usableSite(bytes, root);
    if (!last || site.serial > last.site.serial) return { site, signed, root };
    if (isDeepStrictEqual(site, last.site)) return undefined;
    const seen = last.site.serial;
    throw new PulseError(
      'rollback',
      site.serial < seen
        ? `the site file has serial ${site.serial}, and this workstation has seen ${seen}`
        : `this workstation has seen another site file with serial ${seen}; raise the serial`,
    );
  }

  install(next: SignedSite): void {
    writeDurably(this.#file, Buffer.from(next.signed, 'base64'), { mode: 0o644 });
    this.problems.clear('site');
    this.current = next;
    this.#record(next);
  }

  #record({ signed, root }: SignedSite): void {
    this.problems.attempt("record the site's serial", () => this.store.put('site', { signed, root }));
  }
}
