/**
 * Lets a confined program save a document by renaming a temporary file over it, without letting it create files in the
 * document's folder.
 *
 * The program sees a private folder in that place. There the document is a link to the real file, so reading and
 * writing in place reach it directly. Once the program has replaced the link with a file, the launcher copies that
 * file into the document after each change. Nothing else in the private folder ever reaches the real one.
 */
import * as fs from 'node:fs';
import { join } from 'node:path';
import { errnoOf, messageOf, tell } from '../../../common/index.js';
import type { Bind } from './mounts.js';

const { O_CREAT, O_DIRECTORY, O_NOFOLLOW, O_NONBLOCK, O_RDONLY, O_WRONLY } = fs.constants;
const QUIET_MS = 100;
/** Editors' backups, locks and swap files. */
const DISPOSABLE = /^[.#]|~$/;

export interface ViewContents {
  /** The names of the regular files that the program may write. */
  readonly documents: readonly string[];
  /** The other names in the folder that it must still find. */
  readonly others: readonly string[];
}

export class FolderView {
  /** These must be mounted before any view hides a folder, and `mounts` after those of deeper views. */
  readonly documentMounts: Bind[] = [];
  readonly mounts: Bind[] = [];
  readonly #view: string;
  /** The program can rename the view's parents, so the launcher reaches it only through this descriptor. */
  readonly #descriptor: number;
  readonly #watcher: fs.FSWatcher;
  readonly #timers = new Map<string, NodeJS.Timeout>();
  /** For each document, the change time and inode of the file that was last copied into it. */
  readonly #saved = new Map<string, string>();

  /** `workspace` is an empty directory that the program may use. */
  constructor(
    readonly folder: string,
    private readonly contents: ViewContents,
    workspace: string,
  ) {
    this.#view = join(workspace, 'view');
    fs.mkdirSync(this.#view);
    fs.mkdirSync(join(workspace, 'documents'));
    for (const name of contents.documents) {
      const target = join(workspace, 'documents', name);
      fs.writeFileSync(target, '');
      fs.symlinkSync(target, join(this.#view, name));
      this.documentMounts.push({ source: join(folder, name), target });
    }
    for (const name of contents.others) this.#show(name);
    this.mounts.push({ source: this.#view, target: folder });
    this.#descriptor = fs.openSync(this.#view, O_RDONLY | O_DIRECTORY);
    this.#watcher = fs.watch(this.#view, (_, name) => this.#saveSoon(name ?? ''));
  }

  /** Saves for the last time. False if the view holds work that is nowhere else, and so must be kept. */
  finish(): boolean {
    this.#watcher.close();
    for (const timer of this.#timers.values()) clearTimeout(timer);
    const { documents, others } = this.contents;
    const saved = documents.map((name) => this.#save(name));
    const names = fs.readdirSync(this.#inView(''));
    const strays = names.filter(
      (name) => !documents.includes(name) && !others.includes(name) && !DISPOSABLE.test(name),
    );
    for (const name of strays) this.#tellUnsaved(name, 'the program may not write it');
    for (const name of documents.filter((each) => !names.includes(each))) {
      tell(`${join(this.folder, name)} is still there, since a confined program cannot remove or rename its document.`);
    }
    fs.closeSync(this.#descriptor);
    return strays.length === 0 && saved.every(Boolean);
  }

  #inView(name: string): string {
    return `/proc/self/fd/${this.#descriptor}/${name}`;
  }

  #show(name: string): void {
    const [source, target] = [join(this.folder, name), join(this.#view, name)];
    const stats = fs.lstatSync(source, { throwIfNoEntry: false });
    if (!stats) return;
    if (stats.isSymbolicLink()) return fs.symlinkSync(fs.readlinkSync(source), target);
    if (stats.isDirectory()) fs.mkdirSync(target);
    else fs.writeFileSync(target, '');
    this.mounts.push({ source, target });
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
      file = fs.openSync(this.#inView(name), O_RDONLY | O_NOFOLLOW | O_NONBLOCK);
      const stats = fs.fstatSync(file, { bigint: true });
      const version = `${stats.ino} ${stats.ctimeNs} ${stats.size}`;
      if (stats.isFile() && this.#saved.get(name) !== version) overwrite(join(this.folder, name), file);
      this.#saved.set(name, version);
      return true;
    } catch (error) {
      // The link is still there, or the program is between two steps of saving.
      if (file === undefined && ['ELOOP', 'ENOENT'].includes(errnoOf(error) ?? '')) return true;
      this.#tellUnsaved(name, messageOf(error));
      return false;
    } finally {
      if (file !== undefined) fs.closeSync(file);
    }
  }

  #tellUnsaved(name: string, reason: string): void {
    tell(`${join(this.folder, name)} was not saved (${reason}). Its content is in ${join(this.#view, name)}.`);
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
