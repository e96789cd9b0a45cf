/** Compiles written rules into the form that `decide` and the kernel's tables use, in linear time. */
import { quoted } from '../../common/index.js';
import { PEER_KEYS } from '../events.js';
import { kindOfPeer, widthOf } from '../language/address.js';
import { type SiteDocument, verdictOf, type WrittenRule } from '../language/documents.js';
import { isDrivePath } from '../language/drives.js';
import { isHostName } from '../language/names.js';
import { LOOPBACK } from '../language/networks.js';
import { isFromFile, type Path, ProblemCollector, type Source, ValueError } from '../language/problems.js';
import { checkNoResourceIn } from '../language/typos.js';
import { suggest } from '../language/suggest.js';
import { parseWindow } from '../language/time.js';
import { checkPath, cleanPath, isInHome, isResourceName, parsePorts } from '../language/values.js';
import { CAPABILITIES, FAMILIES, SOCKET_TYPES } from '../language/vocabulary.js';
import type { EventName, Peer, Rule } from '../rules.js';
import type { Hosts } from './hosts.js';
import { rangesOf } from './ranges.js';
import { expandSite, isLookedUp, type Site, type SiteOptions } from './site.js';

export interface RuleOptions {
  readonly site: Site;
  /** Named in errors and in each rule's origin. */
  readonly source: Source | string;
  /** What `~` means. For someone with no home, or with `/` as home, entries in it match nothing. */
  readonly home?: string;
  /** The site's, unless given. */
  readonly hosts?: Hosts;
  /** The keys that only plug-ins may use. */
  readonly permit?: { readonly pid?: boolean; readonly user?: boolean };
  /** For rules that resources do not bind: the user's own layer, and people who are not governed. */
  readonly ignoreResources?: boolean;
  /** For people who are not governed, whose look-ups nobody sees: a name stands for its `hosts`, and a pattern for none. */
  readonly ignoreLookUps?: boolean;
}

/** Each use of a zone copies its ranges, so this bounds what a small file can expand to. */
const MOST_ENTRIES = 2_000_000;

/** Expands a site's zones and resources, and checks that its own rules compile. */
export function compileSite(document: SiteDocument, options: SiteOptions = {}): Site {
  const site = expandSite(document, options);
  compileSiteRules(site);
  return site;
}

export function compileSiteRules(site: Site, home?: string): { always: Rule[]; withoutToken: Rule[] } {
  const compile = (list: 'always' | 'without-token'): Rule[] =>
    new RuleCompiler({ site, source: site.source, home }).compile(site.document[list] ?? [], list);
  return { always: compile('always'), withoutToken: compile('without-token') };
}

/** The rules must have been read or validated. A rule whose peers or paths expand to an empty list is left out. */
export function compileRules(rules: readonly WrittenRule[], options: RuleOptions): Rule[] {
  return new RuleCompiler(options).compile(rules, 'rules');
}

type Mutable<T> = { -readonly [Key in keyof T]: T[Key] };

class RuleCompiler {
  readonly #site: Site;
  readonly #problems: ProblemCollector;
  #entries = 0;

  constructor(private readonly options: RuleOptions) {
    this.#site = options.site;
    this.#problems = new ProblemCollector(
      typeof options.source === 'string' ? { name: options.source } : options.source,
    );
  }

  compile(list: readonly WrittenRule[], key: string): Rule[] {
    const { source } = this.#problems;
    const rules: Rule[] = [];
    list.forEach((written, index) => {
      const path = [key, index];
      const line = source.line?.(path);
      const origin = line === undefined ? { source: source.name, index } : { source: source.name, index, line };
      const { verdict, events } = verdictOf(written);
      this.#checkPermitted(written, path);
      for (const event of events.length > 1 ? new Set(events) : events) {
        const rule = this.#compileObject(event, written, path, { verdict, origin });
        if (rule && this.#addSubject(rule, written)) rules.push(rule);
      }
    });
    this.#problems.throwIfAny();
    return this.#site.unresolved.length > 0 && !this.options.ignoreResources ? rules.flatMap(keepClosed) : rules;
  }

  #checkPermitted(written: WrittenRule, path: Path): void {
    for (const key of ['pid', 'user'] as const) {
      if (written[key] === undefined || this.options.permit?.[key]) continue;
      const who = key === 'pid' ? 'a plug-in' : "one of root's plug-ins";
      this.#problems.add([...path, key], 'not-permitted', `only ${who} may give "${key}"`, undefined, 'key');
    }
  }

  /** Returns false if the rule names a program under `~` and the user has no home. */
  #addSubject(rule: Mutable<Rule>, { program, sha256, pid, children, user, when }: WrittenRule): boolean {
    if (pid !== undefined) rule.pid = pid;
    if (children) rule[pid === undefined ? 'programChildren' : 'children'] = true;
    if (user !== undefined) rule.user = user;
    if (when) rule.when = parseWindow(when);
    if (program === undefined) return true;
    const [path] = this.#expandHome(program);
    if (path !== undefined) rule.program = sha256 === undefined ? { path } : { path, sha256 };
    return path !== undefined;
  }

  #compileObject(
    event: EventName,
    written: WrittenRule,
    path: Path,
    { verdict, origin }: Pick<Rule, 'verdict' | 'origin'>,
  ): Rule | undefined {
    switch (event) {
      case 'connect':
      case 'listen': {
        const key = PEER_KEYS[event];
        const peers = this.#expand([...path, key], written[key], (entry) =>
          event === 'listen' || this.options.ignoreLookUps
            ? this.#withoutNames(this.#peers(entry))
            : this.#peers(entry),
        );
        const rule: Mutable<Rule> = { verdict, event, peers, origin };
        if (written.ports) rule.ports = written.ports.map(parsePorts);
        if (written.protocol) rule.protocols = written.protocol;
        return peers.length > 0 ? rule : undefined;
      }
      case 'socket': {
        const rule: Mutable<Rule> = { verdict, event, origin };
        if (written.family) rule.families = written.family.map((name) => FAMILIES.number(name));
        if (written.type) rule.types = written.type.map((name) => SOCKET_TYPES.number(name));
        if (written.protocol) rule.protocols = written.protocol;
        return rule;
      }
      case 'capability':
        return { verdict, event, capabilities: (written.names ?? []).map((name) => CAPABILITIES.number(name)), origin };
      case 'read':
      case 'write':
      case 'exec': {
        const paths = this.#expand([...path, 'paths'], written.paths, (entry) => this.#paths(entry));
        return paths.length > 0 ? { verdict, event, paths, origin } : undefined;
      }
      default:
        return event satisfies never;
    }
  }

  #expand<T>(
    path: Path,
    entries: readonly string[] | undefined,
    meaning: (entry: string) => readonly T[],
  ): readonly T[] {
    const parts = this.#problems.each(path, entries, meaning);
    for (const part of parts) this.#entries += part.length;
    if (this.#entries > MOST_ENTRIES) {
      this.#problems.add(
        path,
        'too-large',
        `the rules expand to more than ${MOST_ENTRIES.toLocaleString('en')} addresses and paths`,
      );
      this.#problems.throwIfAny();
    }
    return parts.length === 1 ? (parts[0] ?? []) : parts.flat();
  }

  #withoutNames(peers: readonly Peer[]): readonly Peer[] {
    if (!peers.some(isHostName)) return peers;
    const { hosts, settings } = this.#site;
    return peers.flatMap((peer): Peer[] => {
      if (!isHostName(peer)) return [peer];
      return peer.includes('*') ? [] : rangesOf(peer, this.options.hosts ?? hosts, settings);
    });
  }

  #peers(entry: string): readonly Peer[] {
    const { peers, paths, settings, hosts } = this.#site;
    const kind = kindOfPeer(entry);
    const misspelt = kind === 'host' && peers.has(entry.replaceAll('.', '-'));
    if (!misspelt && isLookedUp(entry, this.#site)) return [entry];
    const known =
      kind === 'name' || misspelt ? peers.get(entry) : rangesOf(entry, this.options.hosts ?? hosts, settings);
    if (known) return known;
    if (paths.has(entry))
      throw new ValueError('bad-value', `the resource ${quoted(entry)} has no addresses`, 'it is for "paths"');
    const hint = entry === 'localhost' ? 'did you mean "loopback"?' : suggest(entry, peers.keys());
    throw new ValueError('unknown-name', `unknown zone or resource ${quoted(entry)}`, hint);
  }

  #paths(entry: string): readonly string[] {
    const { peers, paths } = this.#site;
    // A site may have had a resource called `removable` before the word meant anything.
    if (isDrivePath(entry) && !paths.has(entry)) return [entry];
    if (isFromFile(this.#problems.source)) checkNoResourceIn(entry, paths);
    const known = isResourceName(entry)
      ? paths.get(entry)
      : this.#expandHome(entry).map((path) => (path === entry ? path : checkPath(path, { home: false })));
    if (known) return known;
    if (peers.has(entry))
      throw new ValueError('bad-value', `${quoted(entry)} has no paths`, 'it is for "to" and "from"');
    const hint = paths.size > 0 ? suggest(entry, paths.keys()) : 'a path starts with / or ~/';
    throw new ValueError('unknown-name', `${quoted(entry)} is neither a resource nor an absolute path`, hint);
  }

  #expandHome(path: string): string[] {
    if (!isInHome(path)) return [path];
    const home = cleanPath(this.options.home ?? '/');
    return home.startsWith('/') && home !== '/' ? [home + path.slice(1)] : [];
  }
}

/**
 * A resource whose host name is unresolved could be at any address, so rules that allow more than a single host or
 * loopback are dropped. A wide `ask` becomes a `deny` instead, because dropping it could let another layer allow
 * without asking.
 */
function keepClosed(rule: Rule): Rule[] {
  if (!('peers' in rule) || rule.verdict === 'deny') return [rule];
  const isSafe = (peer: Peer): boolean =>
    typeof peer === 'object'
      ? peer.length === widthOf(peer) || LOOPBACK.includes(peer)
      : isHostName(peer) && !peer.includes('*');
  const kept = { ...rule, peers: rule.peers.filter(isSafe) };
  const refused = {
    ...rule,
    verdict: 'deny' as const,
    peers: rule.peers.filter((peer) => rule.verdict === 'ask' && !isSafe(peer)),
  };
  return [kept, refused].filter(({ peers }) => peers.length > 0);
}
