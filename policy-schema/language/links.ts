/** The symbolic links that can be assumed without looking at the workstation. */

/** The symbolic links that every supported workstation has, each with its target. */
export const STANDARD_LINKS: ReadonlyMap<string, string> = new Map([
  ...['/bin', '/sbin', '/lib', '/lib32', '/lib64', '/libx32'].map((link) => [link, `/usr${link}`] as const),
  ['/var/run', '/run'],
]);

/** The path with a standard link at its start replaced by the link's target. */
export function throughStandardLink(path: string): string {
  const link = /^(\/var)?\/[^/]+/.exec(path)?.[0] ?? '';
  return (STANDARD_LINKS.get(link) ?? link) + path.slice(link.length);
}
