/**
 * A domain's account has many spellings, and signed objects name it by only one: the name that NSS gives. Serials,
 * revocations and scopes compare names exactly, so a workstation accepts no other.
 */
import type { SiteDocument } from '../language/documents.js';

type Domain = NonNullable<SiteDocument['domain']>;

const namesOf = ({ realm, 'netbios-name': netbios = realm.replace(/\..*/, '') }: Domain): string[] =>
  [netbios, realm].map((name) => name.toLowerCase());

/** The `alice` of `alice`, `Alice@BANK.EXAMPLE` and `BANK\alice`. Undefined for a name that is not the domain's. */
export function logonName(user: string, domain: Domain): string | undefined {
  const [, before, name, after] = /^(?:([^\\@]+)\\)?([^\\@]+)(?:@([^\\@]+))?$/.exec(user.toLowerCase()) ?? [];
  const qualifier = before ?? after;
  if (qualifier === undefined) return domain['qualified-names'] ? undefined : name;
  return !(before && after) && namesOf(domain).includes(qualifier) ? name : undefined;
}

/** The name that NSS gives for any spelling of a domain's account. Other names stay as they are. */
export function accountName(user: string, domain: Domain | undefined): string {
  const name = domain && logonName(user, domain);
  if (name === undefined) return user;
  return domain?.['qualified-names'] ? `${name}@${domain.realm.toLowerCase()}` : name;
}

/** Every spelling that NSS takes for an account, apart from case. */
export function spellingsOf(user: string, domain: Domain | undefined): string[] {
  const name = domain && logonName(user, domain);
  if (!domain || name === undefined) return [user];
  return [...new Set([user, ...namesOf(domain).flatMap((each) => [`${each}\\${name}`, `${name}@${each}`])])];
}
