/**
 * The organisation's root: at first the one key that workstations pin, and then whichever keys a chain of handovers from
 * it names. A former root's keys sign nothing. Of what they signed, only what the latest handover lists still counts.
 */
import { counted } from '../../common/index.js';
import { HANDOVER, type HandoverClaims, type RootKeys } from './claims.js';
import { malformed } from './codec.js';
import { type Envelope, type SignedMessage, unseal } from './envelope.js';
import { TrustError } from './error.js';
import { isSignedBy, keyId, type PublicKey, sha256 } from './keys.js';

export interface Handover extends HandoverClaims {
  /** The digest of the claims, which does not depend on which of the former root's keys signed them. */
  readonly id: string;
  readonly bytes: Uint8Array;
}

export interface RootHistory {
  /** The key that founded the organisation, which workstations pin. */
  readonly root: PublicKey;
  /** Oldest first. They come with the site file: see `verifySiteFile`. */
  readonly handovers?: readonly Handover[];
}

/** How a handover names an object that it keeps, and the claims that it follows. */
export const digestOf = (bytes: Uint8Array): string => sha256(bytes).toString('hex');

/** The founder first, and the root that is in force last. */
const allRoots = ({ root, handovers = [] }: RootHistory): RootKeys[] => [{ keys: [root], threshold: 1 }, ...handovers];

export const currentRoot = (history: RootHistory): RootKeys => allRoots(history).at(-1) as RootKeys;

/** What the next handover must give as `previous`. */
export function historyDigest({ root, handovers }: RootHistory): string {
  return handovers?.at(-1)?.id ?? digestOf(Buffer.from(root, 'hex'));
}

/** The name by which people compare a root. The founder's is its key's id, and any other's covers all the handovers. */
export const rootId = (history: RootHistory): string => historyDigest(history).slice(0, 32);

/** The id of the earliest root from which serials and revocations still count, which is the last to follow a compromise. */
export function untaintedRootId({ root, handovers }: RootHistory): string {
  return handovers?.findLast(({ compromised }) => compromised)?.id.slice(0, 32) ?? keyId(root);
}

/** Every signature must be by one of the keys, and no key counts twice. */
function isSignedByRoot({ signatures }: Envelope, { keys, threshold }: RootKeys): boolean {
  const unused = new Set(keys);
  const takesKey = ({ message, signature }: SignedMessage): boolean =>
    [...unused].some((key) => isSignedBy(key, message, signature) && unused.delete(key));
  return signatures.length >= threshold && signatures.every(takesKey);
}

/** An object does not name the root's key, so another root's signature and a damaged one look alike. */
export function verifySignedByRoot(envelope: Envelope, history: RootHistory, what: string): void {
  if (envelope.appointment) throw new TrustError('unknown-signer', `only the root may sign ${what}`);
  const root = currentRoot(history);
  if (isSignedByRoot(envelope, root)) return;
  const quorum = root.keys.length > 1 ? `${root.threshold} of the ${counted(root.keys.length, 'key')} of ` : '';
  throw new TrustError('unknown-signer', `${what} was not signed by ${quorum}this organisation's root, or was altered`);
}

/** For a policy, an appointment or a list, which may also be one that the root has kept from its predecessors. */
export function verifyFromRoot(envelope: Envelope, history: RootHistory, what: string): void {
  if (history.handovers?.at(-1)?.kept.includes(digestOf(envelope.bytes))) return;
  try {
    verifySignedByRoot(envelope, history, what);
  } catch (error) {
    // It is no forgery, and a directory that still holds it is not at fault.
    if (!allRoots(history).some((former) => isSignedByRoot(envelope, former))) throw error;
    throw new TrustError('revoked', `${what} was signed by a root that has been replaced`);
  }
}

/** The checks that need no signature. A desk runs them too, before it asks the root to sign. */
export function checkHandover(claims: HandoverClaims, before: RootHistory): void {
  const { keys, threshold, compromised, kept, previous } = claims;
  if (previous !== historyDigest(before)) throw malformed('each handover', 'made for the root before it');
  if (new Set(keys).size < keys.length) throw malformed("the root's keys", 'different from each other');
  if (threshold > keys.length) throw malformed("the root's threshold", 'at most the number of its keys');
  if (!compromised) return;
  if (kept.length > 0) throw malformed('a handover after a compromise', 'one that keeps nothing');
  const former = new Set(allRoots(before).flatMap((root) => root.keys));
  if (keys.filter((key) => former.has(key)).length >= threshold) {
    throw malformed('a root that follows a compromise', 'unable to sign with former keys alone');
  }
}

/**
 * Each handover is signed by the root that it replaces. The new root agrees by signing the next handover or, if it is
 * the last, the site file that carries them all.
 */
export function verifyHandovers(signed: readonly Uint8Array[], root: PublicKey): Handover[] {
  const handovers: Handover[] = [];
  for (const bytes of signed) {
    const { envelope, claims } = unseal(HANDOVER, bytes);
    verifySignedByRoot(envelope, { root, handovers }, `handover ${handovers.length + 1}`);
    checkHandover(claims, { root, handovers });
    handovers.push({ ...claims, id: digestOf(envelope.payload), bytes });
  }
  return handovers;
}

/** Whether `next` has a later root than `held`. Throws `superseded` for an earlier root, or one on another branch. */
export function hasLaterRoot(next: readonly Handover[], held: readonly Handover[] = []): boolean {
  const parting = held.findIndex(({ id }, index) => next[index]?.id !== id);
  if (parting === -1) return next.length > held.length;
  const reason = next[parting] ? 'follows another handover than the one seen here' : 'has been replaced';
  throw new TrustError('superseded', `the site file was signed by a root that ${reason}`);
}
