/**
 * Detects values that are valid but almost certainly typos. A denial or a list of governed users with one would
 * silently fail to match, so files are refused for them. Values from plug-ins are taken literally, and are not checked.
 */
import { quoted } from '../../common/index.js';
import { ValueError } from './problems.js';

const AS_LIST = 'write a list in brackets, with commas between its entries';

const PATH_TYPOS: readonly (readonly [pattern: RegExp, fault: string, hint: string])[] = [
  [/\*|\{[^/{]*,[^/{]*\}/, 'has a wildcard', 'name the directory; it covers everything beneath it'],
  [/[,;]\s*~?\/|,$/, 'looks like several paths', AS_LIST],
  [/\$(\{|(USER|HOME|LOGNAME)\b)/, 'has a variable', "none is expanded; ~ is the holder's home"],
  // Zero-width joiners and non-joiners are allowed, because some writing systems need them.
  [/(?![\u200c\u200d])\p{Cf}/u, 'has an invisible character', 'it may have been pasted in; type the path again'],
];

/**
 * YAML joins the lines of a list that has lost its dashes into one value, so a path that looks like that must be
 * quoted.
 */
export function needsQuotes(value: string): boolean {
  return (value[0] === '/' || value[0] === '~') && /\s~?\/./s.test(value);
}

export function hasTypo(path: string): boolean {
  return PATH_TYPOS.some(([pattern]) => pattern.test(path));
}

export function checkTypedPath(path: string): void {
  for (const [pattern, fault, hint] of PATH_TYPOS) {
    if (pattern.test(path)) throw new ValueError('bad-path', `${quoted(path)} ${fault}`, hint);
  }
}

/** "/srv/a, hr-share". Only the site can tell that from a name such as "/srv/Smith, John". */
export function checkNoResourceIn(path: string, resources: ReadonlyMap<string, unknown>): void {
  if (!path.includes(',')) return;
  const [, ...others] = path.split(',');
  if (others.some((other) => resources.has(other.trim().toLowerCase()))) {
    throw new ValueError('bad-path', `${quoted(path)} looks like several paths`, AS_LIST);
  }
}

/** A directory's users and groups may have spaces in their names, as in "Domain Users". */
export function checkTypedAccount(name: string): void {
  if (/[,;\n]| - /.test(name)) throw new ValueError('bad-value', `${quoted(name)} looks like several names`, AS_LIST);
  if (/^[@%]|\*/.test(name)) {
    const hint = 'there are no wildcards, and a group goes under "groups" by its bare name';
    throw new ValueError('bad-value', `${quoted(name)} is not the name of a user or a group`, hint);
  }
}

export function checkTypedQueue(name: string): void {
  if (/[\s,;]/.test(name)) throw new ValueError('bad-value', `${quoted(name)} looks like several queues`, AS_LIST);
}
