/**
 * The ways in which different paths can name one file on a workstation: through the standard symbolic links, through
 * /proc/PID/root, or in a case-insensitive directory, which any directory might be. Other links are known only to the
 * workstation, so its kernel tables apply the ceilings again at each link's target.
 */
import { listed, printable } from '../../common/index.js';
import { compileSite } from '../compile/rules.js';
import type { Site } from '../compile/site.js';
import type { PolicyDocument, SiteDocument, WrittenRule } from '../language/documents.js';
import { throughStandardLink } from '../language/links.js';
import { TooComplexError } from './budget.js';
import { documentOf, haveSameRules, type Policy } from './policies.js';

/** Two policies and their site, rewritten so that the paths which are assumed to be aliases are equal. */
export interface Aliasing {
  readonly before: PolicyDocument;
  readonly after: PolicyDocument;
  readonly site: Site;
  /** Appends the assumptions to a description of access. */
  qualify(access: string): string;
}

type Respell = (path: string) => string;
/** Whether a fact about the workstation, in words, is taken to be true. */
type Assumes = (fact: string) => boolean;

const MOST_ALIASINGS = 64;
const PROCESS_ROOT = /^(\/proc\/[^/]+(\/task\/[^/]+)?\/root(?=\/|$))+/;

/** Every way in which some of the paths could be aliases, fewest assumptions first. Most policies have none. */
export function* possibleAliasings(before: Policy, after: Policy, site: Site): Generator<Aliasing> {
  if (haveSameRules(before, after)) return;
  const rewrite = (respell: Respell): Pick<Aliasing, 'before' | 'after'> & { document: SiteDocument } => ({
    document: respeltSite(site.document, respell),
    before: { ...documentOf(before), rules: respeltRules(documentOf(before).rules, respell) },
    after: { ...documentOf(after), rules: respeltRules(documentOf(after).rules, respell) },
  });
  const paths = new Set<string>();
  rewrite((path) => (paths.add(path), path));

  const queue: (readonly string[])[] = [[]];
  const queued = new Set<string>();
  for (const facts of queue) {
    const spellings = spellingsOf([...paths], (fact) => {
      if (facts.includes(fact)) return true;
      const more = [...facts, fact].sort();
      if (queued.size < queued.add(more.join('\0')).size) queue.push(more);
      if (queued.size > MOST_ALIASINGS) throw new TooComplexError();
      return false;
    });
    if (facts.length === 0) continue;
    const { document, ...policies } = rewrite((path) => spellings.get(path) ?? path);
    yield {
      ...policies,
      site: compileSite(document),
      qualify: (access) => `${access}, if ${printable(listed(facts))}`,
    };
  }
}

function spellingsOf(paths: readonly string[], assumes: Assumes): Map<string, string> {
  const step = (from: string, to: string, fact: string): string => (from !== to && assumes(fact) ? to : from);
  const linked = paths.map((path) => {
    const rooted = step(path, path.replace(PROCESS_ROOT, '') || '/', '/proc/PID/root is read as /');
    return step(rooted, throughStandardLink(rooted), '/bin and its like are links');
  });

  // In a directory that is assumed to ignore case, each name is replaced by the first that differs from it only in
  // case.
  const firstNames = new Map<string, string>();
  const folded = linked.map((path) =>
    path.split('/').reduce((directory, name) => {
      const key = `${directory}/${name.toUpperCase().toLowerCase().normalize('NFD')}`;
      const first = firstNames.get(key) ?? name;
      firstNames.set(key, first);
      return `${directory}/${step(name, first, `${directory || '/'} ignores case`)}`;
    }),
  );
  return new Map(paths.map((path, at) => [path, folded[at] ?? path]));
}

function respeltRules(rules: readonly WrittenRule[], respell: Respell): WrittenRule[] {
  return rules.map((rule) => ({
    ...rule,
    ...(rule.paths && { paths: rule.paths.map(respell) }),
    ...(rule.program !== undefined && { program: respell(rule.program) }),
  }));
}

function respeltSite(site: SiteDocument, respell: Respell): SiteDocument {
  const resources = Object.entries(site.resources ?? {}).map(([name, resource]) => [
    name,
    { ...resource, paths: resource.paths?.map(respell) },
  ]);
  return { ...site, resources: Object.fromEntries(resources), always: respeltRules(site.always ?? [], respell) };
}
