/** The holder's two steps when the officer is elsewhere: make a request, and install the answer. */
import {
  type Attestation,
  packWallet,
  readChain,
  readPolicyClaims,
  signedType,
  signRequest,
  type Trust,
  TrustError,
  verifyAppointment,
  verifyPolicy,
  type Wallet,
} from '../../policy-schema/index.js';
import type { SignedFile } from '../files/index.js';
import { requireEnrolled } from './attached.js';
import { DeskError, passes } from './errors.js';
import type { Desk } from './folder.js';
import { HeldToken } from './held-token.js';
import { latestPolicy, policyInWallet } from './lookup.js';
import { objectOf } from './records.js';
import type { DeskSession } from './session.js';
import { now } from './validity.js';

export interface PolicyRequest {
  /** The signed request, to be sent to the officer. */
  readonly request: Uint8Array;
  readonly wallet: Wallet;
}

export async function makeRequest(session: DeskSession, device?: string): Promise<PolicyRequest> {
  const { tokens, ui } = session;
  return signRequestOn(new HeldToken(session, requireEnrolled(await tokens.only(device))), ui.signal);
}

export async function signRequestOn(
  held: HeldToken,
  signal: AbortSignal,
  attestation?: Attestation,
): Promise<PolicyRequest> {
  const { token, wallet } = held.attached;
  const { room, application } = await token.info({ signal });
  const storage = { room: room.capacity, deflates: application === 'fido2', wallet: packWallet(wallet) };
  const claims = { user: wallet.user, key: wallet.key, created: now(), ...storage, attestation };
  return { request: await signRequest(claims, held.signer('to sign the request')), wallet };
}

function checkedPolicy(policy: Uint8Array, wallet: Wallet, trust: Trust): Partial<Wallet> {
  const highestSerial = policyInWallet(wallet, trust)?.serial;
  verifyPolicy(policy, trust, { user: wallet.user, key: wallet.key, highestSerial });
  return { policy };
}

function checkedAppointment(appointment: Uint8Array, wallet: Wallet, trust: Trust): Partial<Wallet> {
  if (verifyAppointment(appointment, trust).at(-1)?.key !== wallet.key) {
    throw new TrustError('wrong-token', 'the appointment was issued to another token');
  }
  return { appointment };
}

/** The valid policy and appointment on record that are for this token, and newer than what it holds. */
export function awaitedBy(desk: Desk, wallet: Wallet): SignedFile[] {
  const { user, key } = wallet;
  const isHeld = (bytes: Uint8Array, held?: Uint8Array): boolean => !!held && Buffer.compare(bytes, held) === 0;
  const startOf = (bytes?: Uint8Array): number =>
    (passes(() => readChain(bytes)) && readChain(bytes).at(-1)?.notBefore) || 0;
  const policy = latestPolicy(desk, user, wallet)?.bytes;
  const appointment = desk.records
    .find('appointment', user)
    .map(objectOf)
    .findLast((bytes) => readChain(bytes).at(-1)?.key === key);
  const files: SignedFile[] = [];
  if (policy && !isHeld(policy, wallet.policy) && passes(() => checkedPolicy(policy, wallet, desk.trust))) {
    files.push({ name: 'policy', bytes: policy });
  }
  const isNewer =
    appointment && !isHeld(appointment, wallet.appointment) && startOf(appointment) >= startOf(wallet.appointment);
  if (isNewer && passes(() => checkedAppointment(appointment, wallet, desk.trust))) {
    files.push({ name: 'appointment', bytes: appointment });
  }
  return files;
}

/** Writes a policy or an appointment to its token, if it is valid now. Returns what the token then holds. */
export async function install(session: DeskSession, { name, bytes }: SignedFile, device?: string): Promise<Wallet> {
  const { desk, tokens } = session;
  const type = signedType(bytes);
  if (type !== 'policy' && type !== 'appointment') {
    const hint = 'A workstation takes site files and revocation lists with `pulse-token trust install`.';
    throw new TrustError('wrong-type', `${name} is a signed ${type}, which does not go on a token`, { hint });
  }
  const trust = desk.anyTrust();
  if (!trust) {
    const message = "this machine does not have the organisation's root, so it cannot check the file";
    throw new DeskError(
      'no-desk',
      message,
      'Use one of its workstations, or run `pulse-token organisation join` first.',
    );
  }
  const user = type === 'policy' ? readPolicyClaims(bytes).user : (readChain(bytes).at(-1)?.officer ?? '');
  const held = new HeldToken(session, await tokens.ofUser(user, device));
  const { wallet } = held.attached;
  const change = (type === 'policy' ? checkedPolicy : checkedAppointment)(bytes, wallet, trust);
  await held.checkRoom(change);
  await held.receive(change);
  return { ...wallet, ...change };
}
