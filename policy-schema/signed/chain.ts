/** The chains of appointments from the root down to whoever signed an object. */
import { counted } from '../../common/index.js';
import { APPOINTMENT, type AppointmentClaims, formatTime, type Period } from './claims.js';
import { type Envelope, readEnvelope, type SignedMessage, unseal } from './envelope.js';
import { TrustError } from './error.js';
import { isSignedBy, type PublicKey } from './keys.js';
import { type RootHistory, verifyFromRoot } from './root.js';

export interface Appointment extends AppointmentClaims {
  /** The chain of the second officer who signed it, if one did. */
  readonly approval?: Chain;
}

/** The officer whom the root appointed comes first and the signer last. Empty when the root signed. */
export type Chain = readonly Appointment[];

export interface Signers {
  readonly chain: Chain;
  /** The chain of the second officer, if two signed. */
  readonly approval?: Chain;
}

/** One of the appointments on which an object depends. */
export interface Link {
  readonly claims: Appointment;
  readonly above: Chain;
  /** Whether the object depends on this officer's right to appoint deputies. */
  readonly appoints: boolean;
}

/** What a chain is checked against. */
export interface TrustAnchor extends RootHistory {
  readonly site: { readonly organisation: string };
}

const MAX_CHAIN = 4;

/** The clocks of desks and workstations differ, so an object is accepted this many seconds before its period starts. */
const CLOCK_SKEW = 300;

/** A serial is the time of signing, and may run this many seconds ahead of the clock. */
export const SERIAL_LEAD = 86400;

/** Without an anchor nothing is verified. A second officer's chain counts towards the limit, which bounds the work. */
function followChain(appointment: Uint8Array | undefined, anchor: TrustAnchor | undefined, room: number): Chain {
  if (!appointment) return [];
  if (room === 0) throw new TrustError('too-large', `a chain may have at most ${MAX_CHAIN} appointments`);
  const { envelope, claims } = unseal(APPOINTMENT, appointment);
  const signers = followSigners(envelope, anchor, room - 1);
  if (anchor) {
    verifySignedBy(envelope, signers, anchor, `the appointment of ${claims.officer}`);
    checkAppointment(claims, signers, anchor);
  }
  const { chain, ...approval } = signers;
  return [...chain, { ...claims, ...approval }];
}

function followSigners({ signatures }: Envelope, anchor: TrustAnchor | undefined, room: number): Signers {
  const [first, second] = signatures;
  const chain = followChain(first.appointment, anchor, room);
  return second?.appointment ? { chain, approval: followChain(second.appointment, anchor, room) } : { chain };
}

/** What an appointment and those above it say, unverified. */
export const readChain = (appointment: Uint8Array | undefined): Chain => followChain(appointment, undefined, MAX_CHAIN);

/** Who an object says that it was signed by, unverified. */
export const readSigners = (envelope: Envelope): Signers => followSigners(envelope, undefined, MAX_CHAIN);

/** The appointments from the root that an object is or depends on, unverified. */
export function rootAppointmentsIn(object: Uint8Array, room = MAX_CHAIN): Uint8Array[] {
  const { type, appointment, signatures } = readEnvelope(object, 'the object');
  if (!appointment) return type === 'appointment' ? [object] : [];
  return room === 0 ? [] : signatures.flatMap((each) => rootAppointmentsIn(each.appointment as Uint8Array, room - 1));
}

/** Checks the signatures down to `appointment`, and that each officer was entitled to appoint the next. */
export function verifyChain(appointment: Uint8Array | undefined, anchor: TrustAnchor): Chain {
  return followChain(appointment, anchor, MAX_CHAIN);
}

/** Checks each signature on an object, and the chain under it. */
export function verifySigners(envelope: Envelope, anchor: TrustAnchor, what: string): Signers {
  const signers = followSigners(envelope, anchor, MAX_CHAIN);
  verifySignedBy(envelope, signers, anchor, what);
  return signers;
}

function verifySignedBy(envelope: Envelope, { chain, approval }: Signers, anchor: TrustAnchor, what: string): void {
  if (chain.length === 0) return verifyFromRoot(envelope, anchor, what);
  envelope.signatures.forEach(({ message, signature }: SignedMessage, index) => {
    const { officer, key } = (index === 0 ? chain : approval)?.at(-1) as Appointment;
    if (!isSignedBy(key, message, signature)) {
      throw new TrustError('bad-signature', `${what} was altered after ${officer} signed it`);
    }
  });
}

/** All the appointments behind these signers, with those of the officers who approved a deputy among them. */
export function linksOf({ chain, approval = [] }: Signers, appoints = false): Link[] {
  return [chain, approval].flatMap((each) =>
    each.flatMap((claims, depth) => [
      ...linksOf({ chain: claims.approval ?? [] }, true),
      { claims, above: each.slice(0, depth), appoints: appoints || depth < each.length - 1 },
    ]),
  );
}

/** A directory may ignore the case and the Unicode form of a name, so those do not make a second person. */
const folded = (name: string): string => name.normalize('NFKC').toUpperCase().toLowerCase();

function checkNotIn(chain: Chain, name: string, key: PublicKey | undefined, refusal: string): void {
  if (chain.some((link) => folded(link.officer) === folded(name) || link.key === key)) {
    throw new TrustError('self-signed', refusal);
  }
}

/** Where two officers sign for someone, the three are different people, and neither officer is under the other. */
export function checkIndependent({ chain, approval }: Signers, holder: string, holderKey?: PublicKey): void {
  if (!approval) return;
  const [first, second] = [chain.at(-1), approval.at(-1)] as [Appointment, Appointment];
  const related = `${first.officer} and ${second.officer} are one officer, or one is the other's deputy`;
  checkNotIn(approval, first.officer, first.key, related);
  checkNotIn(chain, second.officer, second.key, related);
  checkNotIn([...chain, ...approval], holder, holderKey, `${holder} may not sign for themselves, nor may their deputy`);
}

/** The checks that need no signature. A desk runs them too, before it asks an officer to sign. */
export function checkAppointment(claims: AppointmentClaims, signers: Signers, anchor: TrustAnchor): void {
  checkOrganisation(claims, anchor, `the appointment of ${claims.officer}`);
  checkDelegation(claims, signers.chain);
  checkDelegation(claims, signers.approval ?? []);
  checkIndependent(signers, claims.officer, claims.key);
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

/** The signer in words: `root`, `alice` or `bob, deputy of alice`. */
export function signerName(chain: Chain): string {
  const names = chain.map(({ officer }) => officer).reverse();
  return names.join(', deputy of ') || 'root';
}

/** The signers in words, such as `alice and bob`. */
export function signerNames({ chain, approval }: Signers): string {
  return approval ? `${signerName(chain)} and ${signerName(approval)}` : signerName(chain);
}
