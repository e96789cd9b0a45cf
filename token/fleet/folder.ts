/** A directory as a folder of files, for a web server to serve or for rsync to carry to one. */
import { existsSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { join, parse } from 'node:path';
import { makePublicFolder, writeDurably } from '../../common/index.js';
import { fileName, formatIndex, INDEX, isListName, isPolicyName } from './layout.js';
import type { DirectoryEntry, DirectoryStore } from './source.js';

export class FolderStore implements DirectoryStore {
  constructor(private readonly folder: string) {}

  async *changes(seen: ReadonlyMap<string, unknown>): AsyncGenerator<[string, DirectoryEntry | null]> {
    for (const name of seen.keys()) {
      yield [name, existsSync(this.#path(name)) ? { bytes: readFileSync(this.#path(name)) } : null];
    }
  }

  async prepare(): Promise<void> {
    makePublicFolder(this.folder);
    this.#reindex();
  }

  async put(name: string, bytes: Uint8Array): Promise<void> {
    writeDurably(this.#path(name), bytes, { mode: 0o644 });
  }

  async announce(): Promise<void> {
    this.#reindex();
  }

  async withdraw(list: string): Promise<void> {
    rmSync(this.#path(list), { force: true });
    this.#reindex();
  }

  async policyNames(): Promise<string[]> {
    return this.#names().filter(isPolicyName);
  }

  close(): void {
    // Nothing is held open.
  }

  /** Repeats until the index matches the folder, so that two concurrent publishers cannot drop each other's lists. */
  #reindex(): void {
    for (const path = this.#path(INDEX); ;) {
      const index = formatIndex(this.#names().filter(isListName));
      if (existsSync(path) && index.equals(readFileSync(path))) return;
      writeDurably(path, index, { mode: 0o644 });
    }
  }

  #names(): string[] {
    return readdirSync(this.folder).flatMap((file) => (file.endsWith('.signed') ? parse(file).name : []));
  }

  #path(name: string): string {
    return join(this.folder, fileName(name));
  }
}
