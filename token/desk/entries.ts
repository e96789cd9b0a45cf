/** The entries of revocation lists, apart from who signed them. */
import type { RevocationClaims } from '../../policy-schema/index.js';

export type RevokedEntries = Pick<RevocationClaims, 'tokens' | 'policies' | 'officers' | 'replacements'>;

export const NO_ENTRIES: RevokedEntries = { tokens: [], policies: [], officers: [] };

/** The entry with the highest serial for each subject. */
function latest<T extends { readonly serial: number }>(entries: readonly T[], subjectOf: (entry: T) => string): T[] {
  const oldestFirst = entries.toSorted((a, b) => a.serial - b.serial);
  return [...new Map(oldestFirst.map((entry) => [subjectOf(entry), entry])).values()];
}

/** Removes duplicates, and keeps each user's highest revoked serial and each officer's latest appointment. */
export function mergeEntries(parts: readonly RevokedEntries[]): RevokedEntries {
  const tokens = parts.flatMap((part) => part.tokens).map((entry) => [`${entry.keyId} ${entry.user}`, entry] as const);
  const policies = parts.flatMap((part) => part.policies);
  const replacements = parts.flatMap((part) => part.replacements ?? []);
  return {
    tokens: [...new Map(tokens).values()],
    policies: latest(policies, ({ user }) => user),
    officers: [...new Set(parts.flatMap((part) => part.officers))],
    ...(replacements.length > 0 && { replacements: latest(replacements, ({ appointment }) => appointment.key) }),
  };
}

export const entriesOf = ({ tokens, policies, officers, replacements }: RevokedEntries): RevokedEntries => ({
  tokens,
  policies,
  officers,
  ...(replacements && { replacements }),
});
