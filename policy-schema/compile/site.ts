import { kindOfPeer, parseRange, rangeOf } from '../language/address.js';
import type { SiteDocument } from '../language/documents.js';
import { pathsOfResource } from '../language/drives.js';
import { LOOPBACK } from '../language/networks.js';
import { ProblemCollector, type Source } from '../language/problems.js';
import type { Action, HostName, Peer, Range, Resource, SiteSettings } from '../rules.js';
import { definingNames, type Hosts, placeholderAddress } from './hosts.js';
import { rangesOf } from './ranges.js';

export interface SiteOptions {
  /** Without them the site is judged offline, and each host name stands for an address of its own. */
  readonly hosts?: Hosts;
  readonly source?: Source;
}

export interface Site extends SiteOptions {
  readonly document: SiteDocument;
  readonly source: Source;
  readonly settings: SiteSettings;
  /** @deprecated Use `settings`. */
  readonly terrain: SiteSettings;
  /** What each name means in `to` and `from`, and in `paths`. */
  readonly peers: ReadonlyMap<string, readonly Peer[]>;
  readonly paths: ReadonlyMap<string, readonly string[]>;
  /** The names of resources and of the intranet, which only pulsed's own look-ups give addresses to. */
  readonly polled: ReadonlySet<string>;
  /** Host names of resources that have no address. While there is one, only grants of single hosts hold. */
  readonly unresolved: readonly string[];
}

const IPP_PORT = 631;

/** Expands zones and resources. The site's own rules depend on the user: see `compileSiteRules`. */
export function expandSite(document: SiteDocument, { hosts, source = { name: 'site' } }: SiteOptions): Site {
  const problems = new ProblemCollector(source);
  const nat64 = (document.nat64 ?? []).map(parseRange);
  const expand = (entry: string): Range[] => rangesOf(entry, hosts, { nat64 });

  const polled = new Set(definingNames(document));
  const member = (entry: string): Peer[] => (isLookedUp(entry, { document, polled }) ? [entry] : expand(entry));

  const zones = new Map(
    Object.entries(document.zones).map(([name, entries]) => [
      name,
      problems.each(['zones', name], entries, member).flat(),
    ]),
  );
  const written = Object.entries(document.resources ?? {});
  const resources = written.map(([name, resource]): Resource => {
    const { addresses, queues } = resource;
    const ranges = problems.each(['resources', name, 'addresses'], addresses, expand).flat();
    return {
      name,
      ranges: queues && ranges.length === 0 ? [{ ...rangeOf(placeholderAddress(name)), host: name }] : ranges,
      paths: pathsOfResource(resource),
    };
  });
  problems.throwIfAny();

  const hasPeers = ({ name }: Resource): boolean => {
    const { addresses, queues } = document.resources?.[name] ?? {};
    return addresses !== undefined || queues !== undefined;
  };
  const settings: SiteSettings = {
    mode: document.mode ?? 'compatible',
    timezone: document.timezone,
    intranet: zones.get('intranet')?.filter((peer) => typeof peer === 'object') ?? [],
    nat64,
    resources,
    ...(document.dns && { dns: document.dns }),
  };
  return {
    document,
    source,
    hosts,
    settings,
    terrain: settings,
    polled,
    peers: new Map<string, readonly Peer[]>([
      ...zones,
      ...resources.filter(hasPeers).map(({ name, ranges }) => [name, ranges] as const),
      ['anywhere', ['anywhere']],
      ['internet', ['internet']],
      ['loopback', LOOPBACK],
    ]),
    paths: new Map(resources.filter(({ paths }) => paths.length > 0).map(({ name, paths }) => [name, paths])),
    unresolved: written
      .flatMap(([, { addresses = [] }]) => addresses)
      .filter((entry) => kindOfPeer(entry) === 'host' && expand(entry).length === 0),
  };
}

/** Whether an entry of `to` stands for what each person finds when they look it up. */
export function isLookedUp(entry: string, { document, polled }: Pick<Site, 'document' | 'polled'>): entry is HostName {
  if (!document.dns && !entry.includes('*')) return false;
  const kind = kindOfPeer(entry);
  return kind === 'pattern' || (kind === 'host' && !polled.has(entry));
}

/** What printing to a CUPS queue counts as: a connection to its resource. Nothing, for a queue in no resource. */
export function printAction(site: Site, queue: string): Action | undefined {
  const holds = ({ name }: Resource): boolean =>
    site.document.resources?.[name]?.queues?.some((each) => each.toLowerCase() === queue.toLowerCase()) ?? false;
  const range = site.settings.resources.find(holds)?.ranges[0];
  return range && { event: 'connect', address: range, port: IPP_PORT, protocol: 'tcp' };
}
