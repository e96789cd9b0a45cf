/**
 * Whether a person could reach a host by some program and port, which is what decides their look-ups. Each list of
 * rules is indexed once, so the cost does not grow with the number of names in it.
 */
import { decide, type Decision } from '../decide.js';
import { contains } from '../language/address.js';
import { isHostName, keyOfName, keysCovering, matchesName } from '../language/names.js';
import { isInternet, judgedAddress, NO_HOST } from '../language/networks.js';
import { isOpen } from '../language/time.js';
import { PROTOCOLS } from '../language/vocabulary.js';
import type { Address, HostName, Layer, NetworkRule, Rule, SiteSettings } from '../rules.js';

type Lists = readonly (readonly Rule[])[];

/** A governed person's rules. Each layer is in several lists, which stay the same objects while they do not change. */
export interface RuleLists extends Readonly<Record<Layer, Lists>> {
  readonly settings: SiteSettings;
}

/** Every person needs this port to look anything up, so it does not count as reaching a host. */
const DNS_PORT = 53;
const MOST_ADDRESSES_KEPT = 1024;
const MOST_CASES = 4096;

class ListIndex {
  readonly #byName = new Map<string, (readonly [NetworkRule, HostName])[]>();
  readonly #byAddress = new Map<bigint, NetworkRule[]>();
  readonly #rules: readonly NetworkRule[];
  /** The rules that also have peers other than names, with only those. */
  readonly ranged: readonly NetworkRule[];

  constructor(list: readonly Rule[]) {
    this.#rules = list.filter((rule): rule is NetworkRule => rule.event === 'connect');
    for (const rule of this.#rules) {
      for (const peer of rule.peers.filter(isHostName)) {
        const sharing = this.#byName.get(keyOfName(peer));
        if (sharing) sharing.push([rule, peer]);
        else this.#byName.set(keyOfName(peer), [[rule, peer]]);
      }
    }
    this.ranged = this.#rules
      .map((rule) => ({ ...rule, peers: rule.peers.filter((peer) => !isHostName(peer)) }))
      .filter(({ peers }) => peers.length > 0);
  }

  naming(name: string): NetworkRule[] {
    return keysCovering(name)
      .flatMap((key) => this.#byName.get(key) ?? [])
      .flatMap(([rule, peer]) => (matchesName(peer, name) ? { ...rule, peers: [peer] } : []));
  }

  containing(address: Address): NetworkRule[] {
    const key = address.family === 4 ? -1n - address.value : address.value;
    if (this.#byAddress.size >= MOST_ADDRESSES_KEPT) this.#byAddress.clear();
    const rules =
      this.#byAddress.get(key) ??
      this.ranged.flatMap((rule) => {
        const peers = rule.peers.filter((peer) => typeof peer === 'string' || contains(peer, address));
        return peers.length > 0 ? { ...rule, peers } : [];
      });
    this.#byAddress.set(key, rules);
    return rules;
  }
}

const indexes = new WeakMap<readonly Rule[], ListIndex>();
const withNames = new WeakMap<readonly Rule[], boolean>();

function indexOf(list: readonly Rule[]): ListIndex {
  const index = indexes.get(list) ?? new ListIndex(list);
  indexes.set(list, index);
  return index;
}

/** Whether a rule in the list applies to what a person looks up. */
export function hasNames(list: readonly Rule[]): boolean {
  const found = withNames.get(list) ?? list.some((rule) => 'peers' in rule && rule.peers.some(isHostName));
  withNames.set(list, found);
  return found;
}

export function isNamedIn(lists: Lists, name: string): boolean {
  return lists.some((list) => hasNames(list) && indexOf(list).naming(name).length > 0);
}

/** The most lenient decision on connecting to an address, for someone who has looked up these names to get it. */
export function bestDecision(lists: RuleLists, found: Address, names: readonly string[], minute: number): Decision {
  const { settings } = lists;
  const address = judgedAddress(found, settings);
  const matching = (layer: Layer): NetworkRule[] =>
    lists[layer]
      .map(indexOf)
      .flatMap((index) => index.containing(address).concat(names.flatMap((name) => index.naming(name))));
  const layers = { admin: matching('admin'), token: matching('token'), user: matching('user') };
  const rules = Object.values(layers).flat();

  const edges = rules.flatMap(({ ports = [] }) => ports.flatMap(({ first, last }) => [first, last + 1]));
  const ports = new Set([1, ...edges].map((port) => (port === DNS_PORT ? port + 1 : port % 65_536 || 1)));
  const protocols = rules.some((rule) => rule.ports ?? rule.protocols) ? PROTOCOLS : (['tcp'] as const);
  const subjects = rules.filter(({ verdict, program, pid }) => verdict !== 'deny' && (program ?? pid));
  const callers = [{}, ...subjects.map(({ program, pid }) => ({ program, pid }))];

  const effective = { settings, governed: true, ...layers };
  const decideFor = (caller: object, port: number, protocol: (typeof PROTOCOLS)[number]): Decision =>
    decide(effective, { event: 'connect', address, names, port, protocol }, { ...caller, minute });
  let cases = 0;
  for (const caller of callers) {
    for (const protocol of protocols) {
      for (const port of ports) {
        const decision = cases++ < MOST_CASES && decideFor(caller, port, protocol);
        if (decision && decision.verdict !== 'deny') return decision;
      }
    }
  }
  return decideFor({}, 443, 'tcp');
}

/** Whether some rule could now let the person reach a host that is not on the internet. */
export function reachesInside({ settings, admin, token }: RuleLists, minute: number): boolean {
  const isInside = (peer: NetworkRule['peers'][number]): boolean =>
    typeof peer === 'string'
      ? peer === 'anywhere'
      : peer.length === 0 ||
        settings.intranet.some((range) => contains(peer, range)) ||
        (!isInternet(peer, settings) && !NO_HOST.some((range) => contains(range, peer)));
  return [...admin, ...token].some((list) =>
    indexOf(list).ranged.some(
      ({ verdict, when, ports, peers }) =>
        verdict !== 'deny' &&
        (!when || isOpen(when, minute)) &&
        !ports?.every(({ first, last }) => first === DNS_PORT && last === DNS_PORT) &&
        peers.some(isInside),
    ),
  );
}
