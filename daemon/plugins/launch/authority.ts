/** What a launch may do, as flags and Desktop Entries say it, and the rules that it comes to. */
import { isAbsolute } from 'node:path';
import { PulseError, strictRealPath } from '../../../common/index.js';
import {
  FILE_EVENTS,
  type FileEvent,
  isInHome,
  NETWORK_EVENTS,
  PEER_KEYS,
  type WrittenRule,
} from '../../../policy-schema/index.js';

export const LISTS = [...FILE_EVENTS, ...NETWORK_EVENTS] as const;

export type Display = 'wayland' | 'x11';
export type Documents = 'read' | 'write' | 'none';

export interface Authority extends Readonly<Partial<Record<(typeof LISTS)[number], readonly string[]>>> {
  readonly confine?: boolean;
  readonly display?: Display;
  /** The access to the files that a Desktop Entry is asked to open. */
  readonly documents?: Documents;
}

export interface Place {
  readonly home: string;
  readonly cwd: string;
  /** The names of the site's resources. */
  readonly resources: readonly string[];
}

/** Lists add up, either can confine, and otherwise the later has its way. */
export function combine(earlier: Authority, later: Authority): Authority {
  return {
    ...Object.fromEntries(LISTS.map((key) => [key, [...(earlier[key] ?? []), ...(later[key] ?? [])]])),
    confine: earlier.confine || later.confine,
    display: later.display ?? earlier.display,
    documents: later.documents ?? earlier.documents,
  };
}

/** Hardly any program can change or run a file that it cannot read, so here, unlike in a policy, both bring `read`. */
export function rulesOf(authority: Authority, place: Place): WrittenRule[] {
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

/** Only cuts: whether the parts make sense is for the policy reader to say. */
export function splitPeer(text: string): { peer: string; port?: string } {
  const [, bracketed, plain, port] = /^(?:\[([^\]]+)\]|([^:]+))(?::([^:]+))?$/s.exec(text) ?? [];
  return { peer: bracketed ?? plain ?? text, port };
}

/** A resource's name, or the real path. A name is never tried as a file, so a stray file cannot change its meaning. */
function resolveEntry(entry: string, { home, cwd, resources }: Place): string {
  if (resources.includes(entry)) return entry;
  if (entry === '') throw new PulseError('bad-path', 'a path is empty', { hint: 'write "." for this directory' });
  const path = isInHome(entry) ? home + entry.slice(1) : isAbsolute(entry) ? entry : `${cwd}/${entry}`;
  return strictRealPath(path);
}
