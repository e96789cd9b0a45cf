/** The access review: who can reach what, until when, and who signed it. */
import { UsageError } from '../../common/index.js';
import {
  accessWithin,
  comparePolicies,
  compileSite,
  type SiteDocument,
  suggest,
  TrustError,
  type VerifiedPolicy,
  verifyPolicy,
} from '../../policy-schema/index.js';
import { csvLine } from './csv.js';
import { attempt } from './errors.js';
import type { Desk } from './folder.js';
import { newestPolicies } from './lookup.js';
import { objectOf } from './records.js';
import { summarisePolicy } from './summaries.js';

export interface ReviewOptions {
  /** The default is by resource if one is named, and otherwise by person. */
  readonly by?: 'person' | 'resource';
  readonly user?: string;
  /** A resource or a zone. */
  readonly resource?: string;
}

export interface ReviewEntry {
  user: string;
  /** In a review by resource. */
  resource?: string;
  access: string;
  until: string;
  signer: string;
  policy: string;
  serial: number;
  keyId?: string;
  loan: boolean;
}

type Held = VerifiedPolicy & { readonly loan: boolean };

/** The policies and loans that a workstation with the desk's site file and lists would accept now. */
function heldNow(desk: Desk, only: string | undefined): Held[] {
  const newest = newestPolicies(desk).filter(({ user }) => (only ?? user) === user);
  const loans = new Map<string, Uint8Array[]>();
  for (const loan of desk.records.find('loan', only))
    loans.set(loan.user, [...(loans.get(loan.user) ?? []), objectOf(loan)]);
  return newest
    .sort((a, b) => a.user.localeCompare(b.user))
    .flatMap(({ user, serial, bytes }) =>
      [bytes, ...(loans.get(user) ?? [])].flatMap((each) => {
        const policy = attempt(() => verifyPolicy(each, desk.trust, { highestSerial: serial }));
        return policy instanceof TrustError ? [] : { ...policy, loan: each !== bytes };
      }),
    );
}

function targetsOf({ resources, zones }: SiteDocument, only: string | undefined): string[] {
  const names = Object.keys({ ...resources, ...zones }).sort();
  if (only === undefined) return names;
  if (names.includes(only)) return [only];
  throw new UsageError(`the site has no resource or zone ${only}`, suggest(only, names));
}

function entryOf(held: Held, access: string, resource?: string): ReviewEntry {
  const { user, until, signer, name, serial, keyId } = summarisePolicy(held);
  return { user, resource, access, until, signer, policy: name, serial, keyId, loan: held.loan };
}

/** Most people share a policy with others, and each is worked out once. */
function perPolicy(analyse: (document: Held['document']) => string[]): (held: Held) => string[] {
  const known = new Map<string, string[]>();
  return ({ document }) => {
    const rules = JSON.stringify(document.rules);
    return known.get(rules) ?? (known.set(rules, analyse(document)).get(rules) as string[]);
  };
}

export function reviewAccess(desk: Desk, { by, user, resource }: ReviewOptions = {}): ReviewEntry[] {
  const { site } = desk.trust;
  const policies = heldNow(desk, user);
  if (by === 'resource' || resource !== undefined) {
    const entries = targetsOf(site, resource).flatMap((name) => {
      const accessOf = perPolicy((document) => accessWithin(document, [name], site));
      return policies.flatMap((held) => accessOf(held).map((access) => entryOf(held, access, name)));
    });
    return by === 'person' ? entries.sort((a, b) => a.user.localeCompare(b.user)) : entries;
  }
  const compiled = compileSite(site);
  const accessOf = perPolicy((document) => {
    const { gained } = comparePolicies(undefined, document, compiled);
    return gained.length > 0 ? gained : ['nothing more than without a token'];
  });
  return policies.flatMap((held) => accessOf(held).map((access) => entryOf(held, access)));
}

export function reviewCsv(entries: readonly ReviewEntry[]): string[] {
  const heading = ['user', 'resource', 'access', 'until', 'signer', 'policy', 'serial', 'key id', 'loan'];
  const rows = entries.map((entry) => [
    entry.user,
    entry.resource ?? '',
    entry.access,
    new Date(entry.until),
    entry.signer,
    entry.policy,
    entry.serial,
    entry.keyId ?? '',
    entry.loan ? 'yes' : 'no',
  ]);
  return [heading, ...rows].map(csvLine);
}
