/** Sets of services and of minutes in plain words. Equal sets get equal words, so the words also serve as keys. */
import { listed } from '../../common/index.js';
import { describeProtocols, describeWindow, onPorts } from '../describe.js';
import { complement, merged, type Span } from '../language/spans.js';
import { WEEK, windowsOf } from '../language/time.js';
import { formatPorts, LAST_PORT } from '../language/values.js';
import { PROTOCOLS, SOCKET_TYPES } from '../language/vocabulary.js';
import type { Action, Protocol } from '../rules.js';
import { ALL_PROTOCOLS, type Service, socketServices } from './cases.js';

/** Empty for the whole week. */
export function describeMinutes(minutes: readonly Span[]): string {
  const spans = merged(minutes);
  const gaps = complement(spans, WEEK);
  if (gaps.length === 0) return '';
  const [inside, outside] = [windowsOf(spans).map(describeWindow), windowsOf(gaps).map(describeWindow)];
  return outside.length < inside.length ? `, outside ${listed(outside)}` : `, ${listed(inside)}`;
}

/** Empty for every service. */
export function describeServices(services: readonly Service[], action: Action): string {
  const spansOf = (protocol: Protocol | undefined): Span[] => services.filter((each) => each.protocol === protocol);
  if (action.event === 'socket') {
    const possible = socketServices(action.family);
    if (services.length === possible.length) return '';
    return byProtocol([...new Set(possible.map(({ protocol }) => protocol))], (protocol) =>
      describeTypes(spansOf(protocol)),
    );
  }
  if (!('address' in action)) return '';
  const ports = (protocol: Protocol | undefined): string | undefined => describePorts(merged(spansOf(protocol)));
  // A list of ports already excludes ICMP, and "any port but" already includes it, so the protocols need no mention.
  const [tcp, udp, icmp, sctp, other] = ALL_PROTOCOLS.map(ports);
  if (tcp && tcp === udp && tcp === sctp && icmp === other && icmp === (tcp.includes('but') ? '' : undefined))
    return tcp;
  return byProtocol(ALL_PROTOCOLS, ports);
}

function byProtocol(
  protocols: readonly (Protocol | undefined)[],
  describe: (protocol: Protocol | undefined) => string | undefined,
): string {
  const words = protocols.map(describe);
  const clauses = [...new Set(words)].flatMap((clause) => {
    if (clause === undefined) return [];
    const sharing = protocols.filter((_, at) => words[at] === clause);
    if (sharing.length === protocols.length) return [clause];
    if (!sharing.includes(undefined)) return [`${clause} over ${describeProtocols(sharing as Protocol[])}`];
    return [`${clause} over anything but ${describeProtocols(PROTOCOLS.filter((each) => !sharing.includes(each)))}`];
  });
  return clauses.join(', and');
}

function describePorts(spans: readonly Span[]): string | undefined {
  if (spans.length === 0) return undefined;
  const gaps = complement(spans, LAST_PORT + 1);
  if (gaps.length === 0) return '';
  if (gaps.length < spans.length) return ` on any port but ${listed(gaps.map(formatPorts))}`;
  return onPorts(listed(spans.map(formatPorts)));
}

function describeTypes(spans: readonly Span[]): string | undefined {
  if (spans.length === 0) return undefined;
  if (spans.length === SOCKET_TYPES.names.length) return '';
  const names = spans.toSorted((a, b) => a.first - b.first).map(({ first }) => SOCKET_TYPES.name(first));
  return ` of type ${listed(names, 'or')}`;
}
