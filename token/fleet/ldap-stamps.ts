/** Tells whether an LDAP entry has changed, from whichever operational attributes its server keeps. */

/** OpenLDAP's change sequence number, 389 Directory Server's, and Active Directory's. */
const SEQUENCE_NUMBERS = ['entryCSN', 'entryUSN', 'uSNChanged'];
/** Every server has this, to the second. Beside a sequence number, it shows when a restored server uses one again. */
const TIME = 'modifyTimestamp';
const SECOND_MS = 1000;

export const STAMP_ATTRIBUTES: readonly string[] = [...SEQUENCE_NUMBERS, TIME];

type Attributes = (type: string) => string | undefined;

/**
 * A second change within the same second would keep the time as it is. So a stamp of the time alone is provisional, and
 * says when it was first seen. The entry is fetched once more a second later.
 */
type Stamp = readonly [version: string, provisionalSince?: number];

const versionOf = (attributes: Attributes): string => STAMP_ATTRIBUTES.map(attributes).join();
const parsed = (stamp: string | undefined): Stamp => (stamp === undefined ? [''] : (JSON.parse(stamp) as Stamp));

/** `former` is the stamp of the last fetch. */
export function stampOf(attributes: Attributes, former: string | undefined): string | undefined {
  const version = versionOf(attributes);
  if (SEQUENCE_NUMBERS.some(attributes)) return JSON.stringify([version]);
  if (!attributes(TIME)) return undefined;
  return JSON.stringify(parsed(former)[0] === version ? [version] : [version, performance.now()]);
}

export function isSameVersion(stamp: string | undefined, attributes: Attributes): boolean {
  const [version, since] = parsed(stamp);
  return version === versionOf(attributes) && (since === undefined || performance.now() - since < SECOND_MS);
}
