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
import { tokenOf } from './choose.js';
import { DeskError } from './errors.js';
import { readSigned, writePublic } from './files.js';
import { carriedPolicy } from './history.js';
import { Holder } from './holder.js';
import type { Sitting } from './sitting.js';
import { now } from './validity.js';

export async function writeRequest(
  sitting: Sitting,
  holder: Holder,
  file: string,
  attestation?: Attestation,
): Promise<void> {
  const { token, wallet } = holder.held;
  const { room, application } = await token.info(sitting.wait);
  const storage = { room: room.capacity, deflates: application === 'fido2', wallet: packWallet(wallet) };
  const claims = { user: wallet.user, key: wallet.key, created: now(), ...storage, attestation };
  writePublic(file, await signRequest(claims, holder.signer('to sign the request')));
}

function checkedPolicy(policy: Uint8Array, wallet: Wallet, trust: Trust): Partial<Wallet> {
  const highestSerial = carriedPolicy({ trust }, wallet)?.serial;
  verifyPolicy(policy, trust, { user: wallet.user, key: wallet.key, highestSerial });
  return { policy };
}

function checkedAppointment(appointment: Uint8Array, wallet: Wallet, trust: Trust): Partial<Wallet> {
  if (verifyAppointment(appointment, trust).at(-1)?.key !== wallet.key) {
    throw new TrustError('wrong-token', 'the appointment was issued to another token');
  }
  return { appointment };
}

/** What is on the token gives way only to something that would work now. Returns what the token then holds. */
export async function install(sitting: Sitting, file: string): Promise<Wallet> {
  const object = readSigned(file);
  const type = signedType(object);
  if (type !== 'policy' && type !== 'appointment') {
    const hint = 'A workstation takes site files and revocation lists with `pulse-token trust install`.';
    throw new TrustError('wrong-type', `${file} is a signed ${type}, which does not go on a token`, { hint });
  }
  const trust = sitting.anyTrust();
  if (!trust) {
    const hint = 'Use one of its workstations, or run `pulse-token organisation join` first.';
    throw new DeskError(
      'no-desk',
      "this machine does not have the organisation's root, so it cannot check the file",
      hint,
    );
  }
  const user = type === 'policy' ? readPolicyClaims(object).user : (readChain(object).at(-1)?.officer ?? '');
  const holder = new Holder(sitting, await tokenOf(sitting, user));
  const { wallet } = holder.held;
  const change = (type === 'policy' ? checkedPolicy : checkedAppointment)(object, wallet, trust);
  await holder.receive(change);
  return { ...wallet, ...change };
}
