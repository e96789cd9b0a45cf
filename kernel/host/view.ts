/** The machine's files as one table saw them, and whether they still look that way. */
import { isBeneath } from '../../policy-schema/index.js';
import type { BoundRule } from '../enforcer.js';
import type { PathMark } from '../tables/paths.js';
import type { FileView } from '../tables/table.js';
import { Links } from './links.js';
import { type Alias, type Mounts, rebase } from './mounts.js';
import type { Pins } from './pins.js';

export interface Host {
  /** A prefix that leads to the host's root, since pulsed may have a mount namespace of its own. */
  readonly root: string;
  readonly mounts: Mounts;
  readonly pins: Pins;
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

  spell(marks: readonly PathMark[]): PathMark[] {
    const { mounts } = this.#host;
    const resolved = withSpelling(marks, ({ path, rule }) => this.#resolve(path, rule?.rule));
    const fold = mounts.folding();
    const grafted = [...resolved, ...mounts.aliases.flatMap((alias) => graft(resolved, alias))];
    return withSpelling(grafted, ({ path }) => fold(path));
  }

  program(rule: BoundRule): ReturnType<FileView['program']> {
    if (!rule.program) return undefined;
    const { root, mounts, pins } = this.#host;
    const real = this.#resolve(rule.program.path, rule);
    const path = mounts.homeName(real);
    if (rule.program.sha256 === undefined) return { path };
    // A server can change a file and keep its stamp.
    if (mounts.isRemote(real)) return { path, stamps: [] };
    this.#pinned.set(root + real, pins.current(root + real));
    return { path, stamps: pins.stamps(root + real, rule.program.sha256) };
  }

  /** `budget` bounds the number of paths looked at; successive calls go through them all. */
  isStale(mounts: Mounts, budget: number): boolean {
    if (mounts !== this.#host.mounts && mounts.fingerprint !== this.#host.mounts.fingerprint) return true;
    return (
      [...this.#pinned].some(([path, stamp]) => this.#host.pins.current(path) !== stamp) || this.#links.changed(budget)
    );
  }

  #resolve(path: string, rule: BoundRule | undefined): string {
    return rule?.literal ? path : this.#links.resolve(path, rule?.verdict === 'deny' ? this.#person : 0);
  }
}

function withSpelling(marks: readonly PathMark[], spell: (mark: PathMark) => string): PathMark[] {
  return marks.flatMap((mark) => {
    const path = spell(mark);
    return path === mark.path ? [mark] : [mark, { ...mark, path }];
  });
}

/**
 * Copies what is said of a bind mount onto the directory that it shows. A resource around the mount closes that
 * directory too, and an allow written for a place outside every resource never lands inside one.
 */
function graft(marks: readonly PathMark[], { point, alias }: Alias): PathMark[] {
  const resources = marks.filter(({ rule }) => !rule).map(({ path }) => path);
  const inResource = (path: string): boolean => resources.some((resource) => isBeneath(path, resource));
  return marks.flatMap((mark) => {
    const around = isBeneath(point, mark.path) && inResource(mark.path) && !inResource(alias);
    if (!isBeneath(mark.path, point)) return around ? [{ ...mark, path: alias }] : [];
    const path = rebase(mark.path, point, alias);
    const opens = mark.rule !== undefined && mark.rule.rule.verdict !== 'deny';
    return opens && inResource(path) && !inResource(mark.path) ? [] : [{ ...mark, path }];
  });
}
