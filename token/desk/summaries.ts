/** Tokens and signed objects as plain data for a front end. `--json` prints these as they are. */
import {
  type Chain,
  keyId,
  readChain,
  readPolicyClaims,
  type SignedPolicy,
  signerNames,
  toSeconds,
  type Trust,
  TrustError,
  verifyAppointment,
  verifyPolicy,
  type Wallet,
} from '../../policy-schema/index.js';
import type { Device, TokenInfo } from '../device/index.js';
import type { AttachedToken } from './attached.js';
import { attempt } from './errors.js';
import { DAY } from './validity.js';

/** `status` is `valid`, `unverified` if the machine has no root key, or an error code that `problem` explains. */
export interface VerificationStatus {
  status: string;
  problem?: string;
}

export interface PolicySummary {
  user: string;
  name: string;
  serial: number;
  keyId?: string;
  signer: string;
  from: string;
  until: string;
}

export interface AppointmentSummary {
  officer: string;
  keyId: string;
  signer: string;
  users: readonly string[];
  /** The names of the ceilings that bind the officer, their own and those above them. */
  ceilings: string[];
  maxDays: number;
  deputies: boolean;
  until: string;
}

export interface WalletSummary {
  user: string;
  keyId: string;
  policy?: Partial<PolicySummary> & VerificationStatus;
  appointment?: Partial<AppointmentSummary> & VerificationStatus;
}

export interface TokenSummary extends Partial<WalletSummary>, Partial<TokenInfo> {
  device: Device;
  problem?: string;
}

const iso = (seconds: number): string => new Date(seconds * 1000).toISOString().replace('.000', '');

/** The document may be unverified, so it may have any shape. */
const nameOf = (document: unknown): string => {
  const name = (document as { name?: unknown } | null)?.name;
  return typeof name === 'string' ? name : 'unnamed';
};

export function summarisePolicy(policy: SignedPolicy): PolicySummary {
  const { user, document, serial, key, signer, notBefore, expires } = policy;
  const until = iso(toSeconds(expires));
  return { user, name: nameOf(document), serial, keyId: key && keyId(key), signer, from: iso(notBefore), until };
}

export function summariseAppointment(chain: Chain): AppointmentSummary {
  const own = chain.at(-1);
  if (!own) throw new TrustError('malformed', 'the appointment is empty');
  const { users, maxValidity, deputies } = own.scope;
  const ceilings = chain.flatMap(({ scope }) => (scope.ceiling === undefined ? [] : [nameOf(scope.ceiling)]));
  const who = {
    officer: own.officer,
    keyId: keyId(own.key),
    signer: signerNames({ chain: chain.slice(0, -1), approval: own.approval }),
  };
  return { ...who, users, ceilings, maxDays: maxValidity / DAY, deputies, until: iso(own.notAfter) };
}

function withStatus<T>(
  summarise: () => T,
  trust: Trust | undefined,
  verify: (trust: Trust) => unknown,
): Partial<T> & VerificationStatus {
  const summary = attempt(summarise);
  const fault = summary instanceof TrustError ? summary : trust && attempt(() => verify(trust));
  const facts: Partial<T> = summary instanceof TrustError ? {} : summary;
  if (fault instanceof TrustError) return { ...facts, status: fault.code, problem: fault.message };
  return { ...facts, status: trust ? 'valid' : 'unverified' };
}

export function summariseWallet({ user, key, policy, appointment }: Wallet, trust: Trust | undefined): WalletSummary {
  const verifyOwn = (object: Uint8Array, by: Trust): void => {
    if (verifyAppointment(object, by).at(-1)?.key !== key)
      throw new TrustError('wrong-token', 'it was issued to another token');
  };
  return {
    user,
    keyId: keyId(key),
    policy:
      policy &&
      withStatus(
        () => summarisePolicy(readPolicyClaims(policy)),
        trust,
        (by) => verifyPolicy(policy, by, { user, key }),
      ),
    appointment:
      appointment &&
      withStatus(
        () => summariseAppointment(readChain(appointment)),
        trust,
        (by) => verifyOwn(appointment, by),
      ),
  };
}

export function summariseToken({ device, wallet, problem }: AttachedToken, trust: Trust | undefined): TokenSummary {
  return { device, ...(wallet && summariseWallet(wallet, trust)), problem: problem?.message };
}
