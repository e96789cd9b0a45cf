/** What a policy grants within some of the site's resources and zones. */
import { compileSite } from '../compile/rules.js';
import { contains } from '../language/address.js';
import type { PolicyDocument, SiteDocument, WrittenRule } from '../language/documents.js';
import { pathsOfResource, REMOVABLE } from '../language/drives.js';
import { LOOPBACK } from '../language/networks.js';
import { isBeneath } from '../language/values.js';
import type { Peer } from '../rules.js';
import { beyondCeiling } from './ceiling.js';

const policyOf = (name: string, rules: readonly WrittenRule[]): PolicyDocument => ({ version: 1, name, rules });

/**
 * In plain words; empty when there is nothing. As with a ceiling, the answer holds for any holder and any answer from
 * DNS, so it includes what the policy could come to grant there, with the condition.
 */
export function accessWithin(policy: PolicyDocument, names: readonly string[], site: SiteDocument): string[] {
  if (names.length === 0) return [];
  const reduced = compileSite(withOnly(names, site));
  const [networks, folders] = [reduced.peers, reduced.paths].map((known) => names.filter((name) => known.has(name)));
  const access: string[] = [];
  if (networks?.length) {
    const onLoopback = networks.some((name) => reduced.peers.get(name)?.some(overlapsLoopback));
    const rules = policy.rules.filter(({ paths }) => !paths).map((rule) => (onLoopback ? rule : offLoopback(rule)));
    access.push(...beyondCeiling(policyOf(policy.name, rules), networksOutside(networks), reduced));
  }
  if (folders?.length) {
    const rules = policy.rules.flatMap(({ paths, ...rule }) =>
      paths ? { ...rule, paths: paths.flatMap((entry) => pathsOf(entry, site)) } : [],
    );
    // A resource is closed to whatever does not name it, so a ceiling with no rules allows every other file.
    access.push(...beyondCeiling(policyOf(policy.name, rules), policyOf('outside', []), reduced));
  }
  return access;
}

/** A ceiling that allows every file outside the named resources. Undefined if none of them has a path. */
export function filesOutside(names: readonly string[], { resources = {} }: SiteDocument): PolicyDocument | undefined {
  // A drive has no other names, so the workstation needs no ceiling for one.
  const filesOf = (name: string): string[] => resources[name]?.paths?.filter((path) => path !== REMOVABLE) ?? [];
  const inside = names.flatMap(filesOf);
  if (inside.length === 0) return undefined;
  const paths = ['/', ...Object.keys(resources).flatMap(filesOf)].filter(
    (path) => !inside.some((folder) => isBeneath(path, folder)),
  );
  return policyOf('outside', paths.length > 0 ? [{ allow: ['read', 'write', 'exec'], paths }] : []);
}

/** The site with nothing closed but the named resources, and none of its own rules. The other resources become zones. */
function withOnly(names: readonly string[], site: SiteDocument): SiteDocument {
  const resources = Object.entries(site.resources ?? {});
  const others = resources.filter(([name]) => !names.includes(name));
  return {
    ...site,
    mode: 'compatible',
    always: [],
    'without-token': [],
    zones: { ...site.zones, ...Object.fromEntries(others.map(([name, { addresses = [] }]) => [name, addresses])) },
    resources: Object.fromEntries(resources.filter(([name]) => names.includes(name))),
  };
}

/** It allows no opaque socket either, since one could reach any address. */
function networksOutside(names: readonly string[]): PolicyDocument {
  return policyOf('outside', [
    { allow: ['connect'], to: ['anywhere'] },
    { allow: ['listen'], from: ['anywhere'] },
    { deny: ['connect'], to: names },
    { deny: ['listen'], from: names },
  ]);
}

function pathsOf(entry: string, { resources = {} }: SiteDocument): readonly string[] {
  const paths = pathsOfResource(resources[entry] ?? {});
  return paths.length > 0 ? paths : [entry];
}

const overlapsLoopback = (peer: Peer): boolean =>
  typeof peer === 'object' && LOOPBACK.some((range) => contains(range, peer) || contains(peer, range));

/** Otherwise every policy would count as reaching a host name of the site's, which might resolve to ::1. */
function offLoopback(rule: WrittenRule): WrittenRule {
  const others = (peers?: readonly string[]): string[] | undefined => peers?.filter((peer) => peer !== 'loopback');
  return { ...rule, to: others(rule.to), from: others(rule.from) };
}
