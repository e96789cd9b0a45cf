/** The access that flags and Desktop Entries give a launched program, and its translation into rules. */
import { isAbsolute, resolve } from 'node:path';
import { PulseError, strictRealPath } from '../../../common/index.js';
import {
  expandHome,
  FILE_EVENTS,
  type FileEvent,
  isInHome,
  NETWORK_EVENTS,
  PEER_KEYS,
  type WrittenRule,
} from '../../../policy-schema/index.js';

export const LIST_FIELDS = [...FILE_EVENTS, ...NETWORK_EVENTS] as const;

export type Display = 'wayland' | 'x11';
export type Documents = 'read' | 'write' | 'none';

export interface LaunchAuthority extends Readonly<Partial<Record<(typeof LIST_FIELDS)[number], readonly string[]>>> {
  readonly confine?: boolean;
  readonly display?: Display;
  /** The access to the files that a Desktop Entry is asked to open, and to those opened from a file chooser. */
  readonly documents?: Documents;
}

export interface PathContext {
  readonly home: string;
  readonly cwd: string;
  /** The names of the site's resources. */
  readonly resources: readonly string[];
}

/** Concatenates the lists, and confines if either side does. For the other fields, `later` wins. */
export function combine(earlier: LaunchAuthority, later: LaunchAuthority): LaunchAuthority {
  return {
    ...Object.fromEntries(LIST_FIELDS.map((key) => [key, [...(earlier[key] ?? []), ...(later[key] ?? [])]])),
    confine: earlier.confine || later.confine,
    display: later.display ?? earlier.display,
    documents: later.documents ?? earlier.documents,
  };
}

/** Unlike in a policy, `write` and `exec` imply `read` here, since hardly any program can do either without reading. */
export function rulesOf(authority: LaunchAuthority, place: PathContext): WrittenRule[] {
  const files = FILE_EVENTS.flatMap((event): WrittenRule[] => {
    const paths = [...new Set(authority[event]?.map((entry) => resolveEntry(entry, place)))];
    const events: FileEvent[] = event === 'read' ? [event] : ['read', event];
    return paths.length > 0 ? [{ allow: events, paths }] : [];
  });
  const peers = NETWORK_EVENTS.flatMap((event) =>
    (authority[event] ?? []).map((entry): WrittenRule => {
      const { peer, port } = splitPeer(entry);
      return { allow: [event], [PEER_KEYS[event]]: [peer], ...(port && { ports: [port] }) };
    }),
  );
  return [...files, ...peers];
}

/** Splits host and port without validating them. The policy reader does that. */
export function splitPeer(text: string): { peer: string; port?: string } {
  const [, bracketed, plain, port] = /^(?:\[([^\]]+)\]|([^:]+))(?::([^:]+))?$/s.exec(text) ?? [];
  return { peer: bracketed ?? plain ?? text, port };
}

/**
 * Returns a resource's name unchanged, and resolves anything else to a real path. A resource takes precedence, so
 * creating a file with its name cannot change what is granted.
 */
function resolveEntry(entry: string, place: PathContext): string {
  if (place.resources.includes(entry)) return entry;
  if (entry === '') throw new PulseError('bad-path', 'a path is empty', { hint: 'write "." for this directory' });
  return strictRealPath(absolutePath(entry, place));
}

function absolutePath(entry: string, { home, cwd }: PathContext): string {
  return isInHome(entry) || isAbsolute(entry) ? expandHome(entry, home) : `${cwd}/${entry}`;
}

/** The absolute paths that the authority names, with their links unresolved. */
export function writtenPathsOf(authority: LaunchAuthority, place: PathContext): string[] {
  const entries = FILE_EVENTS.flatMap((event) => authority[event] ?? []);
  return entries
    .filter((entry) => !place.resources.includes(entry))
    .map((entry) => resolve(absolutePath(entry, place)));
}
