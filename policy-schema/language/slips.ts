/**
 * Values that are valid, but that whoever typed them surely meant as something else. A denial or a list of governed
 * users would then silently miss, so a file may not hold one. A plug-in's value is exact, and is not checked here.
 */
import { quoted } from '../../common/index.js';
import { ValueError } from './problems.js';

const AS_LIST = 'write a list in brackets, with commas between its entries';

const PATH_SLIPS: readonly (readonly [pattern: RegExp, fault: string, hint: string])[] = [
  [/\*|\{[^/{]*,[^/{]*\}/, 'has a wildcard', 'name the directory; it covers everything beneath it'],
  [/[,;]\s*~?\/|,$/, 'looks like several paths', AS_LIST],
  [/\$(\{|(USER|HOME|LOGNAME)\b)/, 'has a variable', "none is expanded; ~ is the holder's home"],
  // The joiners are left out, because some scripts are spelt with them.
  [/(?![\u200c\u200d])\p{Cf}/u, 'has an invisible character', 'it may have been pasted in; type the path again'],
];

/** YAML joins the lines of a list that has lost its dashes into one value. Only in quotes is such a path believed. */
export function needsQuotes(value: string): boolean {
  return (value[0] === '/' || value[0] === '~') && /\s~?\/./s.test(value);
}

export function hasSlip(path: string): boolean {
  return PATH_SLIPS.some(([pattern]) => pattern.test(path));
}

export function checkTypedPath(path: string): void {
  for (const [pattern, fault, hint] of PATH_SLIPS) {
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
