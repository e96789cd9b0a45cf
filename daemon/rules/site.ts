/** The site in force: the newest that this workstation has seen, from the latest root that follows from the pinned key. */
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { messageOf } from '../../common/index.js';
import { compileSite, hasLaterRoot, toPublicKey, verifySiteFile } from '../../policy-schema/index.js';
import type { PublicKey, SiteDocument, VerifiedSite } from '../../policy-schema/index.js';
import { ProtocolError } from '../client/index.js';
import { saveDurably } from '../system/durable.js';
import { Sequence } from '../system/async.js';
import type { ProblemList } from '../system/problems.js';
import type { DiskStore } from '../system/store.js';

export interface SignedSite extends VerifiedSite {
  /** Base64. */
  readonly signed: string;
}

/** The last site in force, which is both the record against rollback and the stand-in for a damaged file. */
export type SiteRecord = Pick<SignedSite, 'signed' | 'root'>;

/** A good signature does not show that a site's rules use only names that it has. */
export function usableSite(bytes: Uint8Array, root: PublicKey): VerifiedSite {
  const verified = verifySiteFile(bytes, root);
  compileSite(verified.site);
  return verified;
}

function bringsLaterRoot(next: VerifiedSite, last: VerifiedSite): boolean {
  try {
    return hasLaterRoot(next.handovers, last.handovers);
  } catch (error) {
    throw new ProtocolError('rollback', messageOf(error));
  }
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
      this.current = { ...usableSite(Buffer.from(signed, 'base64'), root), signed };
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
    // Serials count for one root. A handover starts them afresh, as does pinning another key, which only root can do.
    const last = this.current?.root === root ? this.current : undefined;
    if (last?.signed === signed) return undefined;
    const next = { ...usableSite(bytes, root), signed };
    const { site } = next;
    if (!last || bringsLaterRoot(next, last) || site.serial > last.site.serial) return next;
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
