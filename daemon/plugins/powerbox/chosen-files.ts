/** The files that a person has chosen for a confined program, and the paths by which the program reaches them. */
import { randomUUID } from 'node:crypto';
import * as fs from 'node:fs';
import { basename, dirname, isAbsolute, join } from 'node:path';
import { PulseError } from '../../../common/index.js';
import { isBeneath, type WrittenRule } from '../../../policy-schema/index.js';
import { PrivateFolder } from '../launch/private-folder.js';

const { O_CREAT, O_DIRECTORY, O_NOFOLLOW, O_NONBLOCK, O_RDONLY, O_WRONLY } = fs.constants;
const MOST_LINKS = 40;

/** `save` is `write`, to a file that need not exist. */
export type ChosenAccess = 'read' | 'write' | 'save';

export interface ChosenFilesSettings {
  readonly scratch: string;
  /** The files and folders that the program may write from the start. */
  readonly writable: readonly string[];
  /** The path by which the program can reach a real one. */
  wayTo(path: string): string;
}

export class ChosenFiles {
  /** The program can rename what is in its scratch directory, so folders are made only through this descriptor. */
  readonly #scratch: number;
  /** By the path that the program was told. */
  readonly #folders = new Map<string, PrivateFolder>();
  readonly #created: string[] = [];
  readonly #writable: string[];

  constructor(private readonly settings: ChosenFilesSettings) {
    this.#writable = [...settings.writable];
    this.#scratch = fs.openSync(settings.scratch, O_RDONLY | O_DIRECTORY);
  }

  /** Calls `grant` with the one rule that the choice needs, and returns the path to tell the program. */
  async give(chosen: string, access: ChosenAccess, grant: (rule: WrittenRule) => Promise<unknown>): Promise<string> {
    const path = this.#resolve(this.realPathOf(chosen));
    // The program can rearrange such a folder at any moment, and needs no help there.
    if (this.#mayWrite(dirname(path))) return this.settings.wayTo(path);
    if (access === 'save') this.#prepareToSave(path);
    const stats = fs.statSync(path);
    // Writing to a socket's path is the right to talk to its server.
    if (!stats.isFile() && !stats.isDirectory()) throw new PulseError('bad-path', `${path} is not a file or a folder`);
    await grant({ allow: access === 'read' ? ['read'] : ['read', 'write'], paths: [path] });
    if (access !== 'read') this.#writable.push(path);
    return access === 'read' || stats.isDirectory() ? this.settings.wayTo(path) : this.#inPrivateFolder(path);
  }

  /** The real path behind one that the program was told, or behind its folder. */
  realPathOf(path: string): string {
    const inside = this.#folders.get(dirname(path));
    return inside ? join(inside.folder, basename(path)) : (this.#folders.get(path)?.folder ?? path);
  }

  /** Saves for the last time. False if the scratch directory holds unsaved work. */
  finish(): boolean {
    const saved = [...this.#folders.values()].map((folder) => folder.finish());
    for (const path of this.#created) if (isEmptyFile(path)) fs.rmSync(path, { force: true });
    fs.closeSync(this.#scratch);
    return saved.every(Boolean);
  }

  #mayWrite(path: string): boolean {
    return this.#writable.some((each) => isBeneath(path, each));
  }

  /** Follows links, except one that the program could have made to have a secret chosen under a harmless name. */
  #resolve(path: string, followed = 0): string {
    if (path === '/') return path;
    const folder = this.#resolve(dirname(path), followed);
    const here = join(folder, basename(path));
    if (!fs.lstatSync(here, { throwIfNoEntry: false })?.isSymbolicLink()) return here;
    if (this.#mayWrite(folder)) throw new PulseError('bad-path', `${here} is a link that the program could have made`);
    if (followed > MOST_LINKS) throw new PulseError('bad-path', `${here} is in a loop of links`);
    const target = fs.readlinkSync(here);
    return this.#resolve(isAbsolute(target) ? target : `${folder}/${target}`, followed + 1);
  }

  /** Fails now if the person may not write there. Later, the program would take its private copy for a save. */
  #prepareToSave(path: string): void {
    const isNew = !fs.existsSync(path);
    fs.closeSync(fs.openSync(path, O_WRONLY | O_CREAT | O_NOFOLLOW | O_NONBLOCK));
    if (isNew) this.#created.push(path);
  }

  #inPrivateFolder(path: string): string {
    const [name, own] = [basename(path), `chosen-${randomUUID().slice(0, 8)}`];
    const shown = join(this.settings.scratch, own);
    const contents = { documents: [name], others: [] };
    const folder = new PrivateFolder(dirname(path), contents, `/proc/self/fd/${this.#scratch}/${own}`, shown);
    this.#folders.set(shown, folder);
    folder.link(name, this.settings.wayTo(path));
    return join(shown, name);
  }
}

function isEmptyFile(path: string): boolean {
  try {
    return fs.lstatSync(path).size === 0;
  } catch {
    return false;
  }
}
