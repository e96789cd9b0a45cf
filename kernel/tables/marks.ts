/** A mark is a rule or a resource at one path: the path as written, or an alias of it by a link, mount or snapshot. */
import { isBeneath } from '../../policy-schema/index.js';
import type { Encoded } from './chains.js';

/** A rule at one of its paths or, with no rule, a resource. */
export interface PathMark {
  readonly path: string;
  readonly rule?: Encoded;
  readonly resource?: string;
  /** The path as its author wrote it, if `path` is another name for that. */
  readonly written?: string;
  /** For a mark from above a mount point: that point, as its author would have written it. `path` stands for this. */
  readonly point?: string;
  /** An untrusted mark can restrict, or override a restriction with the same alias, but it grants nothing. */
  readonly untrusted?: boolean;
}

export const writtenPath = ({ written, path }: PathMark): string => written ?? path;

/** The path that `path` has when its ancestor `from` is called `to`. */
export function rebase(path: string, from: string, to: string): string {
  return `${to}/${path.slice(from.length)}`.replace(/\/+/g, '/').replace(/(.)\/$/, '$1');
}

/** Whether `inner` was written beneath `outer`, and still lies at the same place within it. */
export function movedWith(inner: PathMark, outer: PathMark): boolean {
  const [from, written] = [outer.point ?? writtenPath(outer), inner.point ?? writtenPath(inner)];
  return isBeneath(written, from) && rebase(written, from, outer.path).toLowerCase() === inner.path.toLowerCase();
}

/** Finds marks by the path that was written. */
export class WrittenMarks {
  readonly #marks = new Map<string, PathMark[]>();

  constructor(marks: readonly PathMark[]) {
    for (const mark of marks) {
      const found = this.#marks.get(writtenPath(mark));
      if (found) found.push(mark);
      else this.#marks.set(writtenPath(mark), [mark]);
    }
  }

  /** Those written at the path or above it. */
  around(path: string): PathMark[] {
    const here = this.#marks.get(path) ?? [];
    return path === '/' ? here : here.concat(this.around(path.slice(0, path.lastIndexOf('/')) || '/'));
  }
}
