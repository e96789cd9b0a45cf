/** Users' default credential caches, wherever krb5.conf puts them. Only root may use these. */
import type { KeyObject, X509Certificate } from 'node:crypto';
import { runHelper } from './helper.js';

export interface TicketRequest {
  readonly uid: number;
  readonly principal: string;
  /** The address of the controller to ask first. */
  readonly kdc: string;
  readonly certificate: X509Certificate;
  readonly key: KeyObject;
}

export interface CredentialCaches {
  /** Gets a ticket-granting ticket by PKINIT, in place of what the cache held. Returns its lifetime in seconds. */
  fill(request: TicketRequest, signal: AbortSignal): Promise<number>;
  destroy(uid: number): Promise<void>;
}

export const systemCaches: CredentialCaches = {
  async fill({ uid, principal, kdc, certificate, key }, signal) {
    const identity = `${certificate.toString()}${key.export({ type: 'pkcs8', format: 'pem' })}`;
    return Number(await runHelper(['get', kdc, principal, String(uid)], identity, signal));
  },
  async destroy(uid) {
    await runHelper(['destroy', String(uid)]);
  },
};
