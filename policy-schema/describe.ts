/** Rules, actions and decisions in plain words. Every result is safe for a terminal. */
import { listed, printable } from '../common/index.js';
import type { Site } from './compile/site.js';
import type { Decision } from './decide.js';
import { formatAddress, formatEndpoint, formatRange } from './language/address.js';
import { describeDrive, driveAtPath, isDrivePath, REMOVABLE } from './language/drives.js';
import { LOOPBACK } from './language/networks.js';
import { DAY, EVERY_DAY, formatClock } from './language/time.js';
import { formatPorts, isBeneath, SOME_HOME } from './language/values.js';
import { CAPABILITIES, DAYS, FAMILIES, SOCKET_TYPES } from './language/vocabulary.js';
import type { Action, EventName, Origin, Peer, Program, Protocol, Rule, Verdict, Window } from './rules.js';

export const VERBS: Readonly<Record<EventName, string>> = {
  connect: 'connect to',
  listen: 'accept connections from',
  read: 'read',
  write: 'change',
  exec: 'run',
  socket: 'open',
  capability: 'use the capability',
};

const MODALS: Readonly<Record<Verdict, string>> = { allow: 'may', ask: 'must ask to', deny: 'may not' };
const MOST_LISTED = 12;
export const AND_CHILDREN = ' and all that it starts';

/** "allowed", "allowed after a question" or "denied". */
export function describeVerdict(verdict: Verdict): string {
  return { allow: 'allowed', ask: 'allowed after a question', deny: 'denied' }[verdict];
}

/** "connect to 10.20.0.10:443 over TCP", "read /srv/hr/staff.txt". */
export function describeAction(action: Action): string {
  const verb = VERBS[action.event];
  if ('path' in action)
    return printable(`${verb} ${formatPath(action.path)}${action.drive ? ` on ${describeDrive(action.drive)}` : ''}`);
  if ('capability' in action) return `${verb} ${CAPABILITIES.name(action.capability)}`;
  const over = action.protocol ? ` over ${action.protocol.toUpperCase()}` : '';
  if ('family' in action)
    return `${verb} a socket of family ${FAMILIES.name(action.family)} and type ${SOCKET_TYPES.name(action.type)}${over}`;
  const [name] = action.address.host === undefined ? (action.names ?? []) : [];
  if (name !== undefined) {
    const port = !action.protocol || action.protocol === 'icmp' ? '' : `:${action.port}`;
    return `${verb} ${printable(name)}${port} (${formatAddress(action.address)})${over}`;
  }
  const host = action.address.host ?? formatAddress(action.address);
  if (!action.protocol || action.protocol === 'icmp') return `${verb} ${host}${over}`;
  const source = action.address.value === 0n && !action.address.host ? 'any address' : host;
  if (action.event === 'listen') return `${verb} ${source} on port ${action.port}${over}`;
  return `${verb} ${action.address.host ? `${host}:${action.port}` : formatEndpoint(action.address, action.port)}${over}`;
}

/** "may read finance-share, Monday to Friday 08:00-18:00". Given the site, it uses the site's names. */
export function describeRule(rule: Rule, site?: Site, mostListed = MOST_LISTED): string {
  const process = rule.pid === undefined ? [] : [`process ${rule.pid}${rule.children ? ' and its children' : ''}`];
  const program = rule.program ? [describeProgram(rule.program) + (rule.programChildren ? AND_CHILDREN : '')] : [];
  const subject = [...process, ...program].join(' running ');
  const words =
    `${subject} ${MODALS[rule.verdict]} ${VERBS[rule.event]} ${describeObject(rule, site, mostListed)}`.trimStart();
  return printable(rule.when ? `${words}, ${describeWindow(rule.when)}` : words);
}

export function describeProgram({ path, sha256 }: Program): string {
  return sha256 === undefined ? formatPath(path) : `${formatPath(path)} (pinned to ${sha256.slice(0, 12)})`;
}

export function describeProtocols(protocols: readonly Protocol[]): string {
  return listed(
    protocols.map((name) => name.toUpperCase()),
    'or',
  );
}

export function describePeers(peers: readonly Peer[], site: Site | undefined, most: number): string {
  const names = withNames(peers, site?.peers ?? BUILT_IN, formatPeer);
  return some(
    names.map((name) => name.replace(/^int(er|ra)net$/, 'the $&')),
    most,
  );
}

export function describePaths(paths: readonly string[], site: Site | undefined, most: number): string {
  return some(withNames(paths, site?.paths, formatPath), most);
}

function describeObject(rule: Rule, site: Site | undefined, most: number): string {
  if ('paths' in rule) return describePaths(rule.paths, site, most);
  if ('capabilities' in rule) return some(CAPABILITIES.namesOf(rule.capabilities), most);
  const over = rule.protocols ? ` over ${describeProtocols(rule.protocols)}` : '';
  if ('peers' in rule) {
    const ports = rule.ports ? onPorts(some(rule.ports.map(formatPorts), most)) : '';
    return describePeers(rule.peers, site, most) + ports + over;
  }
  const kinds = [
    ...(rule.families ? [`family ${listed(FAMILIES.namesOf(rule.families), 'or')}`] : []),
    ...(rule.types ? [`type ${listed(SOCKET_TYPES.namesOf(rule.types), 'or')}`] : []),
  ];
  return `sockets${kinds.length > 0 ? ` of ${listed(kinds)}` : ''}${over}`;
}

/** " on port 53", " on ports 80 and 443". */
export function onPorts(ports: string): string {
  return ` on ${/^\d+$/.test(ports) ? 'port' : 'ports'} ${ports}`;
}

function formatPath(path: string): string {
  if (isDrivePath(path)) return path === REMOVABLE ? 'removable drives' : describeDrive(driveAtPath(path));
  return isBeneath(path, SOME_HOME) ? `~${path.slice(SOME_HOME.length)}` : path;
}

const BUILT_IN = new Map<string, readonly Peer[]>([['loopback', LOOPBACK]]);

function formatPeer(peer: Peer): string {
  return typeof peer === 'string' ? peer : (peer.host ?? formatRange(peer));
}

/** Replaces each group of entries that makes up a whole zone or resource with its name, keeping their order. */
function withNames<Entry>(
  entries: readonly Entry[],
  names: ReadonlyMap<string, readonly Entry[]> | undefined,
  format: (entry: Entry) => string,
): string[] {
  const words = new Map(entries.map((entry) => [format(entry), format(entry)]));
  for (const [name, members] of names ?? []) {
    if (members.length > entries.length || !members.every((member) => words.has(format(member)))) continue;
    for (const member of members.map(format)) if (words.get(member) === member) words.set(member, name);
  }
  return [...new Set(words.values())];
}

function some(items: readonly string[], most = MOST_LISTED): string {
  return listed(items.length > most ? [...items.slice(0, most - 1), `${items.length - most + 1} more`] : items);
}

/** "Monday to Friday 08:00-18:00", "every day 22:00-06:00", "Saturday and Sunday". */
export function describeWindow({ days, start, end }: Window): string {
  const runs: string[] = [];
  for (let first = 0, last: number; first < 7; first = last + 1) {
    for (last = first; days & (1 << last) && days & (2 << last);) last++;
    if (!(days & (1 << first))) continue;
    runs.push(
      ...(last - first > 1 ? [`${dayName(first)} to ${dayName(last)}`] : [...new Set([first, last])].map(dayName)),
    );
  }
  const hours = start === 0 && end === DAY ? '' : ` ${formatClock(start)}-${formatClock(end)}`;
  return `${days === EVERY_DAY ? 'every day' : listed(runs)}${hours}`;
}

/** "Monday 09:00". */
export function describeMinute(minute: number): string {
  return `${dayName(Math.floor(minute / DAY))} ${formatClock(minute % DAY)}`;
}

export function dayName(day: number): string {
  return (DAYS[day] ?? '').replace(/^./, (initial) => initial.toUpperCase());
}

/** "teller.yaml:6", or "teller, rule 2" for a rule that came without its lines. */
export function describeOrigin({ source, index, line }: Origin): string {
  return printable(line === undefined ? `${source}, rule ${index + 1}` : `${source}:${line}`);
}

/** Why the verdict is what it is, as a clause: "teller.yaml:6 says: may connect to the intranet". */
export function describeReason({ verdict, deciding, closed, resource }: Decision, site?: Site): string {
  if (deciding.length > 0) {
    return some(deciding.map(({ rule }) => `${describeOrigin(rule.origin)} says: ${describeRule(rule, site)}`));
  }
  if (verdict === 'allow') return 'no rule applies, and it is not restricted';
  if (resource !== undefined) return `it is in the resource ${printable(resource)}, which no rule opens for this`;
  return closed ? 'such a socket bypasses the network rules, and no rule names its kind' : 'no rule allows it';
}
