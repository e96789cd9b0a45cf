/** Policies that came from the directory or an administrator. They need no checksum, as each is verified before use. */
import { createHash } from 'node:crypto';
import { mkdir, readdir, readFile, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { cannotWrite, oneAtATime, replaceFile } from '../disk.js';

const SUFFIX = '.policy';

/** The name is hashed, because a user name may be too long for a file name. */
const fileOf = (user: string): string => createHash('sha256').update(user).digest('hex') + SUFFIX;

/** All are cached in memory, so that checking a grant never waits for the disk. */
export class StoredPolicies {
  readonly #byFile = new Map<string, Uint8Array>();
  readonly #changed = new Set<string>();

  constructor(private readonly directory: string) {}

  async load(): Promise<void> {
    for (const name of await readdir(this.directory).catch(() => [])) {
      if (!name.endsWith(SUFFIX)) continue;
      this.#byFile.set(name, await readFile(join(this.directory, name)).catch(() => Buffer.of()));
    }
  }

  get(user: string): Uint8Array | undefined {
    return this.#byFile.get(fileOf(user));
  }

  set(user: string, signed: Uint8Array): void {
    this.#byFile.set(fileOf(user), signed);
    this.#changed.add(fileOf(user));
  }

  delete(user: string): void {
    if (this.#byFile.delete(fileOf(user))) this.#changed.add(fileOf(user));
  }

  clear(): void {
    for (const name of this.#byFile.keys()) this.#changed.add(name);
    this.#byFile.clear();
  }

  /** Throws unless every change is on disk. */
  readonly save = oneAtATime(async () => {
    let failure: unknown;
    for (const name of [...this.#changed]) {
      const signed = this.#byFile.get(name);
      try {
        await mkdir(this.directory, { recursive: true, mode: 0o700 });
        if (signed) await replaceFile(join(this.directory, name), signed);
        else await rm(join(this.directory, name), { force: true });
        if (signed === this.#byFile.get(name)) this.#changed.delete(name);
      } catch (error) {
        failure ??= error;
      }
    }
    if (failure) throw cannotWrite(this.directory, failure);
  });
}
