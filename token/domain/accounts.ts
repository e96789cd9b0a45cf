/** What the domain says of an account now, which SSSD's cache may not know for hours. */
import { X509Certificate } from 'node:crypto';
import { AndFilter, type Entry as Row, EqualityFilter } from 'ldapts';
import { text, values } from '../fleet/ldap-container.js';
import { askController, type DomainSite } from './controllers.js';

const CERTIFICATES = 'userCertificate';
const DISABLED = 0x2;
/** Windows counts tenths of a microsecond from 1601. */
const FILETIME = { perMs: 10_000, epochMs: Date.UTC(1601, 0) };

export interface DomainAccount {
  readonly principal: string;
  /** The address of the controller that answered. */
  readonly controller: string;
  /** Why the domain admits no login to it. */
  readonly closed?: 'is disabled' | 'has expired';
  readonly certificates: readonly X509Certificate[];
}

/** `logonName` is a `sAMAccountName`. Undefined if the domain has no such account, or hides it. */
export function lookUpAccount(site: DomainSite, logonName: string): Promise<DomainAccount | undefined> {
  const { realm } = site.domain;
  const base = realm.replace(/[^.]+/g, 'DC=$&').replaceAll('.', ',');
  const filters = Object.entries({ objectClass: 'user', sAMAccountName: logonName }).map(
    ([attribute, value]) => new EqualityFilter({ attribute, value }),
  );
  return askController(site, async (client, { address: controller }) => {
    const { searchEntries } = await client.search(base, {
      filter: new AndFilter({ filters }),
      attributes: ['sAMAccountName', 'userAccountControl', 'accountExpires', CERTIFICATES],
      explicitBufferAttributes: [CERTIFICATES],
    });
    return searchEntries[0] && { ...accountIn(searchEntries[0], realm), controller };
  });
}

export function accountIn(row: Row, realm: string, now = Date.now()): Omit<DomainAccount, 'controller'> {
  const expires = Number(text(row.accountExpires) ?? 0);
  const hasExpired = expires > 0 && expires / FILETIME.perMs + FILETIME.epochMs <= now;
  return {
    principal: `${text(row.sAMAccountName)?.replace(/[\\/@]/g, '\\$&')}@${realm}`,
    closed: Number(text(row.userAccountControl)) & DISABLED ? 'is disabled' : hasExpired ? 'has expired' : undefined,
    certificates: values(row[CERTIFICATES]).flatMap((value) => {
      try {
        return new X509Certificate(value);
      } catch {
        // People may write to this attribute of their own account.
        return [];
      }
    }),
  };
}
