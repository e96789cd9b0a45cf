/** One observation as a rule of its own, and as a test. */
import {
  type Action,
  CAPABILITIES,
  FAMILIES,
  formatAddress,
  driveAtPath,
  formatDrive,
  formatEndpoint,
  isDrivePath,
  REMOVABLE,
  SOCKET_TYPES,
  type WrittenRule,
  type WrittenTest,
} from '../../../policy-schema/index.js';
import type { Observation } from './observations.js';
import { type PathSettings, writtenPath } from './paths.js';
import { hostOf, peerRule } from './peers.js';

export function exactRule({ action, program, allowed }: Observation, settings: PathSettings): WrittenRule {
  return { ...ruleFor(action, allowed ? 'allow' : 'deny', settings), ...(program && { program }) };
}

function ruleFor(action: Action, verdict: 'allow' | 'deny', settings: PathSettings): WrittenRule {
  const events = { [verdict]: [action.event] };
  switch (action.event) {
    case 'connect':
    case 'listen':
      return peerRule(verdict, action, [hostOf(action, settings)], [action.port]);
    case 'read':
    case 'write':
    case 'exec':
      return { ...events, paths: [writtenPath(action.path, settings)] };
    case 'socket': {
      const protocol = action.protocol && { protocol: [action.protocol] };
      return { ...events, family: [FAMILIES.name(action.family)], type: [SOCKET_TYPES.name(action.type)], ...protocol };
    }
    case 'capability':
      return { ...events, names: [CAPABILITIES.name(action.capability)] };
  }
}

/** Nothing for a protocol that has no name, since a test would take it for TCP. */
export function testOf({ action, program, allowed }: Observation, settings: PathSettings): WrittenTest | undefined {
  const rest = { ...(program && { program }), expect: allowed ? 'allow' : 'deny' } as const;
  if ('path' in action && isDrivePath(action.path))
    return { [action.event]: REMOVABLE, drive: formatDrive(driveAtPath(action.path)), ...rest };
  if ('path' in action) return { [action.event]: writtenPath(action.path, settings, false), ...rest };
  if ('capability' in action) return { capability: CAPABILITIES.name(action.capability), ...rest };
  const { protocol } = action;
  if ('family' in action) {
    const socket = { socket: FAMILIES.name(action.family), type: SOCKET_TYPES.name(action.type) };
    return { ...socket, ...(protocol && { protocol }), ...rest };
  }
  if (protocol === undefined) return undefined;
  const host = hostOf(action, settings);
  const endpoint =
    host === formatAddress(action.address) ? formatEndpoint(action.address, action.port) : `${host}:${action.port}`;
  const target = protocol === 'icmp' ? host : endpoint;
  return { [action.event]: target, ...(protocol !== 'tcp' && { protocol }), ...rest };
}

/** A kernel newer than the language may report a number that no rule can name. */
export function hasName(action: Action): boolean {
  const named = (name: string): boolean => !/^\d/.test(name);
  if ('capability' in action) return named(CAPABILITIES.name(action.capability));
  return !('family' in action) || (named(FAMILIES.name(action.family)) && named(SOCKET_TYPES.name(action.type)));
}
