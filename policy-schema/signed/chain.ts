/** The chain of appointments from the pinned root down to whoever signed an object. */
import { counted } from '../../common/index.js';
import { APPOINTMENT, type AppointmentClaims, formatTime, type Period } from './claims.js';
import { type Envelope, unseal, verifyEnvelope } from './envelope.js';
import { TrustError } from './error.js';
import type { PublicKey } from './keys.js';

/** The officer whom the root appointed comes first and the signer last. Empty when the root signed. */
export type Chain = readonly AppointmentClaims[];

/** What a chain is checked against. */
export interface TrustAnchor {
  readonly root: PublicKey;
  readonly site: { readonly organisation: string };
}

const MAX_CHAIN = 4;

/** The clocks of desks and workstations differ, so an object is accepted this many seconds before its period starts. */
const CLOCK_SKEW = 300;

/** A serial is the time of signing, and may run this many seconds ahead of the clock. */
export const SERIAL_LEAD = 86400;

interface ChainLink {
  readonly envelope: Envelope;
  readonly claims: AppointmentClaims;
}

function readLinks(appointment: Uint8Array | undefined): ChainLink[] {
  const links: ChainLink[] = [];
  for (let next = appointment; next; next = links[0]?.envelope.appointment) {
    if (links.length === MAX_CHAIN) {
      throw new TrustError('too-large', `a chain may have at most ${MAX_CHAIN} appointments`);
    }
    links.unshift(unseal(APPOINTMENT, next));
  }
  return links;
}

/** What an appointment and those above it say, unverified. */
export function readChain(appointment: Uint8Array | undefined): Chain {
  return readLinks(appointment).map((link) => link.claims);
}

/** Checks the signatures down to `appointment`, and that each officer was entitled to appoint the next. */
export function verifyChain(appointment: Uint8Array | undefined, anchor: TrustAnchor): Chain {
  const chain: AppointmentClaims[] = [];
  for (const { envelope, claims } of readLinks(appointment)) {
    verifySignedBy(envelope, chain, anchor.root, `the appointment of ${claims.officer}`);
    checkOrganisation(claims, anchor, `the appointment of ${claims.officer}`);
    checkDelegation(claims, chain);
    chain.push(claims);
  }
  return chain;
}

/** An object does not name the root's key, so another root's signature and a damaged one look alike. */
export function verifySignedBy(envelope: Envelope, chain: Chain, root: PublicKey, what: string): void {
  const signer = chain.at(-1);
  try {
    verifyEnvelope(envelope, signer?.key ?? root);
  } catch (cause) {
    if (!(cause instanceof TrustError) || cause.code !== 'bad-signature') throw cause;
    throw signer
      ? new TrustError('bad-signature', `${what} was altered after ${signer.officer} signed it`, { cause })
      : new TrustError('unknown-signer', `${what} was not signed by this organisation's root, or was altered`, {
          cause,
        });
  }
}

export function checkOrganisation(
  { organisation }: { organisation: string },
  { site }: TrustAnchor,
  what: string,
): void {
  if (organisation !== site.organisation) {
    throw new TrustError('wrong-organisation', `${what} is for ${organisation}, not ${site.organisation}`);
  }
}

/**
 * Checks that a deputy's scope is within their officer's. Ceilings are not compared here, because a policy is checked
 * against every ceiling in its chain.
 */
export function checkDelegation(deputy: AppointmentClaims, above: Chain): void {
  const parent = above.at(-1);
  if (!parent) return;
  const refuse = (reason: string): never => {
    throw new TrustError('out-of-scope', `${parent.officer} may not ${reason}`);
  };
  if (above.length === MAX_CHAIN || !parent.scope.deputies) refuse('appoint deputies');
  if (above.some(({ officer, key }) => officer === deputy.officer || key === deputy.key)) {
    throw new TrustError('self-signed', `${deputy.officer} cannot be their own deputy`);
  }
  const outOfScope = deputy.scope.users.find((pattern) => !covers(parent, pattern));
  if (outOfScope !== undefined) refuse(`sign for ${outOfScope}`);
  if (deputy.scope.maxValidity > parent.scope.maxValidity) refuse(`allow more than ${longestValidity(parent)}`);
  if (deputy.notAfter > parent.notAfter) refuse(`appoint a deputy past ${formatTime(parent.notAfter)}`);
}

/** Whether the scope holds a user name, or every name of a pattern. */
export function covers({ scope }: AppointmentClaims, name: string): boolean {
  return scope.users.some((own) => (own.endsWith('*') ? name.startsWith(own.slice(0, -1)) : name === own));
}

export function longestValidity({ scope }: AppointmentClaims): string {
  return counted(Number((scope.maxValidity / 86400).toFixed(2)), 'day');
}

export function checkPeriod({ notBefore, notAfter }: Period, now: number, what: string): void {
  if (now + CLOCK_SKEW < notBefore) {
    throw new TrustError('not-yet-valid', `${what} is not valid until ${formatTime(notBefore)}`);
  }
  if (now >= notAfter) throw new TrustError('expired', `${what} expired on ${formatTime(notAfter)}`);
}

export function checkAppointmentsCurrent(chain: Chain, now: number): void {
  for (const appointment of chain) checkPeriod(appointment, now, `the appointment of ${appointment.officer}`);
}

/** The signer in words: `root`, `alice` or `bob, deputy of alice`. */
export function signerName(chain: Chain): string {
  const names = chain.map(({ officer }) => officer).reverse();
  return names.join(', deputy of ') || 'root';
}
