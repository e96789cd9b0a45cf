/** The kinds of action that a rule can be about. docs/architecture.md says how to add one. */

export const NETWORK_EVENTS = ['connect', 'listen'] as const;
export const FILE_EVENTS = ['read', 'write', 'exec'] as const;
export const EVENTS = [...NETWORK_EVENTS, ...FILE_EVENTS, 'socket', 'capability'] as const;

export type NetworkEvent = (typeof NETWORK_EVENTS)[number];
export type FileEvent = (typeof FILE_EVENTS)[number];
export type EventName = (typeof EVENTS)[number];

/** The key under which a written rule lists the peers of each network event. */
export const PEER_KEYS = { connect: 'to', listen: 'from' } as const satisfies Record<NetworkEvent, string>;

export function isNetworkEvent(name: string): name is NetworkEvent {
  return (NETWORK_EVENTS as readonly string[]).includes(name);
}

export function isFileEvent(name: string): name is FileEvent {
  return (FILE_EVENTS as readonly string[]).includes(name);
}
