/** The arguments and options that several commands share, and the values that the desk's operations take for them. */
import { InvalidArgumentError, Option } from 'commander';
import { wholeNumber } from '../../common/arguments.js';
import { UsageError } from '../../common/index.js';
import { isUserName } from '../../policy-schema/index.js';
import type { EnrolOptions, IssueOptions, SignerChoice, ValidityOptions } from '../desk/index.js';
import { readSecret, writePublic } from '../files/index.js';

/** The shared options as commander parses them. */
export interface SharedFlags extends ValidityOptions, Omit<EnrolOptions, 'puk'> {
  desk?: string;
  pinFile?: string;
  rootKey?: string;
  passphraseFile?: string;
  signer?: string;
  secondSigner?: string;
  root?: boolean;
  keyId?: string;
  managementKeyFile?: string;
  pukFile?: string;
  out?: string;
  yes?: boolean;
  json?: boolean;
}

export function user(text: string): string {
  if (!isUserName(text))
    throw new InvalidArgumentError(
      'A user name has visible characters and single spaces, with none of : , / * and no leading -.',
    );
  return text;
}

export const days = wholeNumber(1, 36500);

export function keyId(text: string): string {
  const id = text.toLowerCase().replace(/[\s:-]/g, '');
  if (!/^[0-9a-f]{32}$/.test(id)) throw new InvalidArgumentError('A key id has 32 hexadecimal digits.');
  return id;
}

function time(text: string): number {
  const day = /^(\d{4}-\d\d-\d\d)(T\d\d:\d\d(:\d\d)?(Z|[+-]\d\d:\d\d))?$/.exec(text)?.[1];
  const parsed = Date.parse(text);
  // Date.parse would take 30 February for a day in March.
  if (day && parsed >= 0 && new Date(day).toISOString().startsWith(day)) return parsed / 1000;
  throw new InvalidArgumentError('Write a date like 2027-03-01 (midnight UTC) or 2027-03-01T09:00+10:30.');
}

const option = (flags: string, description: string): Option => new Option(flags, description);

export const SHARED_OPTIONS = {
  desk: () => [option('--desk <folder>', 'the desk (default: $PULSE_DESK, or ~/.local/share/pulse-desk)')],
  device: () => [option('--device <token>', "the token's serial number, device id or holder, if there are several")],
  pin: () => [option('--pin-file <file>', "read the token's PIN from a file, not the terminal or standard input")],
  rootKey: () => [
    option('--root-key <file>', "the root's key file (default: root.key in the desk)"),
    option('--passphrase-file <file>', 'read its passphrase from a file, not the terminal or standard input'),
  ],
  signer: () => [option('--signer <token>', "the signing token's serial number, device id or holder")],
  secondSigner: () => [option('--second-signer <token>', "a second officer's token, for what takes two")],
  publishing: () => [
    option('--to <place>', "an LDAP URL, or the folder that a web server serves (default: the site's LDAP servers)"),
    option('--bind-dn <dn>', 'the LDAP account that may write'),
    option('--password-file <file>', 'read its password from a file, not the terminal or standard input'),
  ],
  root: () => [option('--root', 'sign as the root, not as an officer')],
  validity: () => [
    option('--days <number>', 'how long it is valid').argParser(days).conflicts('until'),
    option('--from <date>', 'when it starts (default: now)').argParser(time),
    option('--until <date>', 'when it ends, as 2027-03-01 (midnight UTC) or 2027-03-01T09:00+10:30').argParser(time),
  ],
  keyId: () => [option('--key-id <id>', "the id of the holder's key, as `pulse-token info` shows it").argParser(keyId)],
  unattested: () => [option('--unattested', "go without the maker's attestation, where the site lists no makers")],
  enrol: () => [
    option('--fingers <number>', 'how many fingers to enrol (default: 1, if it has none)').argParser(
      wholeNumber(0, 10),
    ),
    option('--former-pin-file <file>', 'when the key moves between applications, the PIN of the one that it leaves'),
    option('--puk-file <file>', "the PUK to replace, on a PIV card that cannot say whether it has the factory's"),
  ],
  application: () => [
    option('--application <name>', 'where the key lives, on a token with both').choices(['fido2', 'piv']),
  ],
  newPin: () => [option('--new-pin-file <file>', 'read the PIN that replaces the present one from a file')],
  managementKey: () => [
    option('--management-key-file <file>', "a PIV card's management key in hex, if it has its own"),
  ],
  out: () => [option('--out <file>', 'also write the signed object to a file')],
  yes: () => [option('-y, --yes', 'do not ask for confirmation')],
  json: () => [option('--json', 'print the result as JSON')],
};

export type SharedOption = keyof typeof SHARED_OPTIONS;

/** What every command that makes a key takes. */
export const ENROLLING: readonly SharedOption[] = [
  'enrol',
  'application',
  'unattested',
  'device',
  'pin',
  'newPin',
  'managementKey',
  'yes',
  'desk',
  'json',
];

/** What every command that signs as an officer or the root takes. */
export const SIGNING: readonly SharedOption[] = ['signer', 'root', 'rootKey', 'desk', 'json'];

/** The same, for what may take two officers. */
export const GRANTING: readonly SharedOption[] = ['secondSigner', ...SIGNING];

export function signerChoice({ root, rootKey, signer, secondSigner }: SharedFlags): SignerChoice {
  return { asRoot: root, rootKeyFile: rootKey, token: signer, secondToken: secondSigner };
}

export function issueOptions(flags: SharedFlags): IssueOptions {
  const { days, from, until, out } = flags;
  const onSigned = out ? (object: Uint8Array) => writePublic(out, object) : undefined;
  return { signer: signerChoice(flags), validity: { days, from, until }, onSigned };
}

export function enrolOptions({ device, fingers, application, unattested, pukFile }: SharedFlags): EnrolOptions {
  const puk = pukFile === undefined ? undefined : readSecret(pukFile);
  if (puk !== undefined && !/^[ -~]{6,8}$/.test(puk)) throw new UsageError(`${pukFile} must hold 6 to 8 characters`);
  return { device, fingers, application, unattested, puk };
}

export function readManagementKey(file: string | undefined): Uint8Array | undefined {
  const text = file && readSecret(file).replace(/[\s:]/g, '');
  if (text === undefined) return undefined;
  if (!/^([0-9a-f]{16}){2,4}$/i.test(text)) throw new UsageError(`${file} must hold 16, 24 or 32 bytes in hex`);
  return Buffer.from(text, 'hex');
}
