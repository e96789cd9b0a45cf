import type { BoundRule } from '../enforcer.js';
import type { PathMark } from './marks.js';

/** The host's name for a program and, if it is pinned, the stamps of the files that had that content. */
export interface ProgramFile {
  readonly path: string;
  readonly stamps?: readonly bigint[];
}

/** What a table needs to know of the machine's files. */
export interface FileView {
  /** Adds the other names by which the kernel may know the marked paths. */
  addAliases(marks: readonly PathMark[], ceilingsKnown: boolean): readonly PathMark[];
  /** Whether a directory is known to exist there. */
  isDirectory?(path: string): boolean;
  /** `viaUntrustedLink` is where the program of an `ask` rule leads by a link that no grant may follow. */
  program(rule: BoundRule): (ProgramFile & { readonly viaUntrustedLink?: ProgramFile }) | undefined;
}
