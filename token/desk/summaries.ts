/** Tokens and signed objects as `--json` gives them, and the same in words. */
import {
  type Chain,
  formatTime,
  keyId,
  readChain,
  readPolicyClaims,
  type SignedPolicy,
  signerName,
  toSeconds,
  type Trust,
  TrustError,
  verifyAppointment,
  verifyPolicy,
  type Wallet,
} from '../../policy-schema/index.js';
import type { Device, TokenInfo } from '../device/index.js';
import { attempt } from './errors.js';
import { count } from './terminal.js';
import { DAY } from './validity.js';

export type Row = readonly [label: string, value: string];

/** `valid`, `unverified` where the machine has no root, or the code of the refusal, with its `problem`. */
interface Standing {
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
  policy?: Partial<PolicySummary> & Standing;
  appointment?: Partial<AppointmentSummary> & Standing;
}

export interface TokenSummary extends Partial<WalletSummary>, Partial<TokenInfo> {
  device: Device;
  problem?: string;
}

const iso = (seconds: number): string => new Date(seconds * 1000).toISOString().replace('.000', '');
export const shownTime = (time: string): string => formatTime(toSeconds(new Date(time)));

/** The document may be unverified, and then anything at all. */
const nameOf = (document: unknown): string => {
  const name = (document as { name?: unknown } | null)?.name;
  return typeof name === 'string' ? name : 'unnamed';
};

export function summarisePolicy({
  user,
  document,
  serial,
  key,
  signer,
  notBefore,
  expires,
}: SignedPolicy): PolicySummary {
  const until = iso(toSeconds(expires));
  return { user, name: nameOf(document), serial, keyId: key && keyId(key), signer, from: iso(notBefore), until };
}

export function summariseAppointment(chain: Chain): AppointmentSummary {
  const own = chain.at(-1);
  if (!own) throw new TrustError('malformed', 'the appointment is empty');
  const { users, maxValidity, deputies } = own.scope;
  const ceilings = chain.flatMap(({ scope }) => (scope.ceiling === undefined ? [] : [nameOf(scope.ceiling)]));
  const who = { officer: own.officer, keyId: keyId(own.key), signer: signerName(chain.slice(0, -1)) };
  return { ...who, users, ceilings, maxDays: maxValidity / DAY, deputies, until: iso(own.notAfter) };
}

function withStanding<T>(
  summarise: () => T,
  trust: Trust | undefined,
  verify: (trust: Trust) => unknown,
): Partial<T> & Standing {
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
      withStanding(
        () => summarisePolicy(readPolicyClaims(policy)),
        trust,
        (by) => verifyPolicy(policy, by, { user, key }),
      ),
    appointment:
      appointment &&
      withStanding(
        () => summariseAppointment(readChain(appointment)),
        trust,
        (by) => verifyOwn(appointment, by),
      ),
  };
}

const standing = ({ status, problem }: Partial<Standing>): Row[] => (status ? [['  Status', problem ?? status]] : []);

export function policyRows(policy: Partial<PolicySummary & Standing>): Row[] {
  const { name, serial, signer, until } = policy;
  if (!signer || !until) return [['Policy', 'unreadable'], ...standing(policy)];
  return [
    ['Policy', `${name}, serial ${serial}`],
    ['  Signed by', signer],
    ['  Until', shownTime(until)],
    ...standing(policy),
  ];
}

export function appointmentRows(appointment: Partial<AppointmentSummary & Standing>): Row[] {
  const { signer, users = [], ceilings = [], maxDays = 0, deputies, until } = appointment;
  if (!signer || !until) return [['Officer', 'unreadable'], ...standing(appointment)];
  return [
    ['Officer', `appointed by ${signer}${deputies ? '; may appoint deputies' : ''}`],
    ['  Signs for', `${users.join(', ')}, for up to ${count(maxDays, 'day')}`],
    ['  Ceiling', ceilings.join(' and ') || 'none'],
    ['  Until', shownTime(until)],
    ...standing(appointment),
  ];
}

export function walletRows({ user, keyId: id, policy, appointment }: Partial<WalletSummary>): Row[] {
  if (!user || !id) return [['Holder', 'not enrolled']];
  return [
    ['Holder', user],
    ['Key id', id.replace(/.{4}(?!$)/g, '$&-')],
    ...(policy ? policyRows(policy) : [['Policy', 'none'] as const]),
    ...(appointment ? appointmentRows(appointment) : []),
  ];
}

const tries = (left: number | undefined, otherwise: string): string =>
  left === undefined ? otherwise : left === 0 ? 'locked' : `${count(left, 'try', 'tries')} left`;

export function sensorState({ sensor, pin }: TokenSummary): string {
  if (!sensor) return pin ? 'none' : '';
  return sensor.enrolled ? tries(sensor.triesLeft, 'ready') : 'no finger enrolled';
}

export const roomLeft = ({ room }: TokenSummary): string =>
  room ? `${room.capacity - room.used} of ${room.capacity} bytes` : '';

export function tokenRows(token: TokenSummary): Row[] {
  const { device, application, transport, pin, problem } = token;
  return [
    ['Token', `${device.name}${device.serial ? `, serial ${device.serial}` : ''}`],
    ['Device', `${device.id}, ${application?.toUpperCase()} over ${transport?.toUpperCase()}`],
    ...(problem ? [['Problem', problem] as const] : walletRows(token)),
    ['Sensor', sensorState(token)],
    ['PIN', pin?.set ? tries(pin.triesLeft, 'set') : 'not set'],
    ['Room left', roomLeft(token)],
  ];
}
