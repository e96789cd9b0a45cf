/** The machine's files as one table saw them, and whether they still look that way. */
import type { BoundRule } from '../enforcer.js';
import type { FileView, ProgramFile } from '../tables/file-view.js';
import type { PathMark } from '../tables/marks.js';
import { type Destination, Links } from './links.js';
import type { Mounts } from './mounts.js';
import type { DigestCache } from './digests.js';
import { withAliases } from './aliases.js';

export interface Host {
  /** A prefix that leads to the host's root, since pulsed may have a mount namespace of its own. */
  readonly root: string;
  readonly mounts: Mounts;
  readonly digests: DigestCache;
}

export class HostView implements FileView {
  readonly #host: Host;
  readonly #person: number;
  readonly #links: Links;
  readonly #pinned = new Map<string, bigint>();

  constructor(host: Host, person: number) {
    this.#host = host;
    this.#person = person;
    this.#links = new Links(host.root, host.mounts);
  }

  addAliases(marks: readonly PathMark[], ceilingsKnown = false): PathMark[] {
    const resolve = ({ path, rule }: PathMark): Destination => this.#resolve(path, rule?.rule);
    return withAliases(marks, { resolve, mounts: this.#host.mounts, ceilingsKnown });
  }

  program(rule: BoundRule): ReturnType<FileView['program']> {
    if (!rule.program) return undefined;
    const { trusted, possible } = this.#resolve(rule.program.path, rule);
    const { sha256 } = rule.program;
    const file = this.#programAt(rule.verdict === 'deny' ? possible : trusted, sha256);
    return rule.verdict === 'ask' && possible !== trusted
      ? { ...file, viaUntrustedLink: this.#programAt(possible, sha256) }
      : file;
  }

  /** Whether a directory is known to be at this real path. The view is stale once the answer changes. */
  isDirectory(path: string): boolean {
    return this.#links.isDirectory(path);
  }

  /** `budget` bounds the number of paths looked at; successive calls go through them all. */
  isStale(mounts: Mounts, budget: number): boolean {
    if (mounts !== this.#host.mounts && mounts.fingerprint !== this.#host.mounts.fingerprint) return true;
    return (
      [...this.#pinned].some(([path, stamp]) => this.#host.digests.current(path) !== stamp) ||
      this.#links.changed(budget)
    );
  }

  #resolve(path: string, rule: BoundRule | undefined): Destination {
    return rule?.literal ? { trusted: path, possible: path } : this.#links.resolve(path, rule ? this.#person : 0);
  }

  #programAt(real: string, sha256: string | undefined): ProgramFile {
    const { root, mounts, digests } = this.#host;
    const path = mounts.folding()(mounts.homeName(real));
    if (sha256 === undefined) return { path };
    // A server can change a file and keep its stamp.
    if (mounts.isRemote(real)) return { path, stamps: [] };
    this.#pinned.set(root + real, digests.current(root + real));
    return { path, stamps: digests.stamps(root + real, sha256) };
  }
}
