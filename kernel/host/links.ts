/** Resolves the symbolic links in a rule's path, because a hook sees only the resolved path. */
import { lstatSync, readlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { namesIn } from '../tables/hash.js';
import type { Mounts } from './mounts.js';

const MAX_LINKS = 40;

/** What was found at a path. Undefined for a file, a missing name, or a remote or automounted directory. */
interface PathInfo {
  readonly owner: number;
  /** For a link. */
  readonly target?: string;
  /** For a directory: others may add to it. */
  readonly shared?: boolean;
  /** For a directory: only an entry's owner may move it. */
  readonly sticky?: boolean;
}

/** Where a path leads. */
export interface Destination {
  /** Following only links that root alone controls. Whoever controls another link could point a grant anywhere. */
  readonly trusted: string;
  /** Also following the user's links, and root's links that a user can move. Only restrictions use this path. */
  readonly possible: string;
}

export class Links {
  readonly #root: string;
  readonly #mounts: Mounts;
  readonly #seen = new Map<string, PathInfo | undefined>();
  #rechecking: Iterator<[string, PathInfo | undefined]> | undefined;

  constructor(root: string, mounts: Mounts) {
    this.#root = root;
    this.#mounts = mounts;
  }

  /** `owner` is the user whose own links count as possible. */
  resolve(path: string, owner = 0): Destination {
    let here = '/';
    let followed = 0;
    let trusted: string | undefined;
    const ahead = namesIn(path);
    for (let name; (name = ahead.shift()) !== undefined;) {
      const next = join(here, name);
      const info = this.#infoOf(next);
      if (info && info.target === undefined) {
        here = next;
      } else if (info?.target && ++followed <= MAX_LINKS && (this.#isRoots(next) || (owner && info.owner === owner))) {
        if (!this.#isTrusted(next)) trusted ??= join(next, ...ahead);
        ahead.unshift(...namesIn(info.target));
        if (info.target.startsWith('/')) here = '/';
      } else {
        here = join(next, ...ahead.splice(0));
      }
    }
    return { trusted: trusted ?? here, possible: here };
  }

  /** False if the path passes through a link, or a remote or automounted directory. */
  isDirectory(path: string): boolean {
    if (path !== '/' && !this.isDirectory(dirname(path))) return false;
    const info = this.#infoOf(path);
    return info !== undefined && info.target === undefined;
  }

  /** Looks again at the next few paths, and says whether one has changed in a way that could matter. */
  changed(budget: number): boolean {
    this.#rechecking ??= this.#seen.entries();
    for (let count = 0; count < budget; count++) {
      const step = this.#rechecking.next();
      if (step.done) {
        this.#rechecking = undefined;
        break;
      }
      const [path, before] = step.value;
      if (JSON.stringify(this.#inspect(path)) !== JSON.stringify(before)) return true;
    }
    return false;
  }

  /** A user can move root's link, or a directory that holds one, wherever they may write. */
  #isRoots(path: string): boolean {
    const info = this.#infoOf(path);
    return (
      info?.owner === 0 && (!info.shared || info.sticky === true) && (path === '/' || this.#isRoots(dirname(path)))
    );
  }

  /** A link in /proc leads wherever a process has gone, and a user can move one of root's links into /tmp. */
  #isTrusted(link: string): boolean {
    return this.#isRoots(link) && !this.#infoOf(dirname(link))?.shared && !this.#mounts.isProc(link);
  }

  #infoOf(path: string): PathInfo | undefined {
    if (!this.#seen.has(path)) this.#seen.set(path, this.#inspect(path));
    return this.#seen.get(path);
  }

  #inspect(path: string): PathInfo | undefined {
    if (this.#mounts.isRemotePoint(path)) return undefined;
    try {
      const stats = lstatSync(this.#root + path, { throwIfNoEntry: false });
      if (stats?.isSymbolicLink()) return { owner: stats.uid, target: readlinkSync(this.#root + path) };
      if (!stats?.isDirectory()) return undefined;
      return { owner: stats.uid, shared: (stats.mode & 0o022) !== 0, sticky: (stats.mode & 0o1000) !== 0 };
    } catch {
      return undefined;
    }
  }
}
