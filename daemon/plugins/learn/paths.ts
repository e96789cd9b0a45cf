/** From the files that were used to the directories that hold them. */
import { dirname } from 'node:path';
import { type FileEvent, hasSlip, isBeneath, type Resource } from '../../../policy-schema/index.js';
import type { Breadth } from './breadth.js';
import { groupBy } from './group-by.js';

export interface Landscape {
  readonly home: string;
  readonly resources: readonly Resource[];
  readonly breadth: Breadth;
  /** What kind of thing is at a path, now that the watching is over. */
  look(path: string): 'file' | 'directory' | 'gone';
}

/** Which of the system's own files a program reads changes with every upgrade, and tells a reader nothing. */
const SYSTEM = ['/usr', '/etc', '/proc', '/sys'];
/** Their entries are numbered afresh on each run. */
const NUMBERED = ['/proc', '/dev/pts'];
const TEMPORARY = ['/tmp', '/var/tmp', '/dev/shm'];
/** Unrelated things lie side by side in these, as they do in a home and in every directory at the top. */
const MIXED = /^\/(var\/[^/]+|run\/user(\/\d+)?|home\/[^/]+|dev\/shm)$/;
const MIXED_IN_HOME = ['', '/.config', '/.local', '/.local/share', '/.local/state', '/.cache'];
const DEEPEST_RULE = 60;
const LONGEST_RULE = 4095;

/** A short list that covers every path. It never reaches into a resource from outside, nor out of one. */
export function generalisePaths(event: FileEvent, paths: readonly string[], landscape: Landscape): string[] {
  const roots = landscape.resources.flatMap((resource) => resource.paths).sort((a, b) => b.length - a.length);
  return [...groupBy(paths, (path) => roots.find((root) => isBeneath(path, root)))].flatMap(([root, within]) => {
    const mayName = (directory: string): boolean =>
      root === undefined ? !isMixed(directory, landscape.home) : isBeneath(directory, root);
    const steady = within.map((path) => {
      const system = root === undefined ? systemRoot(event, path, landscape) : undefined;
      return system ?? lasting(path, mayName, landscape);
    });
    return gather(outermost(steady), mayName, landscape);
  });
}

function isMixed(directory: string, home: string): boolean {
  return (
    directory.lastIndexOf('/') === 0 ||
    MIXED.test(directory) ||
    isBeneath(home, directory) ||
    MIXED_IN_HOME.some((each) => directory === home + each)
  );
}

function systemRoot(event: FileEvent, path: string, { breadth, look }: Landscape): string | undefined {
  const within = (roots: readonly string[]): string | undefined => roots.find((root) => isBeneath(path, root));
  const topGone = (root: string): boolean => look(path.split('/', root.split('/').length + 1).join('/')) === 'gone';
  return (
    within(event === 'read' && breadth.directory < Infinity ? SYSTEM : []) ??
    NUMBERED.find((root) => new RegExp(`^${root}/\\d`).test(path)) ??
    TEMPORARY.find((root) => isBeneath(path, root) && topGone(root))
  );
}

/** A file that is gone again was a temporary one, and will have another name next time. */
function lasting(path: string, mayName: (directory: string) => boolean, { look }: Landscape): string {
  let found = path;
  while (look(found) === 'gone' && mayName(dirname(found))) found = dirname(found);
  return found;
}

/** From the deepest level up, replaces siblings with their directory where there are enough of them. */
function gather(paths: readonly string[], mayName: (directory: string) => boolean, landscape: Landscape): string[] {
  const levels = groupBy(paths, (path) => path.split('/').length);
  const kept: string[] = [];
  let lifted: string[] = [];
  for (let depth = Math.max(...levels.keys()); depth > 1; depth--) {
    const families = groupBy([...(levels.get(depth) ?? []), ...lifted], dirname);
    lifted = [];
    for (const [directory, entries] of families) {
      // One entry is reason enough to name a file's directory, but not to climb from there to the top.
      const enough = entries.length > 1 || landscape.look(entries[0]) !== 'directory';
      if (enough && entries.length >= landscape.breadth.directory && mayName(directory)) lifted.push(directory);
      else for (const entry of entries) kept.push(entry);
    }
  }
  return outermost(kept);
}

function outermost(paths: readonly string[]): string[] {
  const all = new Set(paths);
  const isCovered = (path: string): boolean => path !== '/' && (all.has(dirname(path)) || isCovered(dirname(path)));
  return [...all].filter((path) => !isCovered(path));
}

/** The nearest path that a policy file can hold. The kernel's text for a name that is not UTF-8 no longer names the file. */
export function expressible(path: string): string {
  const names = path.split('/').slice(0, DEEPEST_RULE + 1);
  const unusable = names.findIndex((name, index) => index > 0 && /^\.{0,2}$|[\0\p{Cs}\ufffd]/u.test(name));
  let fitting = names.slice(0, unusable < 0 ? undefined : unusable).join('/') || '/';
  while (Buffer.byteLength(fitting) > LONGEST_RULE || hasSlip(fitting)) fitting = dirname(fitting);
  return fitting;
}

/** As a policy writes it: by a resource's name, or from `~`. */
export function spellPath(path: string, { home, resources }: Landscape, byName = true): string {
  const resource = resources.find(({ paths }) => paths.length === 1 && paths[0] === path);
  if (resource && byName) return resource.name;
  const inResource = resources.some(({ paths }) => paths.some((root) => isBeneath(path, root)));
  return !inResource && home !== '/' && isBeneath(path, home) ? `~${path.slice(home.length)}` : path;
}
