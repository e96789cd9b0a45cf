/** Every fixed word of the language, with Linux's number for it where there is one. */
import type { EventName, Protocol, Verdict } from '../rules.js';

/** From the most lenient to the strictest. */
export const VERDICTS: readonly Verdict[] = ['allow', 'ask', 'deny'];
export const PROTOCOLS: readonly Protocol[] = ['tcp', 'udp', 'icmp', 'sctp'];
export const BUILT_IN_PEERS: readonly string[] = ['anywhere', 'internet', 'loopback'];
export const DAYS: readonly string[] = ['monday', 'tuesday', 'wednesday', 'thursday', 'friday', 'saturday', 'sunday'];

export const OBJECT_KEYS = ['to', 'from', 'ports', 'protocol', 'paths', 'family', 'type', 'names'] as const;
export type ObjectKey = (typeof OBJECT_KEYS)[number];

/** The key that each event needs, and the keys that narrow it further. */
export const EVENT_KEYS: Readonly<Record<EventName, { object?: ObjectKey; details: readonly ObjectKey[] }>> = {
  connect: { object: 'to', details: ['ports', 'protocol'] },
  listen: { object: 'from', details: ['ports', 'protocol'] },
  read: { object: 'paths', details: [] },
  write: { object: 'paths', details: [] },
  exec: { object: 'paths', details: [] },
  socket: { details: ['family', 'type', 'protocol'] },
  capability: { object: 'names', details: [] },
};

/** Names in the order of their numbers, with `-` for a number that has none. */
export class Numbering {
  readonly names: readonly string[];
  readonly #slots: readonly string[];

  constructor(words: string) {
    this.#slots = words.trim().split(/\s+/);
    this.names = this.#slots.filter((name) => name !== '-');
  }

  number(name: string): number {
    return this.#slots.indexOf(name);
  }

  /** A number from a newer kernel is shown as it is. */
  name(number: number): string {
    const name = this.#slots[number];
    return name === undefined || name === '-' ? String(number) : name;
  }

  namesOf(numbers: readonly number[]): string[] {
    return numbers.map((number) => this.name(number));
  }
}

export const FAMILIES = new Numbering(`
  - unix inet ax25 ipx appletalk netrom bridge atmpvc x25 inet6 rose decnet netbeui security key netlink packet ash
  econet atmsvc rds sna irda pppox wanpipe llc ib mpls can tipc bluetooth iucv rxrpc isdn phonet ieee802154 caif alg
  nfc vsock kcm qipcrtr smc xdp mctp`);

export const SOCKET_TYPES = new Numbering('- stream dgram raw rdm seqpacket dccp - - - packet');

export const CAPABILITIES = new Numbering(`
  chown dac_override dac_read_search fowner fsetid kill setgid setuid setpcap linux_immutable net_bind_service
  net_broadcast net_admin net_raw ipc_lock ipc_owner sys_module sys_rawio sys_chroot sys_ptrace sys_pacct sys_admin
  sys_boot sys_nice sys_resource sys_time sys_tty_config mknod lease audit_write audit_control setfcap mac_override
  mac_admin syslog wake_alarm block_suspend audit_read perfmon bpf checkpoint_restore`);

/** What a site lists in `dual-control`, beside zones and resources, for the appointment of deputies. */
export const APPOINTMENTS = 'appointments';
