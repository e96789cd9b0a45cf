/** Generalises the addresses that were used into the site's zones and resources. */
import {
  type Action,
  type Address,
  contains,
  formatAddress,
  isHostName,
  isInternet,
  LOOPBACK,
  matchesName,
  type NetworkEvent,
  PEER_KEYS,
  type Range,
  type Site,
  type SiteSettings,
  validateRules,
  type WrittenRule,
} from '../../../policy-schema/index.js';
import type { Breadth } from './breadth.js';
import { groupBy } from './group-by.js';

export type NetworkAction = Extract<Action, { event: NetworkEvent }>;

/** More ports than this to one peer are taken to be chosen at random from a range. */
const MOST_PORTS = 8;

/** The actions share one event. Peers with the same ports share a rule. */
export function peerRules(actions: readonly NetworkAction[], site: Site, breadth: Breadth): WrittenRule[] {
  return [...groupBy(actions, ({ protocol }) => protocol).values()].flatMap((sameProtocol) => {
    const uses = [...groupBy(sameProtocol, ({ port }) => port)].flatMap(([port, samePort]) =>
      namesOf(samePort, site, breadth).map((peer) => ({ peer, port })),
    );
    const peers = [...groupBy(uses, ({ peer }) => peer)].map(([peer, each]) => ({
      peer,
      ports: portList(each.map(({ port }) => port)),
    }));
    return [...groupBy(peers, ({ ports }) => ports.join()).values()].map((alike) =>
      peerRule('allow', sameProtocol[0], alike.map(({ peer }) => peer).sort(), alike[0].ports),
    );
  });
}

export function peerRule(
  verdict: 'allow' | 'deny',
  { event, protocol }: NetworkAction,
  peers: readonly string[],
  ports: readonly (number | string)[],
): WrittenRule {
  return {
    [verdict]: [event],
    [PEER_KEYS[event]]: peers,
    ...(protocol && protocol !== 'icmp' && { ports }),
    ...(protocol && { protocol: [protocol] }),
  };
}

/** The name that was looked up, if a rule for that would open the address, and otherwise the address. */
export function hostOf({ address, names }: NetworkAction, { resources }: Pick<SiteSettings, 'resources'>): string {
  const name = names?.[0];
  return name !== undefined && isWritable(name) && narrowest(address, resources) === undefined
    ? name
    : formatAddress(address);
}

function isWritable(name: string): boolean {
  try {
    return validateRules([{ allow: 'connect', to: name }], name).length > 0 && /\.[a-z][^.]*$/.test(name);
  } catch {
    return false;
  }
}

function namesOf(actions: readonly NetworkAction[], site: Site, breadth: Breadth): string[] {
  const hosts = new Map(actions.map((action) => [hostOf(action, site.settings), action.address]));
  const placed = [...hosts].map(([host, address]) => ({ host, ...groupOf(host, address, site, breadth) }));
  return [...groupBy(placed, ({ name }) => name)].flatMap(([name, members]) =>
    name !== undefined && members.length >= members[0].needs ? [name] : members.map(({ host }) => host),
  );
}

/** The narrowest name that stands for an address, and how many of its addresses justify using it. */
function groupOf(host: string, address: Address, site: Site, breadth: Breadth): { name?: string; needs: number } {
  const resource = narrowest(address, site.settings.resources);
  if (resource !== undefined) return { name: resource, needs: breadth.resource };
  if (LOOPBACK.some((range) => contains(range, address))) return { name: 'loopback', needs: breadth.resource };
  const zones = Object.keys(site.document.zones).map((name) => {
    const peers = site.peers.get(name) ?? [];
    return { name, peers, ranges: peers.filter((peer) => typeof peer === 'object') };
  });
  const naming = zones.find(({ peers }) => peers.some((peer) => isHostName(peer) && matchesName(peer, host)));
  const zone = naming?.name ?? narrowest(address, zones);
  if (zone !== undefined) return { name: zone, needs: breadth.zone };
  return { name: isInternet(address, site.settings) ? 'internet' : undefined, needs: breadth.internet };
}

function narrowest(
  address: Address,
  groups: readonly { name: string; ranges: readonly Range[] }[],
): string | undefined {
  return groups
    .flatMap(({ name, ranges }) =>
      ranges.filter((range) => contains(range, address)).map(({ length }) => ({ name, length })),
    )
    .sort((a, b) => b.length - a.length)[0]?.name;
}

function portList(ports: number[]): (number | string)[] {
  ports.sort((a, b) => a - b);
  const wellKnown = ports.filter((port) => port < 1024);
  const high = ports.slice(wellKnown.length);
  return high.length > MOST_PORTS ? [...wellKnown, `${high[0]}-${high.at(-1)}`] : ports;
}
