/** The desk's summaries as rows of text. */
import { counted, printable } from '../../common/index.js';
import { formatTime, toSeconds } from '../../policy-schema/index.js';
import type {
  AppointmentSummary,
  PolicySummary,
  TokenSummary,
  VerificationStatus,
  WalletSummary,
} from '../desk/index.js';

type Row = readonly [label: string, value: string];

export function inColumns(rows: readonly (readonly string[])[]): string[] {
  const cells = rows.map((row) => row.map(printable));
  const widths: number[] = [];
  for (const row of cells) row.forEach((cell, column) => (widths[column] = Math.max(widths[column] ?? 0, cell.length)));
  return cells.map((row) =>
    row
      .map((cell, column) => cell.padEnd(widths[column] ?? 0))
      .join('  ')
      .trimEnd(),
  );
}

export const shownTime = (time: string): string => formatTime(toSeconds(new Date(time)));

export const triesLeft = (tries: number): string => `${tries} ${tries === 1 ? 'try' : 'tries'} left`;

const statusRows = ({ status, problem }: Partial<VerificationStatus>): Row[] =>
  status ? [['  Status', problem ?? status]] : [];

export function policyRows(policy: Partial<PolicySummary & VerificationStatus>): Row[] {
  const { name, serial, signer, until } = policy;
  if (!signer || !until) return [['Policy', 'unreadable'], ...statusRows(policy)];
  return [
    ['Policy', `${name}, serial ${serial}`],
    ['  Signed by', signer],
    ['  Until', shownTime(until)],
    ...statusRows(policy),
  ];
}

export function appointmentRows(appointment: Partial<AppointmentSummary & VerificationStatus>): Row[] {
  const { signer, users = [], ceilings = [], maxDays = 0, deputies, until } = appointment;
  if (!signer || !until) return [['Officer', 'unreadable'], ...statusRows(appointment)];
  return [
    ['Officer', `appointed by ${signer}${deputies ? '; may appoint deputies' : ''}`],
    ['  Signs for', `${users.join(', ')}, for up to ${counted(maxDays, 'day')}`],
    ['  Ceiling', ceilings.join(' and ') || 'none'],
    ['  Until', shownTime(until)],
    ...statusRows(appointment),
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
  left === undefined ? otherwise : left === 0 ? 'locked' : triesLeft(left);

function sensorState({ sensor, pin }: TokenSummary): string {
  if (!sensor) return pin ? 'none' : '';
  return sensor.enrolled ? tries(sensor.triesLeft, 'ready') : 'no finger enrolled';
}

const roomLeft = ({ room }: TokenSummary): string =>
  room ? `${room.capacity - room.used} of ${room.capacity} bytes` : '';

export function tokenRows(token: TokenSummary): Row[] {
  const { device, application, transport, pin, problem } = token;
  return [
    ['Token', `${device.name}${device.serial ? `, serial ${device.serial}` : ''}`],
    ['Device', `${device.id}, ${application?.toUpperCase()} over ${transport?.toUpperCase()}`],
    ...(problem ? [['Problem', problem] as const] : walletRows(token)),
    ['Sensor', sensorState(token)],
    [
      'PIN',
      pin?.set ? `${tries(pin.triesLeft, 'set')}${pin.mayBeFactory ? "; it may be the factory's" : ''}` : 'not set',
    ],
    ['Room left', roomLeft(token)],
  ];
}

export function tokenTable(tokens: readonly TokenSummary[]): string[][] {
  const rows = tokens.map((token) => {
    const { device, user, policy, appointment, problem } = token;
    const status = problem ?? policy?.status ?? (user ? 'no policy' : 'not enrolled');
    const holder = `${user ?? '-'}${appointment ? ' (officer)' : ''}`;
    const terms = [policy?.name, policy?.signer, policy?.until && shownTime(policy.until)].map((cell) => cell ?? '-');
    return [device.serial ?? device.id, holder, ...terms, sensorState(token), roomLeft(token), status];
  });
  const heading = ['TOKEN', 'HOLDER', 'POLICY', 'SIGNED BY', 'UNTIL', 'SENSOR', 'ROOM LEFT', 'STATUS'];
  return rows.length > 0 ? [heading, ...rows] : [];
}

export function policyTable(policies: readonly PolicySummary[]): string[][] {
  const rows = policies.map(({ user, name, signer, until }) => [user, name, signer, shownTime(until)]);
  return rows.length > 0 ? [['HOLDER', 'POLICY', 'SIGNED BY', 'UNTIL'], ...rows] : [];
}
