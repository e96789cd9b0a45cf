/**
 * Records which revocation lists were accepted but could not be stored, so that their loss is detected after a reboot.
 * The record is the name of an empty file, because a full disk can still rename one: `missing-1`, followed by
 * `.SIGNER-SERIAL` for each list.
 */
import { createHash } from 'node:crypto';
import { readdir, rename, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { RevocationList } from '../../../policy-schema/index.js';
import { isAbsent, syncDirectory } from '../disk.js';

const PREFIX = 'missing-1';
const MAX_NAME_BYTES = 255;
/** Used when the lists do not fit in a file name. No list covers it, so only a reset clears it. */
const TOO_MANY = 'many';

function signerOf({ chain }: RevocationList): string {
  const key = chain.at(-1)?.key;
  return key ? createHash('sha256').update(key).digest('hex').slice(0, 12) : 'root';
}

/** A later list by the same signer covers an entry too, since the directory may no longer have the earlier one. */
function isCoveredBy(entry: string, lists: readonly RevocationList[]): boolean {
  const [signer, serial] = entry.split('-');
  return lists.some((list) => signerOf(list) === signer && list.serial >= Number(serial));
}

export class LostLists {
  #name: string | undefined;
  /** The entries that earlier runs recorded. */
  #inherited: string[] = [];

  constructor(private readonly directory: string) {}

  async load(): Promise<void> {
    const names = await readdir(this.directory).catch((error) => (isAbsent(error) ? [] : Promise.reject(error)));
    this.#name = names.find((name) => name.split('.')[0] === PREFIX);
    this.#inherited = this.#name?.split('.').slice(1) ?? [];
  }

  /** Whether an earlier run accepted a list that none of these covers. */
  anyMissingFrom(held: readonly RevocationList[]): boolean {
    return this.#inherited.some((entry) => !isCoveredBy(entry, held));
  }

  forget(): void {
    this.#inherited = [];
  }

  /** Notes every list, held now or in an earlier run, that is not stored. Calls must not overlap. */
  async update(held: readonly RevocationList[], stored: readonly RevocationList[]): Promise<void> {
    const unstored = held.filter((list) => !stored.includes(list));
    const entries = [...this.#inherited, ...unstored.map((list) => `${signerOf(list)}-${list.serial}`)];
    const whole = [PREFIX, ...new Set(entries.filter((entry) => !isCoveredBy(entry, stored)))].join('.');
    const name = whole.length > MAX_NAME_BYTES ? `${PREFIX}.${TOO_MANY}` : whole;
    if (name === this.#name) return;
    const path = join(this.directory, name);
    const create = (): Promise<void> => writeFile(path, '', { mode: 0o600 });
    if (this.#name === undefined) await create();
    else
      await rename(join(this.directory, this.#name), path).catch((e) => (isAbsent(e) ? create() : Promise.reject(e)));
    this.#name = name;
    await syncDirectory(this.directory);
  }
}
