/** Following the symbolic links in a rule's path. The kernel sees only where they lead. */
import { lstatSync, readlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { namesIn } from '../tables/hash.js';
import type { Mounts } from './mounts.js';

const MAX_LINKS = 40;

/** What was found at a path. Nothing at all for a file, a missing name or a place that must not be entered. */
interface Sight {
  readonly owner: number;
  /** For a link. */
  readonly target?: string;
  /** For a directory: others may replace what is in it. */
  readonly shared?: boolean;
}

export class Links {
  readonly #root: string;
  readonly #mounts: Mounts;
  readonly #seen = new Map<string, Sight | undefined>();
  #rechecking: Iterator<[string, Sight | undefined]> | undefined;

  constructor(root: string, mounts: Mounts) {
    this.#root = root;
    this.#mounts = mounts;
  }

  /**
   * Follows the links that only root can have made, and those of `owner`. Any other link is left alone: whoever
   * controls it could point a grant at a resource.
   */
  resolve(path: string, owner = 0): string {
    let here = '/';
    let followed = 0;
    const ahead = namesIn(path);
    for (let name; (name = ahead.shift()) !== undefined;) {
      const next = join(here, name);
      const sight = this.#look(next);
      if (sight?.target === undefined) {
        if (!sight) return join(next, ...ahead);
        here = next;
      } else if (++followed <= MAX_LINKS && (this.#isRoots(next) || (owner !== 0 && sight.owner === owner))) {
        ahead.unshift(...namesIn(sight.target));
        if (sight.target.startsWith('/')) here = '/';
      } else {
        return join(next, ...ahead);
      }
    }
    return here;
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
    const sight = this.#look(path);
    return sight?.owner === 0 && !sight.shared && (path === '/' || this.#isRoots(dirname(path)));
  }

  #look(path: string): Sight | undefined {
    if (!this.#seen.has(path)) this.#seen.set(path, this.#inspect(path));
    return this.#seen.get(path);
  }

  #inspect(path: string): Sight | undefined {
    if (this.#mounts.isRemotePoint(path)) return undefined;
    try {
      const stats = lstatSync(this.#root + path, { throwIfNoEntry: false });
      if (stats?.isSymbolicLink()) return { owner: stats.uid, target: readlinkSync(this.#root + path) };
      const sticky = stats && stats.mode & 0o1000;
      return stats?.isDirectory() ? { owner: stats.uid, shared: !sticky && (stats.mode & 0o022) !== 0 } : undefined;
    } catch {
      return undefined;
    }
  }
}
