/** Generalises the files that were used into the directories that hold them. */
import { dirname } from 'node:path';
import {
  type FileEvent,
  hasTypo,
  isBeneath,
  isDrivePath,
  REMOVABLE,
  type Resource,
} from '../../../policy-schema/index.js';
import { outermost } from '../support.js';
import type { Breadth } from './breadth.js';
import { groupBy } from './group-by.js';

export interface PathSettings {
  readonly home: string;
  readonly resources: readonly Resource[];
  readonly breadth: Breadth;
  /** What kind of thing is at a path, now that the watching is over. */
  kindAt(path: string): 'file' | 'directory' | 'gone';
}

/** Which of the system's own files a program reads changes with every upgrade, and tells a reader nothing. */
const SYSTEM = ['/usr', '/etc', '/proc', '/sys'];
/** The entries of these directories have different numbers on each run. */
const NUMBERED = ['/proc', '/dev/pts'];
const TEMPORARY = ['/tmp', '/var/tmp', '/dev/shm'];
/**
 * Directories that hold unrelated things, so a learned rule never names one. The same goes for a home and for each
 * top-level directory.
 */
const MIXED = /^\/(var\/[^/]+|run\/user(\/\d+)?|home\/[^/]+|dev\/shm)$/;
const MIXED_IN_HOME = ['', '/.config', '/.local', '/.local/share', '/.local/state', '/.cache'];
const DEEPEST_RULE = 60;
const LONGEST_RULE = 4095;

/** A short list that covers every path. Generalising never crosses the boundary of a resource, in either direction. */
export function generalisePaths(event: FileEvent, paths: readonly string[], settings: PathSettings): string[] {
  const roots = settings.resources.flatMap((resource) => resource.paths).sort((a, b) => b.length - a.length);
  const rootOf = (path: string): string | undefined =>
    roots.find((root) => isBeneath(path, root)) ?? (isDrivePath(path) ? REMOVABLE : undefined);
  return [...groupBy(paths, rootOf)].flatMap(([root, within]) => {
    if (root !== undefined && isDrivePath(root)) return [root];
    const mayName = (directory: string): boolean =>
      root === undefined ? !isMixed(directory, settings.home) : isBeneath(directory, root);
    const stable = within.map((path) => {
      const system = root === undefined ? systemRoot(event, path, settings) : undefined;
      return system ?? existingAncestor(path, mayName, settings);
    });
    return mergeSiblings(outermost(stable), mayName, settings);
  });
}

/**
 * Whether a path was the temporary file of a save, in a folder that no rule may name. It will have another name next
 * time, and needs no rule, because a confined program may make such files beside a document that it may write.
 */
export function isTemporaryOfSave(path: string, written: ReadonlySet<string>, settings: PathSettings): boolean {
  const folder = dirname(path);
  if (!isMixed(folder, settings.home) || TEMPORARY.includes(folder) || settings.kindAt(path) !== 'gone') return false;
  if (!written.has(path) || settings.resources.some(({ paths }) => paths.some((root) => isBeneath(path, root))))
    return false;
  return [...written].some((other) => dirname(other) === folder && settings.kindAt(other) === 'file');
}

function isMixed(directory: string, home: string): boolean {
  return (
    directory.lastIndexOf('/') === 0 ||
    MIXED.test(directory) ||
    isBeneath(home, directory) ||
    MIXED_IN_HOME.some((each) => directory === home + each)
  );
}

function systemRoot(event: FileEvent, path: string, { breadth, kindAt }: PathSettings): string | undefined {
  const within = (roots: readonly string[]): string | undefined => roots.find((root) => isBeneath(path, root));
  const topGone = (root: string): boolean => kindAt(path.split('/', root.split('/').length + 1).join('/')) === 'gone';
  return (
    within(event === 'read' && breadth.directory < Infinity ? SYSTEM : []) ??
    NUMBERED.find((root) => new RegExp(`^${root}/\\d`).test(path)) ??
    TEMPORARY.find((root) => isBeneath(path, root) && topGone(root))
  );
}

/** A file that no longer exists was temporary and will have another name next time, so its directory is used. */
function existingAncestor(path: string, mayName: (directory: string) => boolean, { kindAt }: PathSettings): string {
  let found = path;
  while (kindAt(found) === 'gone' && mayName(dirname(found))) found = dirname(found);
  return found;
}

/** From the deepest level up, replaces siblings with their directory where there are enough of them. */
function mergeSiblings(
  paths: readonly string[],
  mayName: (directory: string) => boolean,
  settings: PathSettings,
): string[] {
  const levels = groupBy(paths, (path) => path.split('/').length);
  const kept: string[] = [];
  let lifted: string[] = [];
  for (let depth = Math.max(...levels.keys()); depth > 1; depth--) {
    const families = groupBy([...(levels.get(depth) ?? []), ...lifted], dirname);
    lifted = [];
    for (const [directory, entries] of families) {
      // A single file may be widened to its directory. A single directory may not, or it would be widened all the way
      // up.
      const enough = entries.length > 1 || settings.kindAt(entries[0]) !== 'directory';
      if (enough && entries.length >= settings.breadth.directory && mayName(directory)) lifted.push(directory);
      else for (const entry of entries) kept.push(entry);
    }
  }
  return outermost(kept);
}

/**
 * The path, or its nearest ancestor that a policy file can hold. A name that is not UTF-8 arrives with replacement
 * characters, so it no longer names the file.
 */
export function expressible(path: string): string {
  const names = path.split('/').slice(0, DEEPEST_RULE + 1);
  const unusable = names.findIndex((name, index) => index > 0 && /^\.{0,2}$|[\0\p{Cs}\ufffd]/u.test(name));
  let fitting = names.slice(0, unusable < 0 ? undefined : unusable).join('/') || '/';
  while (Buffer.byteLength(fitting) > LONGEST_RULE || hasTypo(fitting)) fitting = dirname(fitting);
  return fitting;
}

/** As a policy writes it: by a resource's name, or from `~`. */
export function writtenPath(path: string, { home, resources }: PathSettings, byName = true): string {
  if (isDrivePath(path)) return resourceOfDrive(path, resources) ?? REMOVABLE;
  const resource = resources.find(({ paths }) => paths.length === 1 && paths[0] === path);
  if (resource && byName) return resource.name;
  const inResource = resources.some(({ paths }) => paths.some((root) => isBeneath(path, root)));
  return !inResource && home !== '/' && isBeneath(path, home) ? `~${path.slice(home.length)}` : path;
}

/** A rule can name a particular drive only by its resource. */
function resourceOfDrive(path: string, resources: readonly Resource[]): string | undefined {
  return resources
    .flatMap(({ name, paths }) => paths.filter((root) => isBeneath(path, root)).map((root) => ({ name, root })))
    .sort((a, b) => b.root.length - a.root.length)[0]?.name;
}
