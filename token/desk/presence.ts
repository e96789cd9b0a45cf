/** Showing that a person is at the desk, without signing anything. */
import {
  currentRoot,
  type Trust,
  TrustError,
  type VerifiedPolicy,
  verifyAppointment,
  verifyPolicy,
  type Wallet,
} from '../../policy-schema/index.js';
import type { TokenInfo } from '../device/index.js';
import { readInput } from '../files/index.js';
import { type EnrolledToken, requireEnrolled } from './attached.js';
import { attempt, DeskError } from './errors.js';
import { HeldToken } from './held-token.js';
import { isKnownKey, latestPolicy } from './lookup.js';
import { unlockRootKey } from './root-key.js';
import type { DeskSession } from './session.js';
import { requireSecret } from './ui.js';

/** FIDO2 asks for a touch even where a PIN verifies the holder. PIV does not. */
const takesTouch = ({ sensor, application }: TokenInfo): boolean => sensor !== undefined || application === 'fido2';

export function checkTakesTouch(info: TokenInfo): void {
  if (takesTouch(info)) return;
  const hint = 'Sign with a token that has a sensor or FIDO2, or use the command line.';
  throw new DeskError('no-sensor', 'that card signs without a touch, and here every signature takes one', hint);
}

/** A key file has no sensor, so a token that the desk knows is touched in its place: an officer's, if there is one. */
export async function requireTouch(session: DeskSession, purpose: string): Promise<void> {
  const { desk, tokens, ui } = session;
  const known = (await tokens.list()).filter(
    ({ token, wallet }) => token && wallet && isKnownKey(desk, wallet),
  ) as EnrolledToken[];
  for (const found of known.sort((a, b) => Number(!a.wallet.appointment) - Number(!b.wallet.appointment))) {
    if (takesTouch(await found.token.info({ signal: ui.signal })))
      return new HeldToken(session, found).provePossession(purpose);
  }
  throw new DeskError(
    'no-token',
    'plug in an enrolled token',
    "Here even the root's key file signs only with a touch.",
  );
}

function hasAuthority({ key, appointment }: Wallet, trust: Trust): boolean {
  if (currentRoot(trust).keys.includes(key)) return true;
  const chain = appointment && attempt(() => verifyAppointment(appointment, trust));
  return !(chain instanceof TrustError) && chain?.at(-1)?.key === key;
}

/** Throws unless the holder of that token is an officer or the root, or, without one, knows the root key's passphrase. */
export async function proveAuthority(session: DeskSession, device: string | undefined, purpose: string): Promise<void> {
  const { desk, tokens, ui } = session;
  if (device === undefined && desk.hasRootKey) {
    const passphrase = await requireSecret(ui, { kind: 'passphrase', name: "root key's passphrase" });
    if (unlockRootKey(readInput(desk.path('root.key')), passphrase).key === desk.trust.root) return;
    throw new DeskError('unknown-key', 'the key file is the root key of another organisation');
  }
  const found = requireEnrolled(await tokens.only(device));
  if (!hasAuthority(found.wallet, desk.trust)) {
    throw new DeskError('not-permitted', `${found.wallet.user} is not an officer in office`);
  }
  await new HeldToken(session, found, 'signer-pin').provePossession(purpose);
}

/** What a login does: it verifies the token's policy, and has the token verify its holder and sign a challenge. */
export async function tryToken(session: DeskSession, device?: string): Promise<VerifiedPolicy> {
  const { desk, tokens } = session;
  const found = requireEnrolled(await tokens.only(device));
  const { user, key, policy } = found.wallet;
  if (!policy) throw new DeskError('not-found', `${user}'s token holds no policy`);
  const latest = latestPolicy(desk, user);
  const highestSerial = latest && latest.notBefore * 1000 <= Date.now() ? latest.serial : undefined;
  const verified = verifyPolicy(policy, desk.trust, { user, key, highestSerial });
  await new HeldToken(session, found).provePossession('as at a login');
  return verified;
}
