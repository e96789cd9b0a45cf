/** Which of the site's resources a print queue leads to, whether or not the site names the queue. */
import { isIP } from 'node:net';
import { unescape } from 'node:querystring';
import { contains, judgedAddress, LOOPBACK, parseAddress, printAction } from '../../policy-schema/index.js';
import type { Action, Address, Hosts, Site } from '../../policy-schema/index.js';
import type { Queue } from './cups.js';

const IPP_PORT = 631;
const ATTACHED =
  /^(usb|parallel|serial|file|cups-pdf|cups-brf|bluetooth|gutenprint\d*\+usb):|^hp(fax)?:\/(usb|par)\/|^\/dev\/|^$/i;
/** These find their printer when they print. */
const DISCOVERED = /(dnssd|mdns|implicitclass):|\._tcp\b/i;

/** `unknown` is a printer on the network whose address pulsed cannot tell, so that it may be in any resource. */
export type PrintDestination = Action | 'unknown';

/** The hosts in a device URI, which may be wrapped in another, as in `beh:/1/3/5/socket://printer`. */
function hostsIn(device: string): string[] {
  if (ATTACHED.test(device) || DISCOVERED.test(device)) return [];
  const found = device.matchAll(
    /(?::\/\/(?:[^/@]*@)?|[?&](?:ip|hostname)=)(?:\[(?:v1\.)?([\da-f:.]+)[^\]]*\]|([^/:?&]+))/gi,
  );
  return [...found].map(([, address, name = '']) => (address ?? name).toLowerCase());
}

export function hostNamesOf(queues: readonly Queue[]): string[] {
  return [...new Set(queues.flatMap(({ device }) => hostsIn(device)))].filter((host) => isIP(host) === 0);
}

export class Destinations {
  constructor(
    private readonly site: Site,
    private readonly queues: readonly Queue[],
    private readonly hosts: Hosts,
  ) {}

  /** A user must be allowed all of these to print. There are none for a queue that leads to no resource. */
  of(queue: Queue, visited = new Set<Queue>()): PrintDestination[] {
    if (visited.has(queue)) return [];
    visited.add(queue);
    const named = printAction(this.site, queue.name);
    const onward = (queue.members ?? this.#forwardsTo(queue))
      .flatMap((name) => this.queues.filter((each) => each.name.toLowerCase() === name.toLowerCase()))
      .flatMap((next) => this.of(next, visited));
    if (named) return [named, ...onward];
    return queue.members ? onward : [...this.#ofDevice(queue), ...onward];
  }

  #ofDevice({ device }: Queue): PrintDestination[] {
    const addresses = this.#addressesOf(device);
    const { resources } = this.site.settings;
    const inResource = addresses
      .filter((address) => resources.some(({ ranges }) => ranges.some((range) => contains(range, address))))
      .map((address): Action => ({ event: 'connect', address, port: IPP_PORT, protocol: 'tcp' }));
    if (inResource.length > 0) return inResource;

    const remote = addresses.filter((address) => !isLoopback(address));
    const isSamePrinter = (other: Queue): boolean =>
      other.device === device ||
      this.#addressesOf(other.device).some((a) => remote.some((b) => a.family === b.family && a.value === b.value));
    const twins = this.queues
      .filter((other) => !other.members && isSamePrinter(other))
      .flatMap(({ name }) => printAction(this.site, name) ?? []);
    if (twins.length > 0 || ATTACHED.test(device)) return twins;

    const hosts = hostsIn(device);
    const located = hosts.length > 0 && hosts.every((host) => isIP(host) !== 0 || this.hosts.get(host)?.length);
    return located ? [] : ['unknown'];
  }

  /** A queue may hand its jobs to another of this machine's. */
  #forwardsTo({ device }: Queue): string[] {
    const name = /\/(?:printers|classes)\/([^/?]+)/.exec(device)?.[1];
    return name !== undefined && this.#addressesOf(device).some(isLoopback) ? [unescape(name)] : [];
  }

  #addressesOf(device: string): Address[] {
    return hostsIn(device)
      .flatMap((host) => (isIP(host) === 0 ? (this.hosts.get(host) ?? []) : [parseAddress(host)]))
      .map((address) => judgedAddress(address, this.site.settings));
  }
}

function isLoopback(address: Address): boolean {
  return LOOPBACK.some((range) => contains(range, address));
}
