/**
 * The ways in which paths that differ as text can be one place on a workstation: through the standard links, through
 * /proc/PID/root, or in a directory that ignores case, as any directory might. Other links are known only to the
 * workstation, whose tables apply the ceilings again wherever one leads.
 */
import { listed, printable } from '../../common/index.js';
import { compileSite } from '../compile/rules.js';
import type { Site } from '../compile/site.js';
import type { PolicyDocument, SiteDocument, WrittenRule } from '../language/documents.js';
import { throughStandardLink } from '../language/spellings.js';
import { TooComplex } from './budget.js';
import { documentOf, haveSameRules, type Policy } from './study.js';

/** Two policies and their site, with one spelling for each place. */
export interface Reading {
  readonly before: PolicyDocument;
  readonly after: PolicyDocument;
  readonly site: Site;
  /** Adds what the reading assumes to a description of access. */
  qualify(access: string): string;
}

type Respell = (path: string) => string;
/** Whether a fact about the workstation, in words, is taken to be true. */
type Assumes = (fact: string) => boolean;

const MOST_READINGS = 64;
const PROCESS_ROOT = /^(\/proc\/[^/]+(\/task\/[^/]+)?\/root(?=\/|$))+/;

/** Every reading but the one as written, those that assume least first. Most policies have none. */
export function* otherReadings(before: Policy, after: Policy, site: Site): Generator<Reading> {
  if (haveSameRules(before, after)) return;
  const rewrite = (respell: Respell): Pick<Reading, 'before' | 'after'> & { document: SiteDocument } => ({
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
      if (queued.size > MOST_READINGS) throw new TooComplex();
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

  // Each name gives way to the first that differs from it only in case, if its directory ignores that.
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
