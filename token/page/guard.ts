/** Who may talk to the page's server, and what a browser may do with the page. */
import { createHash, randomBytes, timingSafeEqual } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import { peerUid } from './peer.js';

export const SECURITY_HEADERS = {
  'Content-Security-Policy': [
    "default-src 'none'",
    "script-src 'self'",
    "style-src 'self'",
    "img-src 'self'",
    "connect-src 'self'",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    // With no policy allowed, the browser refuses to turn any string into markup or code.
    "require-trusted-types-for 'script'",
    "trusted-types 'none'",
  ].join('; '),
  'Cross-Origin-Opener-Policy': 'same-origin',
  'Cross-Origin-Resource-Policy': 'same-origin',
  'X-Content-Type-Options': 'nosniff',
  // With no-referrer, some browsers would send "null" as the page's own Origin.
  'Referrer-Policy': 'same-origin',
  'Cache-Control': 'no-store',
};

/** Under sudo the desk runs as root, and the browser as the person who typed the command. */
export function startingUid(own = process.getuid?.() ?? -1, invoker = process.env.SUDO_UID): number {
  return own === 0 && invoker && /^\d+$/.test(invoker) ? Number(invoker) : own;
}

const digest = (text: string): Buffer => createHash('sha256').update(text).digest();

export class Guard {
  readonly secret = randomBytes(32).toString('base64url');
  readonly #peers = new WeakMap<Socket, Promise<number | undefined>>();

  constructor(
    private readonly host: string,
    private readonly uid: number,
  ) {}

  get origin(): string {
    return `http://${this.host}`;
  }

  /** Why the request gets nothing, not even the page's own files. */
  async refusalOf({ socket, headers }: IncomingMessage): Promise<string | undefined> {
    if (!this.#peers.has(socket)) this.#peers.set(socket, peerUid(socket));
    if ((await this.#peers.get(socket)) !== this.uid) return 'This desk was started by another user.';
    // A site whose name has been pointed at this machine still sends that name.
    if (headers.host !== this.host) return 'The desk answers only at the address in its link.';
    if (headers.origin !== undefined && headers.origin !== this.origin) return 'The desk answers only its own page.';
    return undefined;
  }

  /** The secret travels in a header that the page sets. A cookie would go to every port of this address. */
  admits({ headers }: IncomingMessage): boolean {
    const isSecret = timingSafeEqual(digest(headers.authorization ?? ''), digest(`Bearer ${this.secret}`));
    return isSecret && headers.origin === this.origin;
  }
}
