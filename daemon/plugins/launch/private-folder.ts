/**
 * Lets a confined program save a document by renaming a temporary file over it, without letting it create files in the
 * document's folder.
 *
 * The program works in a private folder instead. There the document is a link to the real file, so reading and writing
 * in place reach it directly. Once the program has replaced the link with a file, the launcher copies that file into
 * the document after each change. Nothing else in the private folder ever reaches the real one.
 */
import * as fs from 'node:fs';
import { join } from 'node:path';
import { errnoOf, messageOf, tell } from '../../../common/index.js';

const { O_CREAT, O_DIRECTORY, O_NOFOLLOW, O_NONBLOCK, O_RDONLY, O_WRONLY } = fs.constants;
const O_PATH = 0o10000000;
const QUIET_MS = 100;
/** Editors' backups, locks and swap files. */
const DISPOSABLE = /^[.#]|~$/;

export interface FolderContents {
  /** The names of the regular files that the program may write. They need not exist yet. */
  readonly documents: readonly string[];
  /** The other names in the folder that it must still find. */
  readonly others: readonly string[];
}

export class PrivateFolder {
  /** The program can rename the folder's parents, so the launcher reaches it only through this descriptor. */
  readonly #descriptor: number;
  /** Likewise for the real folder, in case the program is later given one of its parents. */
  readonly #real: number;
  readonly #watcher: fs.FSWatcher;
  readonly #timers = new Map<string, NodeJS.Timeout>();
  readonly #linked: string[] = [];
  /** For each document, the change time and inode of the file that was last copied into it. */
  readonly #saved = new Map<string, string>();

  /** `path` is a new directory that stands for `folder`. `shownAs` is its name in messages. */
  constructor(
    readonly folder: string,
    private readonly contents: FolderContents,
    path: string,
    private readonly shownAs = path,
  ) {
    this.#real = fs.openSync(folder, O_PATH | O_DIRECTORY);
    fs.mkdirSync(path);
    this.#descriptor = fs.openSync(path, O_RDONLY | O_DIRECTORY | O_NOFOLLOW);
    this.#watcher = fs.watch(this.#inside(''), (_, name) => this.#saveSoon(name ?? ''));
  }

  /** `target` is a path by which the program can reach the real document. */
  link(name: string, target: string): void {
    fs.symlinkSync(target, this.#inside(name));
    this.#linked.push(name);
  }

  /** Saves for the last time. False if the folder holds work that is nowhere else, and so must be kept. */
  finish(): boolean {
    this.#watcher.close();
    for (const timer of this.#timers.values()) clearTimeout(timer);
    const { documents, others } = this.contents;
    const saved = documents.map((name) => this.#save(name));
    const entries = fs.readdirSync(this.#inside(''), { withFileTypes: true });
    const strays = (documents.length > 0 ? entries : []).filter((entry) =>
      documents.includes(entry.name)
        ? entry.isDirectory()
        : !others.includes(entry.name) && !DISPOSABLE.test(entry.name),
    );
    for (const { name } of strays)
      this.#tellUnsaved(name, documents.includes(name) ? 'it was given as a file' : 'the program may not write it');
    for (const name of this.#linked.filter((each) => !entries.some((entry) => entry.name === each))) {
      tell(`${join(this.folder, name)} is still there, since a confined program cannot remove or rename its document.`);
    }
    for (const descriptor of [this.#descriptor, this.#real]) fs.closeSync(descriptor);
    return strays.length === 0 && saved.every(Boolean);
  }

  #inside(name: string): string {
    return `/proc/self/fd/${this.#descriptor}/${name}`;
  }

  #saveSoon(name: string): void {
    if (!this.contents.documents.includes(name)) return;
    clearTimeout(this.#timers.get(name));
    this.#timers.set(
      name,
      setTimeout(() => this.#save(name), QUIET_MS),
    );
  }

  #save(name: string): boolean {
    let file;
    try {
      file = fs.openSync(this.#inside(name), O_RDONLY | O_NOFOLLOW | O_NONBLOCK);
      const stats = fs.fstatSync(file, { bigint: true });
      const version = `${stats.ino} ${stats.ctimeNs} ${stats.size}`;
      if (stats.isFile() && this.#saved.get(name) !== version) overwrite(`/proc/self/fd/${this.#real}/${name}`, file);
      this.#saved.set(name, version);
      return true;
    } catch (error) {
      // The link is still there, or the program is between two steps of saving.
      if (file === undefined && ['ELOOP', 'ENOENT'].includes(errnoOf(error) ?? '')) return true;
      this.#tellUnsaved(name, messageOf(error).replace(/, \w+ '\/proc\/self\/.*/s, ''));
      return false;
    } finally {
      if (file !== undefined) fs.closeSync(file);
    }
  }

  #tellUnsaved(name: string, reason: string): void {
    tell(`${join(this.folder, name)} was not saved (${reason}). Its content is in ${join(this.shownAs, name)}.`);
  }
}

/** Writes in place, which keeps the document's owner, mode and links, and needs no right to its folder. */
function overwrite(path: string, source: number): void {
  const document = fs.openSync(path, O_WRONLY | O_CREAT | O_NOFOLLOW);
  try {
    const chunk = Buffer.allocUnsafe(1 << 18);
    let length = 0;
    for (let size; (size = fs.readSync(source, chunk)) > 0; length += size) {
      fs.writeFileSync(document, chunk.subarray(0, size));
    }
    fs.ftruncateSync(document, length);
    fs.fsyncSync(document);
  } finally {
    fs.closeSync(document);
  }
}
