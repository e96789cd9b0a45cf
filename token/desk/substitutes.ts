/** A token in place of someone's own: for good if theirs is lost, or for the day if they left it at home. */
import {
  checkTokenNotRevoked,
  keyId,
  type Period,
  type RevocationList,
  type SignedPolicy,
  toSeconds,
  verifyPolicy,
} from '../../policy-schema/index.js';
import type { AttachedToken, EnrolledToken, OpenToken } from './attached.js';
import { enrolAtDesk, type EnrolOptions } from './enrol.js';
import { DeskError, passes } from './errors.js';
import { HeldToken } from './held-token.js';
import { isLoaner, keysOf, type PastPolicy, unrevokedKeysOf } from './lookup.js';
import { checkCanSign, policyToRenew, reissuePolicy, signPolicy } from './policies.js';
import { heldRecipient, type KeyedRecipient } from './recipient.js';
import { revokeToken } from './revoke.js';
import type { DeskSession } from './session.js';
import { alone, findSignatory, longestValidity, type Signatory, type SignerChoice } from './signatory.js';
import { now, type ValidityOptions } from './validity.js';

const HOUR = 3600;
const DEFAULT_LOAN_HOURS = 12;

export interface SubstituteOptions extends EnrolOptions {
  readonly signer?: SignerChoice;
}

export interface ReplaceOptions extends SubstituteOptions {
  /** Receives the list as soon as the lost token is revoked, since the rest may fail. */
  readonly onRevoked?: (list: RevocationList) => void;
}

/** Enrols the token, unless it is `ready`. */
async function recipientOn(
  session: DeskSession,
  user: string,
  { found, ready, loaner }: { found: OpenToken; ready: boolean; loaner?: true },
  options: EnrolOptions,
): Promise<KeyedRecipient> {
  const { wallet, device } = found;
  if (ready && wallet) return heldRecipient(new HeldToken(session, { ...found, wallet }));
  return heldRecipient(await enrolAtDesk(session, user, { ...options, device: device.id }, loaner));
}

/** The token for the latest policy is here. Either it was pulled out before that was written, or it is not lost. */
async function finishReplacing(session: DeskSession, found: EnrolledToken, latest: PastPolicy): Promise<SignedPolicy> {
  if (found.wallet.policy) {
    throw new DeskError('not-permitted', `${latest.user}'s token is plugged in here, so it is not lost`);
  }
  const verified = verifyPolicy(latest.bytes, session.desk.trust);
  await new HeldToken(session, found).receive({ policy: latest.bytes });
  return verified;
}

/**
 * As much of the policy's period as these signers may give, or nothing if it has ended. The start is kept too, because
 * a renewal lasts as long as the policy that it renews.
 */
export function samePeriod({ notBefore, notAfter }: Period, by: Signatory): ValidityOptions | undefined {
  if (notAfter <= now()) return undefined;
  const longest = longestValidity(by);
  const until = Math.min(notAfter, Math.max(notBefore, now()) + longest);
  return { from: Math.max(notBefore, until - longest), until };
}

/**
 * Revokes the token that has the user's latest policy, and gives that policy to another, until the same day. The
 * revocation comes first and takes one officer. If a later step fails, running it again takes up from there.
 */
export async function replaceToken(session: DeskSession, user: string, options: ReplaceOptions): Promise<SignedPolicy> {
  const { desk, tokens } = session;
  const latest = policyToRenew(desk, { user });
  const lost = latest.key;
  if (!lost) throw new DeskError('not-found', `${user}'s policy is on no token`);
  const here = (await tokens.list()).find(({ wallet }) => wallet?.key === lost && wallet.user === user);
  if (here) return finishReplacing(session, here as EnrolledToken, latest);
  const isTheirs = ({ wallet }: AttachedToken): boolean =>
    wallet?.user === user && unrevokedKeysOf(desk, user).includes(wallet.key);
  const fits = (each: AttachedToken): boolean => !each.wallet || isTheirs(each);
  const found = await tokens.choose({ what: 'a new token', named: options.device, fits });
  const by = await findSignatory(session, options.signer, found);

  if (passes(() => checkTokenNotRevoked(user, lost, desk.trust.revocations))) {
    const list = await revokeToken(session, user, { by: alone(by), keyId: keyId(lost) });
    options.onRevoked?.(list);
  }
  checkCanSign(desk, latest, by);
  const recipient = await recipientOn(session, user, { found, ready: isTheirs(found) }, options);
  return reissuePolicy(session, recipient, latest, { by, validity: samePeriod(latest, by) });
}

/**
 * A loan has the serial of the user's policy, so a workstation that sees it does not take that policy for an older one,
 * and whatever supersedes or revokes the policy ends the loan too. It is never published or exported.
 */
export async function lendToken(
  session: DeskSession,
  user: string,
  options: SubstituteOptions & { readonly hours?: number },
): Promise<SignedPolicy> {
  const { desk, tokens } = session;
  const own = verifyPolicy(policyToRenew(desk, { user }).bytes, desk.trust);
  if (!own.key) throw new DeskError('not-found', `${user}'s policy is on no token`);
  const isSpare = ({ wallet }: AttachedToken): boolean => !wallet || isLoaner(desk, wallet);
  const found = await tokens.choose({ what: 'a loaner, or a new token', named: options.device, fits: isSpare });
  const { wallet } = found;
  if (wallet?.user === user && !isSpare(found) && keysOf(desk, user).includes(wallet.key)) {
    throw new DeskError('not-permitted', `that is ${user}'s own token`);
  }
  const by = await findSignatory(session, options.signer, found);
  checkCanSign(desk, own, by);

  const ready =
    wallet?.user === user &&
    isSpare(found) &&
    passes(() => checkTokenNotRevoked(user, wallet.key, desk.trust.revocations));
  const recipient = await recipientOn(session, user, { found, ready, loaner: true }, options);
  const notBefore = now();
  const notAfter = Math.min(notBefore + (options.hours ?? DEFAULT_LOAN_HOURS) * HOUR, toSeconds(own.expires));
  const terms = { serial: own.serial, notBefore, notAfter, document: own.document };
  return signPolicy(session, recipient, terms, by, { kind: 'loan' });
}
