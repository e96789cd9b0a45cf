/** What the desk's commands share: their options, their output, and the sitting that each runs in. */
import { type Command, InvalidArgumentError, Option } from 'commander';
import { printable } from '../../../common/index.js';
import { isUserName } from '../../../policy-schema/index.js';
import { checkWritable } from '../files.js';
import { type Settings, Sitting, type Surroundings } from '../sitting.js';

export interface Result {
  readonly json: unknown;
  /** The same for a person: rows of cells, which are put in columns. */
  readonly rows: readonly (readonly string[])[];
}

export type Action<Options, Arguments extends unknown[]> = (
  sitting: Sitting,
  options: Options,
  ...args: Arguments
) => Promise<Result | undefined> | Result;

export function user(text: string): string {
  if (!isUserName(text)) throw new InvalidArgumentError('A user name has letters, digits and . _ - @ $ \\ only.');
  return text;
}

export const wholeNumber = (least: number, most: number) =>
  function parse(text: string): number {
    if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
    throw new InvalidArgumentError(`It must be a whole number from ${least} to ${most}.`);
  };

export const days = wholeNumber(1, 36500);

function keyId(text: string): string {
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

/** An option that several commands take is described once. */
const shared = {
  desk: () => [option('--desk <folder>', 'the desk (default: $PULSE_DESK, or ~/.local/share/pulse-desk)')],
  device: () => [option('--device <token>', "the token's serial number, device id or holder, if there are several")],
  pin: () => [option('--pin-file <file>', "read the token's PIN from a file, not the terminal or standard input")],
  rootKey: () => [
    option('--root-key <file>', "the root's key file (default: root.key in the desk)"),
    option('--passphrase-file <file>', 'read its passphrase from a file, not the terminal or standard input'),
  ],
  signer: () => [option('--signer <token>', "the signing token's serial number, device id or holder")],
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
    option('--application <name>', 'where the key lives, on a token with both').choices(['fido2', 'piv']),
    option('--management-key-file <file>', "a PIV card's management key in hex, if it is not the factory's"),
  ],
  out: () => [option('--out <file>', 'also write the signed object to a file')],
  yes: () => [option('-y, --yes', 'do not ask for confirmation')],
  json: () => [option('--json', 'print the result as JSON')],
};

export type Shared = keyof typeof shared;

/** What every command that signs as an officer or the root takes. */
export const SIGNING: readonly Shared[] = ['signer', 'root', 'rootKey', 'desk', 'json'];

function inColumns(rows: Result['rows']): string[] {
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

/** JSON leaves some characters that act on a terminal as they are. */
const toJson = (value: unknown): string =>
  JSON.stringify(value, null, 2).replace(
    /[\u007f-\uffff]/g,
    (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );

/** Completes a command with its shared options, an example and its action. */
export type Define = <Options extends object, Arguments extends unknown[] = []>(
  command: Command,
  options: readonly Shared[],
  example: string,
  action: Action<Options, Arguments>,
) => void;

export const definer = (surroundings: Surroundings): Define =>
  function define<Options, Arguments extends unknown[]>(
    command: Command,
    options: readonly Shared[],
    example: string,
    action: Action<Options, Arguments>,
  ) {
    for (const one of options.flatMap((name) => shared[name]())) command.addOption(one);
    command.addHelpText('after', `\nExample:\n  pulse-token ${example}`).action(async () => {
      const settings = command.opts<Options & Settings & { out?: string }>();
      if (settings.out !== undefined) checkWritable(settings.out);
      const sitting = new Sitting(settings, surroundings);
      try {
        const result = await action(sitting, settings, ...(command.processedArgs as Arguments));
        const lines = !result ? [] : settings.json ? [toJson(result.json)] : inColumns(result.rows);
        for (const line of lines) sitting.terminal.print(line);
      } finally {
        await sitting.close();
      }
    });
  };

export const group = (program: Command, name: string, description: string, example: string): Command =>
  program.command(name).description(description).addHelpText('after', `\nExample:\n  pulse-token ${name} ${example}`);
