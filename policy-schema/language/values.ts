/** Ports and paths as text. */
import { quoted } from '../../common/index.js';
import type { PortRange } from '../rules.js';
import { isDrivePath } from './drives.js';
import { ValueError } from './problems.js';

export const LAST_PORT = 65535;
/** A placeholder for the home of an unknown holder. Descriptions show it as `~` again. */
export const SOME_HOME = '/home/~';
const DEEPEST_PATH = 60;
const LONGEST_PATH = 4095;
const LONGEST_COMPONENT = 255;

export function parsePorts(written: number | string): PortRange {
  const match = /^(0|[1-9]\d*)(?:-([1-9]\d*))?$/.exec(String(written));
  const [first, last] = [Number(match?.[1]), Number(match?.[2] ?? match?.[1])];
  if (!match || last > LAST_PORT) {
    const hint = `write a number up to ${LAST_PORT} with no leading zero, or a range such as "8000-8100"`;
    throw new ValueError('bad-port', `${quoted(String(written))} is not a port`, hint);
  }
  if (first > last) throw new ValueError('bad-port', `the range ${written} runs backwards`, `write "${last}-${first}"`);
  return { first, last };
}

export function formatPorts({ first, last }: PortRange): string {
  return first === last ? String(first) : `${first}-${last}`;
}

/** Drops doubled and trailing slashes and `.`, none of which changes the file that is meant. */
export function cleanPath(path: string): string {
  if (!/\/\.?(\/|$)/.test(path)) return path;
  return (
    path
      .split('/')
      .filter((name, at) => at === 0 || (name !== '' && name !== '.'))
      .join('/') || '/'
  );
}

export function depthOf(path: string): number {
  return path === '/' ? 0 : path.split('/').length - 1;
}

export function isBeneath(path: string, directory: string): boolean {
  if (directory === '/') return !isDrivePath(path);
  return path === directory || (path.startsWith(directory) && path[directory.length] === '/');
}

export function isInHome(path: string): boolean {
  return path === '~' || path.startsWith('~/');
}

/** Whether an entry of `paths` can only be meant as a resource. */
export function isResourceName(entry: string): boolean {
  return !/[/\\.~]/.test(entry);
}

/** Accepts a clean absolute path, or one in `~` where that has a meaning. */
export function checkPath(path: string, { home }: { readonly home: boolean }): string {
  const refuse = (fault: string, hint?: string): never => {
    throw new ValueError('bad-path', `${quoted(path)} ${fault}`, hint);
  };
  if (isInHome(path) && !home) refuse('is in "~", which has no meaning here', 'write the path in full');
  if (!path.startsWith('/') && !isInHome(path)) refuse('is a relative path', `start it with ${home ? '/ or ~/' : '/'}`);
  if (/\/\.\.(\/|$)/.test(path)) refuse('contains ".."', 'links make that ambiguous; write the path that is meant');
  if (/[\0\p{Cs}]/u.test(path)) refuse('contains a character that no file name can');
  if (depthOf(path) > DEEPEST_PATH) refuse(`is more than ${DEEPEST_PATH} levels deep`);
  const bytes = Buffer.byteLength(path);
  if (bytes > LONGEST_PATH) refuse(`is longer than ${LONGEST_PATH} bytes`);
  if (bytes > LONGEST_COMPONENT && path.split('/').some((name) => Buffer.byteLength(name) > LONGEST_COMPONENT)) {
    refuse(`has a name longer than ${LONGEST_COMPONENT} bytes`);
  }
  return path;
}

export function expandHome(path: string, home: string): string {
  return isInHome(path) ? cleanPath(home + path.slice(1)) : path;
}
