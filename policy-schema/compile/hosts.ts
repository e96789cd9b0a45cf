/** Host names. Looking them up is the caller's job, so that compiling never waits and works with no network. */
import { createHash } from 'node:crypto';
import { lookup } from 'node:dns/promises';
import { kindOfPeer, parseAddress } from '../language/address.js';
import type { PolicyDocument, SiteDocument, WrittenRule } from '../language/documents.js';
import { PLACEHOLDERS } from '../language/names.js';
import type { Address } from '../rules.js';

/** A name that is missing, or has no address, is unresolved. After a failed refresh, keep its last addresses. */
export type Hosts = ReadonlyMap<string, readonly Address[]>;

const hostsAmong = (entries: readonly string[]): string[] =>
  [...new Set(entries.filter((entry) => kindOfPeer(entry) === 'host'))].sort();

/** The names that say where the resources and the intranet are, which therefore have the same addresses for everyone. */
export function definingNames({ zones, resources = {} }: SiteDocument): string[] {
  return hostsAmong([
    ...Object.values(resources).flatMap(({ addresses = [] }) => addresses),
    ...(zones.intranet ?? []),
  ]);
}

/** The names to look up before compiling these rules. In a site with `dns`, governed people look up the rest of `to`. */
export function polledNames(
  rules: readonly WrittenRule[],
  site: SiteDocument,
  { governed }: { readonly governed: boolean },
): string[] {
  if (!site.dns) return hostNames(rules);
  const expanded = (entries: readonly string[] = []): string[] =>
    entries.flatMap((entry) => (Object.hasOwn(site.zones, entry) ? (site.zones[entry] ?? []) : entry));
  const defining = new Set(definingNames(site));
  return hostsAmong(
    rules.flatMap(({ to = [], from }) =>
      expanded(from).concat(governed ? to.filter((entry) => defining.has(entry)) : expanded(to)),
    ),
  );
}

/** The names to look up before compiling. A site's include those in its own rules. */
export function hostNames(document: PolicyDocument | SiteDocument | readonly WrittenRule[]): string[] {
  if ('zones' in document && document.dns) {
    const rules = [...(document.always ?? []), ...(document['without-token'] ?? [])];
    return hostsAmong([...definingNames(document), ...polledNames(rules, document, { governed: true })]);
  }
  const peers = (rules: readonly WrittenRule[] = []): string[] =>
    rules.flatMap(({ to = [], from = [] }) => [...to, ...from]);
  const entries =
    'zones' in document
      ? [
          ...Object.values(document.zones).flat(),
          ...Object.values(document.resources ?? {}).flatMap(({ addresses = [] }) => addresses),
          ...peers(document.always),
          ...peers(document['without-token']),
        ]
      : peers('rules' in document ? document.rules : document);
  return hostsAmong(entries);
}

/** For a command that runs once. A name that fails has no address. */
export async function lookUpHosts(names: readonly string[]): Promise<Hosts> {
  const entries = names.map(async (name) => {
    const found = await lookup(name, { all: true }).catch(() => []);
    return [name, found.map(({ address }) => parseAddress(address.replace(/%.*/, '')))] as const;
  });
  return new Map(await Promise.all(entries));
}

/**
 * An address for something that has none: a print queue, or a host name judged without a network. It is link-local,
 * so neither `internet` nor `intranet`, and in a part of that range that no interface is given.
 */
export function placeholderAddress(name: string): Address {
  return {
    family: 6,
    value: PLACEHOLDERS.value | BigInt(`0x${createHash('sha256').update(name).digest('hex').slice(0, 24)}`),
  };
}
