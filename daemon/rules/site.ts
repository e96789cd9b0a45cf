/** The site in force: the newest that the pinned root key has signed and this workstation has seen. */
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { messageOf } from '../../common/index.js';
import { compileSite, toPublicKey, verifySite } from '../../policy-schema/index.js';
import type { PublicKey, SiteDocument } from '../../policy-schema/index.js';
import { ProtocolError } from '../client/index.js';
import { saveDurably } from '../system/durable.js';
import { Sequence } from '../system/async.js';
import type { ProblemList } from '../system/problems.js';
import type { DiskStore } from '../system/store.js';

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
  /** Called as soon as another site is current, with the one before it. */
  onChange: (previous: SiteDocument | undefined) => void = () => undefined;
  readonly #changes = new Sequence();
  readonly #file: string;
  readonly #rootFile: string;

  constructor(
    folder: string,
    private readonly store: DiskStore<SiteRecord>,
    private readonly problems: ProblemList,
  ) {
    this.#file = join(folder, 'site.signed');
    this.#rootFile = join(folder, 'root.pem');
    store.load(({ signed, root }) => {
      this.current = { site: usableSite(Buffer.from(signed, 'base64'), root), signed, root };
    });
  }

  /**
   * Reads the installed file, and says whether it is new. If it is unusable, the last site stays in force; with no
   * last site, this throws.
   */
  reload(): Promise<boolean> {
    return this.#changes.run(async () => {
      try {
        const next = await this.check(await readFile(this.#file));
        this.problems.clear('site');
        if (next) this.#adopt(next);
        return next !== undefined;
      } catch (error) {
        const { code, path } = error as NodeJS.ErrnoException;
        if (!this.current && code === 'ENOENT' && path === this.#file) return false;
        const fault = `${this.#file} is refused: ${messageOf(error)}`;
        if (!this.current) throw new Error(fault, { cause: error });
        this.problems.raise('site', `${fault}; serial ${this.current.site.serial} stays in force`);
        return false;
      }
    });
  }

  /** Verifies a site as the next one. Gives nothing if it is the one in force. */
  async check(bytes: Buffer): Promise<SignedSite | undefined> {
    const root = toPublicKey(await readFile(this.#rootFile, 'utf8'));
    const signed = bytes.toString('base64');
    // Serials count for one root key. Pinning another, which only root can do, starts them afresh.
    const last = this.current?.root === root ? this.current : undefined;
    if (last?.signed === signed) return undefined;
    const site = usableSite(bytes, root);
    if (!last || site.serial > last.site.serial) return { site, signed, root };
    if (isDeepStrictEqual(site, last.site)) return undefined;
    const seen = last.site.serial;
    throw new ProtocolError(
      'rollback',
      site.serial < seen
        ? `the site file has serial ${site.serial}, and this workstation has seen ${seen}`
        : `this workstation has seen another site file with serial ${seen}; raise the serial`,
    );
  }

  /** Gives false if it is the one in force. */
  install(bytes: Buffer): Promise<boolean> {
    return this.#changes.run(async () => {
      const next = await this.check(bytes);
      if (!next) return false;
      await saveDurably(this.#file, bytes, 0o644);
      this.problems.clear('site');
      this.#adopt(next);
      return true;
    });
  }

  #adopt(next: SignedSite): void {
    const { signed, root } = next;
    void this.problems.watch("record the site's serial", this.store.put('site', { signed, root }));
    const previous = this.current?.site;
    this.current = next;
    this.onChange(previous);
  }
}
