/** Parses actions from their two textual forms: as a test or `explain` writes one, and as pulsed sends one. */
import { quoted } from '../../common/index.js';
import { EVENTS } from '../events.js';
import type { Action, Address, EventName, NetworkEvent } from '../rules.js';
import { checkPeer, kindOfPeer, parseAddress, refusePattern } from './address.js';
import type { WrittenAction } from './documents.js';
import { parseDrive, pathOfDrive, REMOVABLE } from './drives.js';
import { ValueError } from './problems.js';
import { checkPath, expandHome, parsePorts } from './values.js';
import { CAPABILITIES, FAMILIES, SOCKET_TYPES } from './vocabulary.js';

export interface NameResolver {
  readonly home: string;
  addressOf(host: string, event: NetworkEvent): Address;
}

/** JSON cannot hold an `Address`, so pulsed's protocol gives it as text. */
type WithTextAddress<Each> = Each extends { readonly address: Address }
  ? Omit<Each, 'address'> & { readonly address: string }
  : Each;

/** The action that an `attempt` in one of pulsed's events, questions or answers describes. */
export function actionOf(attempt: WithTextAddress<Action>): Action {
  return 'address' in attempt ? { ...attempt, address: parseAddress(attempt.address) } : attempt;
}

export function eventOf(written: WrittenAction): EventName {
  return EVENTS.find((event) => written[event] !== undefined) ?? 'connect';
}

export function parseAction(written: WrittenAction, resolver: NameResolver): Action {
  const event = eventOf(written);
  const target = written[event] ?? '';
  switch (event) {
    case 'connect':
    case 'listen': {
      const protocol = written.protocol ?? 'tcp';
      const { host, port } = splitEndpoint(target, protocol === 'icmp');
      if (kindOfPeer(host) !== 'host') return { event, address: parseAddress(host), port, protocol };
      return {
        event,
        address: resolver.addressOf(host, event),
        port,
        protocol,
        ...(event === 'connect' && { names: [host] }),
      };
    }
    case 'socket': {
      const type = written.type ?? (written.protocol === 'udp' || written.protocol === 'icmp' ? 'dgram' : 'stream');
      const implied = target.startsWith('inet') ? DEFAULT_PROTOCOLS[type] : undefined;
      return {
        event,
        family: FAMILIES.number(target),
        type: SOCKET_TYPES.number(type),
        protocol: written.protocol ?? implied,
      };
    }
    case 'capability':
      return { event, capability: CAPABILITIES.number(target) };
    case 'read':
    case 'write':
    case 'exec': {
      const drive = written.drive === undefined ? undefined : parseDrive(written.drive);
      if (target === REMOVABLE) return { event, path: pathOfDrive(drive ?? {}) };
      checkPath(target, { home: true });
      return { event, path: expandHome(target, resolver.home), ...(drive && { drive }) };
    }
  }
}

const DEFAULT_PROTOCOLS: Readonly<Record<string, WrittenAction['protocol']>> = {
  stream: 'tcp',
  dgram: 'udp',
  seqpacket: 'sctp',
};

function splitEndpoint(text: string, portless: boolean): { host: string; port: number } {
  const [, bracketed, plain, port] = /^(?:\[([^\]]*)\]|([^:]*))(?::(\d+))?$/.exec(text) ?? [];
  if (port === undefined && !portless) {
    throw new ValueError(
      'bad-address',
      `${quoted(text)} is not a host and a port`,
      'write 10.20.0.10:443 or [fd00:20::10]:443',
    );
  }
  const host = bracketed ?? plain ?? text;
  checkPeer(host);
  refusePattern(host, 'a test, which is about one host');
  return { host, port: parsePorts(port ?? 0).first };
}
