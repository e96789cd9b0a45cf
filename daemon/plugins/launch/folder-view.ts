/** A private folder that is mounted over a real one, so that a confined program finds its documents where they belong. */
import * as fs from 'node:fs';
import { join, relative } from 'node:path';
import type { Bind } from './mounts.js';
import { type FolderContents, PrivateFolder } from './private-folder.js';

export class FolderView {
  /** These must be mounted before any view hides a folder, and `mounts` after those of deeper views. */
  readonly earlyMounts: Bind[] = [];
  readonly mounts: Bind[] = [];
  /** A view without documents is only somewhere for temporary files. */
  readonly hasDocuments: boolean;
  readonly #view: string;
  readonly #hidden: string;
  readonly #private: PrivateFolder;

  /** `workspace` is an empty directory that the program may use. */
  constructor(
    readonly folder: string,
    contents: FolderContents,
    workspace: string,
  ) {
    this.hasDocuments = contents.documents.length > 0;
    this.#view = join(workspace, 'view');
    this.#hidden = join(workspace, 'hidden');
    this.#private = new PrivateFolder(folder, contents, this.#view);
    for (const name of ['documents', 'hidden']) fs.mkdirSync(join(workspace, name));
    this.earlyMounts.push({ source: folder, target: this.#hidden });
    // An editor that follows the link finds the document in a folder where it may make its temporary files.
    for (const name of contents.documents.filter((each) => fs.existsSync(join(folder, each)))) {
      const target = join(workspace, 'documents', name);
      fs.writeFileSync(target, '');
      this.#private.link(name, target);
      this.earlyMounts.push({ source: join(folder, name), target });
    }
    for (const name of contents.others) this.#show(name);
    this.mounts.push({ source: this.#view, target: folder });
  }

  /** Where the program can still reach a path beneath the real folder, if its rules come to allow that. */
  wayTo(path: string): string {
    return join(this.#hidden, relative(this.folder, path));
  }

  /** Saves for the last time. False if the view holds work that is nowhere else. */
  finish(): boolean {
    return this.#private.finish();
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
}
